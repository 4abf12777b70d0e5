"""Why each event got its call: what is kept of it, how the designs align to it, and each design's average."""
