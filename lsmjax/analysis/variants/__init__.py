"""Rare molecules that nobody designed."""
