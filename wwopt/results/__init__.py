"""Results, and the files, figures and reports made from them."""
