"""The forward model: from a barcode to the current that it would give."""
