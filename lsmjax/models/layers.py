"""Stateless layers that the networks share."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray


def unit_length(x: Array) -> Array:
    return x * jax.lax.rsqrt(jnp.sum(x * x, axis=-1, keepdims=True) + 1e-12)


def dropout(key: PRNGKeyArray | None, x: Array, rate: float) -> Array:
    """The key comes from the step's number rather than from the module, so that a resumed run repeats exactly."""
    if key is None or not rate:
        return x
    return jnp.where(jax.random.bernoulli(key, 1 - rate, x.shape), x / (1 - rate), 0)


def rematerialised(block: Any, *inputs: Any) -> Any:
    """Apply a module, keeping only its inputs for the backward pass, which computes the rest again."""
    return jax.checkpoint(lambda block, *inputs: block(*inputs))(block, *inputs)
