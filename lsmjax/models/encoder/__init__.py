"""The encoder: from a trace to its place in the latent space."""
