"""From current to what the networks read: detection, levels, preprocessing."""
