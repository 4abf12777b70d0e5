"""A trained encoder's layers as plain arrays, for running it without JAX: on NumPy, or as ONNX."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lsmjax.models.encoder.config import EncoderConfig
from lsmjax.models.weights import Stored

NORM_EPSILON = 1e-6  # Flax's
LENGTH_EPSILON = 1e-12


class Dense(NamedTuple):
    kernel: np.ndarray  # (output, input)
    bias: np.ndarray  # (output, 1)


class Conv(NamedTuple):
    kernel: np.ndarray  # (output, tap, input)
    bias: np.ndarray  # (output, 1), or (position, output, 1)
    stride: int
    padding: tuple[int, int]


class Norm(NamedTuple):
    scale: np.ndarray
    bias: np.ndarray


class Block(NamedTuple):
    norm: Norm | None
    first: Conv
    second: Conv
    shortcut: Conv | None


class Frozen(NamedTuple):
    samples: int
    centre: float
    stem: Conv
    blocks: list[Block]
    average: bool  # over positions; otherwise they are flattened, with position as the slower axis
    hidden: Dense
    gated: list[tuple[Dense, Dense]]
    output: Dense


def freeze(stored: Stored, config: EncoderConfig, samples: int) -> Frozen:
    """The layers that `Encoder` has for this config. Weights that do not fit it are refused."""

    def dense(name: str, inputs: int, outputs: int) -> Dense:
        kernel = stored.array(f"{name}.kernel", (inputs, outputs))
        return Dense(np.ascontiguousarray(kernel.T), stored.array(f"{name}.bias", (outputs,))[:, None])

    def conv(name: str, inputs: int, outputs: int, taps: int, stride: int, length: int) -> Conv:
        kernel = stored.array(f"{name}.kernel", (taps, inputs, outputs)).transpose(2, 0, 1)
        padding = max((-(-length // stride) - 1) * stride + taps - length, 0)
        bias = stored.array(f"{name}.bias", (outputs,))[:, None]
        return Conv(np.ascontiguousarray(kernel), bias, stride, (padding // 2, padding - padding // 2))

    width, length = config.channels[0], -(-samples // config.stem_stride)
    stem = conv("stem", 1 + config.position_channel, width, config.stem_kernel, config.stem_stride, samples)
    blocks: list[Block] = []
    for stage, channels in enumerate(config.channels):
        for number in range(config.blocks):
            name, stride = f"blocks.{len(blocks)}", 2 if stage and not number else 1
            norm = shortcut = None
            if config.layer_norm:
                norm = Norm(*(stored.array(f"{name}.norm.{part}", (width,)) for part in Norm._fields))
            if stride > 1 or width != channels:
                shortcut = conv(f"{name}.shortcut", width, channels, stride, stride, length)
            first = conv(f"{name}.first", width, channels, config.kernel, stride, length)
            width, length = channels, -(-length // stride)
            blocks.append(Block(norm, first, conv(f"{name}.second", width, width, config.kernel, 1, length), shortcut))
    average, hidden = config.pooling == "average", config.hidden
    return Frozen(
        samples,
        config.centre,
        _without_position(stem, samples) if config.position_channel else stem,
        blocks,
        average,
        dense("hidden", width if average else width * length, hidden),
        [
            (dense(f"gated.{number}.widen", hidden, 2 * hidden), dense(f"gated.{number}.narrow", hidden, hidden))
            for number in range(config.gated_blocks)
        ],
        dense("output", hidden, config.embedding),
    )


def _without_position(stem: Conv, samples: int) -> Conv:
    """The position channel is the same for every trace, so what the stem makes of it is a bias for each position."""
    position = np.pad(np.linspace(-1, 1, samples, dtype=np.float32), stem.padding)
    windows = sliding_window_view(position, stem.kernel.shape[1])[:: stem.stride]
    bias = (windows @ stem.kernel[..., 1].T)[..., None] + stem.bias
    return stem._replace(kernel=np.ascontiguousarray(stem.kernel[..., :1]), bias=bias)
