"""The stages of the analysis, on a stream."""
