"""The CPU's own products against NumPy's. Their loops check no sizes, so every ragged edge is tried here."""

from itertools import product

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from lsmjax.models.products.tiled import fastest_product

# Taps, stride and padding. The first is tiled, if its inputs fill whole panels.
WINDOWS = [(3, 1, (1, 1)), (1, 1, (0, 0)), (3, 2, (0, 1)), (16, 8, (7, 8))]


@pytest.mark.parametrize(("taps", "stride", "padding"), WINDOWS)
def test_a_convolution_of_any_size_is_numpys(taps, stride, padding):
    rng = np.random.default_rng(0)
    for length, traces, inputs, outputs, relu in product((2, 4, 9), (1, 6, 7), (1, 16, 17), (1, 16, 19), (False, True)):
        shapes = (length, traces, inputs), (taps, inputs, outputs), outputs
        x, kernel, bias = (rng.standard_normal(shape, np.float32) for shape in shapes)
        windows = sliding_window_view(np.pad(x, (padding, (0, 0), (0, 0))), taps, axis=0)[::stride]
        expected = np.einsum("ptik,kio->pto", windows, kernel) + bias
        found = fastest_product(kernel, bias, stride, padding)(x, relu)
        np.testing.assert_allclose(found, np.maximum(expected, 0) if relu else expected, atol=1e-4, strict=True)


def test_the_wrong_number_of_channels_never_reaches_the_loop():
    with pytest.raises(ValueError, match="reads 16 channels, not 17"):
        fastest_product(np.ones((3, 16, 4)), np.ones(4), 1, (1, 1))(np.ones((4, 2, 17)))
