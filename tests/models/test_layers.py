from functools import partial

import jax
import numpy as np
import pytest

from lsmjax.models.layers import convolve
from tests.training.toy import QUICK


@pytest.mark.parametrize(("length", "taps", "stride"), [(7, 3, 1), (9, 4, 2), (5, 16, 8)])
def test_a_convolution_and_both_its_gradients_are_those_of_lax(length, taps, stride):
    random = np.random.default_rng(0)
    shapes = (2, length, 5), (taps, 5, 6), (2, -(-length // stride), 6)
    x, kernel, slope = (random.standard_normal(shape, np.float32) for shape in shapes)

    @partial(jax.jit, static_argnums=0, compiler_options=QUICK)
    def with_gradients(form):
        layer = partial(form, dimension_numbers=("NWC", "WIO", "NWC"))
        y, backward = jax.vjp(lambda x, kernel: layer(x, kernel, (stride,), "SAME"), x, kernel)
        return y, *backward(slope)

    for ours, theirs in zip(with_gradients(convolve), with_gradients(jax.lax.conv_general_dilated), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-5)
