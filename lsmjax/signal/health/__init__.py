"""What a recording shows of its own condition: noise, bandwidth, scale, and the time that cannot be used."""
