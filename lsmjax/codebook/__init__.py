"""Screening designs, and searching for better ones."""
