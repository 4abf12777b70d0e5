"""The Brownian time warp of Kipen and Jaldén."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from lsmjax.forward.velocity import at_time

_REFERENCE_SAMPLES = 700


def brownian_warp(key: PRNGKeyArray, trace: Float[Array, " sample"], sd: float, event_samples: Array | float) -> Array:
    """Read the trace at iₙ₊₁ = max(0, iₙ + 1 + ε). `sd` is that of ε for an event of 700 samples."""
    steps = 1 + sd * jnp.sqrt(event_samples / _REFERENCE_SAMPLES) * jax.random.normal(key, (len(trace) - 1,))
    walk = jnp.concatenate([jnp.zeros(1), jnp.cumsum(steps)])
    # Subtracting the running minimum is the reflection at zero, with no scan.
    return at_time(trace, (walk - jax.lax.cummin(walk)) / (len(trace) - 1))
