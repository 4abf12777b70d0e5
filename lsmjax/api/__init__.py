"""A file for each public call."""
