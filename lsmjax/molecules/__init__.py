"""Molecules as their designers describe them: designs, their symmetries, and limits on a searched one."""
