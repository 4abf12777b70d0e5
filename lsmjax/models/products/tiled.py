"""A convolution of three taps in half the multiplications: Winograd's F(4, 3), after Lavin and Gray (2016).

Each tile of four outputs needs six matrix products in place of twelve. The sums around them magnify rounding, so this
is for float32 only.
"""

import numpy as np
from numpy.typing import NDArray

from lsmjax.models.products.loops import LANES, mixing, multiply
from lsmjax.models.products.plain import Product, aligned
from lsmjax.process.cache import compiled_loop

TAPS, TILE = 3, 4
# From a tile's six inputs, its kernel's three taps and its four outputs, each to the six products.
INPUTS = np.array(
    [
        [4, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1],
    ]
)
KERNEL = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
OUTPUTS = np.array([[1, 0, 0, 0], [1, 1, 1, 1], [1, -1, 1, -1], [1, 2, 4, 8], [1, -2, 4, -8], [0, 0, 0, 1]])

_mix_inputs, _mix_outputs = mixing(INPUTS), mixing(OUTPUTS.T)


def fastest_product(kernel: np.ndarray, bias: np.ndarray, stride: int, padding: tuple[int, int]) -> Product:
    """A `Product`, in tiles if its shape allows."""
    if (len(kernel), stride, padding, kernel.shape[1] % LANES) == (TAPS, 1, (1, 1), 0) and bias.ndim == 1:
        # The second product enters each output once, so it carries the bias.
        return _Tiled(np.tensordot(KERNEL, kernel, 1), np.outer(np.arange(len(KERNEL)) == 1, bias))
    return Product(kernel, bias, stride, padding)


class _Tiled(Product):
    def _apply(self, x: np.ndarray, floor: float) -> NDArray[np.float32]:
        (length, traces, inputs), (count, outputs) = x.shape, self.bias.shape
        y = aligned(length + -length % TILE, traces, outputs)
        _in_tiles(x, self.kernel, self.bias, floor, aligned(count, traces, inputs), aligned(count, traces, outputs), y)
        return y[:length]


@compiled_loop
def _in_tiles(
    x: np.ndarray,
    kernel: np.ndarray,
    bias: np.ndarray,
    floor: float,
    mixed: np.ndarray,
    products: np.ndarray,
    y: np.ndarray,
) -> None:
    for first in range(0, len(y), TILE):
        _mix_inputs(x, first - 1, mixed, -np.inf)
        for part in range(len(kernel)):
            multiply(mixed[part : part + 1], kernel[part:], bias[part], products[part], -np.inf)
        _mix_outputs(products, 0, y[first:], floor)
