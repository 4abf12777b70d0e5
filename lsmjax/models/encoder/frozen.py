"""A trained encoder as plain arrays, for running it without JAX: on NumPy, or as ONNX."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lsmjax.models.encoder.config import EncoderConfig
from lsmjax.models.encoder.steps import Step, forward_pass, layers_of
from lsmjax.models.weights import Stored


class Weights(NamedTuple):
    kernel: np.ndarray  # (output, tap, input) or (output, input); a norm's scale is (channel,)
    bias: np.ndarray  # (output, 1), or (position, output, 1)


class Frozen(NamedTuple):
    samples: int
    centre: float
    steps: list[Step]
    weights: dict[str, Weights]


def freeze(stored: Stored, config: EncoderConfig, samples: int) -> Frozen:
    """Weights that do not fit the config are refused."""
    steps, weights = forward_pass(config, samples), {}
    for kind, name, shape, _, stride, padding in layers_of(steps):
        kernel = np.moveaxis(stored.array(f"{name}.{'scale' if kind == 'norm' else 'kernel'}", shape), -1, 0)
        bias = stored.array(f"{name}.bias", shape[-1:])[:, None]
        if name == "stem" and config.position_channel:
            # That channel is the same for every trace, so what the stem makes of it is a bias for each position.
            windows = sliding_window_view(np.pad(np.linspace(-1, 1, samples, dtype=np.float32), padding), shape[0])
            kernel, bias = kernel[..., :1], (windows[::stride] @ kernel[..., 1].T)[..., None] + bias
        weights[name] = Weights(np.ascontiguousarray(kernel), bias)
    return Frozen(samples, config.centre, steps, weights)
