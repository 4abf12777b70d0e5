"""Reading an unknown barcode from many events."""
