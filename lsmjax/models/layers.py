"""Stateless layers that the networks share."""

from functools import partial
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
    """`lax.conv_general_dilated` for `nnx.Conv`, with "SAME" padding and a gradient that is fast inside `scan` too.

    Inside a loop, XLA's CPU backend computes a convolution's gradient with scalar code, 25 times as slowly. So where a
    gradient is taken on a CPU, the convolution is written as a matrix product.
    """
    plain = partial(jax.lax.conv_general_dilated, window_strides=strides, padding=padding, **options)
    for_gradients = partial(
        jax.lax.platform_dependent, cpu=partial(_product_of_patches, stride=strides[0]), default=plain
    )
    convolution = jax.custom_jvp(lambda x, kernel: plain(x, kernel))
    convolution.defjvp(lambda inputs, tangents: jax.jvp(for_gradients, inputs, tangents))
    return convolution(x, kernel)


def _product_of_patches(x: Array, kernel: Array, stride: int) -> Array:
    (batch, length, channels), (taps, _, outputs) = x.shape, kernel.shape
    places, blocks = -(-length // stride), -(-taps // stride)
    before = max((places - 1) * stride + taps - length, 0) // 2
    after = (places + blocks - 1) * stride - length - before
    rows = jnp.pad(x, ((0, 0), (before, after), (0, 0))).reshape(batch, -1, stride * channels)
    patches = jnp.concatenate([rows[:, block : block + places] for block in range(blocks)], axis=-1)
    product = patches[..., : taps * channels].reshape(batch * places, -1) @ kernel.reshape(-1, outputs)
    return product.reshape(batch, places, outputs)
