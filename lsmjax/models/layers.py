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


def convolve(x: Array, kernel: Array, strides: tuple[int], padding: str, **options: Any) -> Array:
    """`lax.conv_general_dilated` for `nnx.Conv`, with a gradient that is fast inside `scan` too.

    Inside a loop, XLA's CPU backend has fast code for one order of axes only, and is otherwise 25 times as slow. So
    each term of the product rule is written in the order whose transpose, the gradient, is that one.
    """

    def in_order(x: Array, kernel: Array, *axes: str) -> Array:
        settings: dict[str, Any] = options | {"dimension_numbers": axes}
        return jax.lax.conv_general_dilated(x, kernel, strides, padding, **settings)

    @jax.custom_jvp
    def convolution(x: Array, kernel: Array) -> Array:
        return in_order(x, kernel, "NWC", "WIO", "NWC")

    convolution.defjvps(
        lambda dx, _, x, kernel: in_order(dx, kernel.mT, "NWC", "WOI", "NWC"),
        lambda dk, _, x, kernel: in_order(x.T, dk.swapaxes(0, 1), "CWN", "IWO", "WNC").swapaxes(0, 1),
    )
    return convolution(x, kernel)
