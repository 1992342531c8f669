"""A class for each type of outcome."""
