"""Shipped kinetics, plants and shared parts of plants, as TOML files."""
