"""A file for each instrument's format."""
