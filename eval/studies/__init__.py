"""Our own studies: accuracy, detection, screening, and what the training recipe is worth."""
