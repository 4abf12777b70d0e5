"""A convolution of three taps in half the multiplications: Winograd's F(4, 3), after Lavin and Gray (2016).

Each tile of four outputs needs six matrix products in place of twelve. On a CPU, a residual block and its gradient
then take two thirds of the time. The sums around the products magnify rounding, so this is for float32 only.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

TAPS = 3

_TILE = 4
# From a tile's six inputs, its kernel's three taps and its four outputs, each to the six products.
_INPUTS = np.array(
    [
        [4, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1],
    ]
)
_KERNEL = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_OUTPUTS = np.array([[1, 0, 0, 0], [1, 1, 1, 1], [1, -1, 1, -1], [1, 2, 4, 8], [1, -2, 4, -8], [0, 0, 0, 1]])


@jax.custom_vjp
def convolve_in_tiles(
    x: Float[Array, "batch place input"], kernel: Float[Array, "3 input output"]
) -> Float[Array, "batch place output"]:
    """With a stride of 1 and "SAME" padding."""
    return _forward(x, kernel)[0]


def _forward(x: Array, kernel: Array) -> tuple[Array, tuple[Array, Array]]:
    batch, length, channels = x.shape
    tiles = -(-length // _TILE)
    rows = jnp.pad(x, ((0, 0), (1, (tiles + 1) * _TILE - length - 1), (0, 0))).reshape(batch, -1, _TILE, channels)
    inputs = [rows[:, place // _TILE : place // _TILE + tiles, place % _TILE] for place in range(len(_INPUTS))]
    mixed = _mix(_INPUTS, inputs).reshape(len(_INPUTS), -1, channels)
    products = mixed @ _mix(_KERNEL, list(kernel))
    return _mix(_OUTPUTS.T, list(products), axis=1).reshape(batch, tiles * _TILE, -1)[:, :length], (mixed, kernel)


def _backward(kept: tuple[Array, Array], slope: Array) -> tuple[Array, Array]:
    """By hand, since the automatic transpose of `_mix` is a slow reduction for each part."""
    mixed, kernel = kept
    rows = jnp.pad(slope, ((0, 0), (0, -slope.shape[1] % _TILE), (0, 0))).reshape(-1, _TILE, slope.shape[-1])
    products = jnp.einsum("pti,pto->pio", mixed, _mix(_OUTPUTS, [rows[:, place] for place in range(_TILE)]))
    return _forward(slope, kernel[::-1].mT)[0], _mix(_KERNEL.T, list(products))


def _mix(weights: np.ndarray, parts: Sequence[Array], axis: int = 0) -> Array:
    """A weighted sum of `parts` for each row of `weights`, along a new axis. XLA makes it in one pass."""
    columns = weights.T.astype(parts[0].dtype).reshape(len(parts), *[1] * axis, -1, *[1] * (parts[0].ndim - axis))
    first, *others = (column * jnp.expand_dims(part, axis) for column, part in zip(columns, parts, strict=True))
    return sum(others, first)


convolve_in_tiles.defvjp(_forward, _backward)
