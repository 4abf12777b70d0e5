"""The tiled convolution of `products/tiled.py` for training in JAX.

On a CPU, a residual block and its gradient take two thirds of the time that they take as a product of patches.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lsmjax.models.products.tiled import INPUTS, KERNEL, OUTPUTS, TILE


@jax.custom_vjp
def convolve_in_tiles(
    x: Float[Array, "batch place input"], kernel: Float[Array, "3 input output"]
) -> Float[Array, "batch place output"]:
    """With a stride of 1 and "SAME" padding."""
    return _forward(x, kernel)[0]


def _forward(x: Array, kernel: Array) -> tuple[Array, tuple[Array, Array]]:
    batch, length, channels = x.shape
    tiles = -(-length // TILE)
    rows = jnp.pad(x, ((0, 0), (1, (tiles + 1) * TILE - length - 1), (0, 0))).reshape(batch, -1, TILE, channels)
    inputs = [rows[:, place // TILE : place // TILE + tiles, place % TILE] for place in range(len(INPUTS))]
    mixed = _mix(INPUTS, inputs).reshape(len(INPUTS), -1, channels)
    products = mixed @ _mix(KERNEL, list(kernel))
    return _mix(OUTPUTS.T, list(products), axis=1).reshape(batch, tiles * TILE, -1)[:, :length], (mixed, kernel)


def _backward(kept: tuple[Array, Array], slope: Array) -> tuple[Array, Array]:
    """By hand, since the automatic transpose of `_mix` is a slow reduction for each part."""
    mixed, kernel = kept
    rows = jnp.pad(slope, ((0, 0), (0, -slope.shape[1] % TILE), (0, 0))).reshape(-1, TILE, slope.shape[-1])
    products = jnp.einsum("pti,pto->pio", mixed, _mix(OUTPUTS, [rows[:, place] for place in range(TILE)]))
    return _forward(slope, kernel[::-1].mT)[0], _mix(KERNEL.T, list(products))


def _mix(weights: np.ndarray, parts: Sequence[Array], axis: int = 0) -> Array:
    """A weighted sum of `parts` for each row of `weights`, along a new axis. XLA makes it in one pass."""
    columns = weights.T.astype(parts[0].dtype).reshape(len(parts), *[1] * axis, -1, *[1] * (parts[0].ndim - axis))
    first, *others = (column * jnp.expand_dims(part, axis) for column, part in zip(columns, parts, strict=True))
    return sum(others, first)


convolve_in_tiles.defvjp(_forward, _backward)
