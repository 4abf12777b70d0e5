"""The multi-instance learner (MIL): from a bag of one molecule's events to its barcode."""
