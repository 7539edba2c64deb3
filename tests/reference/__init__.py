"""Independent models to test against, in plain NumPy and SciPy. Nothing here imports wwopt."""
