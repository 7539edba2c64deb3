"""Numerical methods on compiled equations. Nothing here knows what a plant is."""
