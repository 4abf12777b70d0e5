"""The tiled convolution against XLA's own."""

from functools import partial

import jax
import numpy as np
import pytest

from lsmjax.models.winograd import convolve_in_tiles


@pytest.mark.parametrize("length", [1, 7, 8])
def test_the_result_and_both_gradients_are_the_plain_convolutions(length):
    random = np.random.default_rng(0)
    shapes = (2, length, 5), (3, 5, 6), (2, length, 6)
    x, kernel, slope = (random.standard_normal(shape, np.float32) for shape in shapes)
    plain = partial(
        jax.lax.conv_general_dilated, window_strides=(1,), padding="SAME", dimension_numbers=("NWC", "WIO", "NWC")
    )

    @partial(jax.jit, static_argnums=0)
    def with_gradients(convolve, x, kernel, slope):
        y, backward = jax.vjp(convolve, x, kernel)
        return y, *backward(slope)

    found, expected = (with_gradients(form, x, kernel, slope) for form in (convolve_in_tiles, plain))
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-5)
