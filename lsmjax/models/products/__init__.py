"""Trained layers on one core, without JAX. Activations are laid out as (place, trace, channel)."""
