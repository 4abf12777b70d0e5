"""A dense layer or a convolution, with its bias and ReLU in the same pass."""

import ctypes
import math

import numpy as np
from numpy.typing import NDArray

from lsmjax.models.products.loops import LANES, multiply
from lsmjax.process.cache import compiled_loop

_LINE_BYTES = 64


class Product:
    """A kernel of (tap, input, output) or (input, output), and a bias of (output,) or (place, output)."""

    def __init__(self, kernel: np.ndarray, bias: np.ndarray, stride: int = 1, padding: tuple[int, int] = (0, 0)):
        self.stride, self.padding = stride, padding
        self.inputs, self.outputs = kernel.shape[-2:]
        panels = _in_whole_panels(kernel).reshape(-1, self.inputs, -(-self.outputs // LANES), LANES).swapaxes(1, 2)
        self.kernel = aligned(*panels.shape)
        self.kernel[...] = panels
        self.bias = np.ascontiguousarray(_in_whole_panels(np.atleast_2d(bias)), np.float32)

    def __call__(self, x: np.ndarray, relu: bool = False) -> NDArray[np.float32]:
        if x.shape[2] != self.inputs:
            raise ValueError(f"This layer reads {self.inputs} channels, not {x.shape[2]}.")
        return self._apply(np.ascontiguousarray(x, np.float32), 0.0 if relu else -np.inf)[..., : self.outputs]

    def _apply(self, x: np.ndarray, floor: float) -> NDArray[np.float32]:
        places = (len(x) + sum(self.padding) - len(self.kernel)) // self.stride + 1
        y = aligned(places, x.shape[1], self.bias.shape[1])
        _convolve(x, self.kernel, self.bias, self.stride, self.padding[0], floor, y)
        return y


def aligned(*shape: int) -> NDArray[np.float32]:
    """An empty array that starts a cache line, so that no vector straddles two."""
    spare = np.empty(4 * math.prod(shape) + _LINE_BYTES, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(spare.data))
    return np.ndarray(shape, np.float32, spare, -address % _LINE_BYTES)


def _in_whole_panels(array: np.ndarray) -> np.ndarray:
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, -array.shape[-1] % LANES)])


@compiled_loop(error_model="numpy")
def _convolve(
    x: np.ndarray, kernel: np.ndarray, bias: np.ndarray, stride: int, before: int, floor: float, y: np.ndarray
) -> None:
    for place in range(len(y)):
        # A window that hangs over an end uses only the taps that are inside, so nothing is padded.
        start = place * stride - before
        outside = -start if start < 0 else 0
        multiply(x[start + outside : start + len(kernel)], kernel[outside:], bias[place % len(bias)], y[place], floor)
