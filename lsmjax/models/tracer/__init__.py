"""The tracer: what is in the pore at each sample of an event."""
