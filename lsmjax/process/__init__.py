"""What every call needs of its process: a cache, progress, a sure Ctrl-C, and messages in the caller's terms."""
