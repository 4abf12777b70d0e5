"""The shares of a sample, with their intervals."""
