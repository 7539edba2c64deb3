"""Short scripts, one question each, written on the public API alone."""
