"""Our own files, and writing them safely."""
