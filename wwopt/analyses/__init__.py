"""The questions that can be put to a plant, each answered with a checked result."""
