"""Finding the molecules of a sample: the latent space proposes them, and the lattice refines and judges them."""
