"""Which design each event is."""
