"""A description becomes a Pyomo model: one block for each process unit."""
