"""Which events are the same molecule, found without designs."""
