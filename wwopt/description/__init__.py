"""Files and dictionaries become a checked description of a plant."""
