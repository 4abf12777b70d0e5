"""One resumable, data-parallel loop for every network."""
