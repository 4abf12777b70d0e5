"""A trained encoder as plain arrays, for running it without JAX: on a CPU, or as ONNX."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lsmjax.models.encoder.config import EncoderConfig
from lsmjax.models.encoder.steps import Step, forward_pass, layers_of
from lsmjax.models.products.plain import Product
from lsmjax.models.products.tiled import fastest_product
from lsmjax.models.weights import Stored


class Weights(NamedTuple):
    kernel: np.ndarray  # (output, tap, input) or (output, input); a norm's scale is (channel,)
    bias: np.ndarray  # (output, 1), or (position, output, 1)


class Frozen(NamedTuple):
    samples: int
    centre: float
    steps: list[Step]
    weights: dict[str, Weights]
    products: dict[str, Product]  # the same weights, but for the norms', as a CPU wants them


def freeze(stored: Stored, config: EncoderConfig, samples: int) -> Frozen:
    """Weights that do not fit the config are refused."""
    steps, weights, products = forward_pass(config, samples), {}, {}
    for kind, name, shape, _, stride, padding in layers_of(steps):
        kernel = np.moveaxis(stored.array(f"{name}.{'scale' if kind == 'norm' else 'kernel'}", shape), -1, 0)
        bias = stored.array(f"{name}.bias", shape[-1:])[:, None]
        if name == "stem" and config.position_channel:
            # That channel is the same for every trace, so what the stem makes of it is a bias for each position.
            windows = sliding_window_view(np.pad(np.linspace(-1, 1, samples, dtype=np.float32), padding), shape[0])
            kernel, bias = kernel[..., :1], (windows[::stride] @ kernel[..., 1].T)[..., None] + bias
        weights[name] = Weights(np.ascontiguousarray(kernel), bias)
        if kind != "norm":
            products[name] = fastest_product(np.moveaxis(kernel, 0, -1), bias[..., 0], stride, padding)
    return Frozen(samples, config.centre, steps, weights, products)
