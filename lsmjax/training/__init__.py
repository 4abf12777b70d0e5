"""One resumable, data-parallel loop for both networks."""
