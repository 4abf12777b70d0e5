"""The latent space itself: neighbours, the map and the axes."""
