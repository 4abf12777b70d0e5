"""From cut events to what the networks read."""
