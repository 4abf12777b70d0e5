"""Finding events in a stream of current."""
