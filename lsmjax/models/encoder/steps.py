"""The encoder's forward pass as a list of steps. Flax, the CPU and ONNX each only say how they make one step."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from lsmjax.models.encoder.config import EncoderConfig

NORM_EPSILON, LENGTH_EPSILON = 1e-6, 1e-12


class Layer(NamedTuple):
    """A step with weights, which are stored under its name."""

    kind: Literal["conv", "dense", "norm"]
    name: str
    shape: tuple[int, ...]  # of the kernel: (tap, input, output) or (input, output); of a norm's scale: (channel,)
    start: Literal["he", "lecun", "zeros"] = "lecun"  # how a new kernel is drawn
    stride: int = 1
    padding: tuple[int, int] = (0, 0)


class Residual(NamedTuple):
    branch: "list[Step]"
    shortcut: "list[Step]"
    then: "list[Step]"  # applied to their sum


# A number scales each vector to that length. "gate" multiplies the SiLU of its first half by its second.
Step = Layer | Residual | float | Literal["relu", "gate", "flatten", "average", "dropout"]


def forward_pass(config: EncoderConfig, samples: int) -> list[Step]:
    """From the centred trace, with its position channel if it has one, to a unit vector."""
    width, length, hidden = config.channels[0], -(-samples // config.stem_stride), config.hidden
    stem = (config.stem_kernel, 1 + config.position_channel, width)
    steps: list[Step] = [_conv("stem", stem, "he", config.stem_stride, samples), "relu"]
    for number in range(len(config.channels) * config.blocks):
        name, channels = f"blocks.{number}", config.channels[number // config.blocks]
        stride = 2 if number and not number % config.blocks else 1
        norm = [Layer("norm", f"{name}.norm", (width,))] * config.layer_norm
        first = _conv(f"{name}.first", (config.kernel, width, channels), "he", stride, length)
        shortcut = _conv(f"{name}.shortcut", (stride, width, channels), "lecun", stride, length)
        width, length = channels, -(-length // stride)
        # Starting each block as its shortcut keeps a deep stack stable without batch statistics.
        second = _conv(f"{name}.second", (config.kernel, width, width), "zeros", 1, length)
        steps.append(Residual([*norm, first, "relu", second], [shortcut] if stride > 1 else [], ["relu"]))
    pooled = width * length if config.pooling == "flatten" else width
    steps += [config.pooling, Layer("dense", "hidden", (pooled, hidden), "he")]
    # Undoing a fold multiplies where a label was seen by where the fold ended, which a gate does in one step.
    for number in range(config.gated_blocks):
        widen = Layer("dense", f"gated.{number}.widen", (hidden, 2 * hidden))
        narrow = Layer("dense", f"gated.{number}.narrow", (hidden, hidden), "zeros")
        steps.append(Residual([hidden**0.5, widen, "gate", narrow], [], []))
    if not config.gated_blocks:
        steps.append("relu")
    return [*steps, "dropout", Layer("dense", "output", (hidden, config.embedding)), 1.0]


def layers_of(steps: Sequence[Step]) -> Iterator[Layer]:
    """In the order in which a seed draws their weights."""
    for step in steps:
        if isinstance(step, Residual):
            yield from sorted(layers_of(step.branch + step.shortcut), key=lambda layer: layer.kind == "norm")
        elif isinstance(step, Layer):
            yield step


def _conv(name: str, shape: tuple[int, ...], start: Literal["he", "lecun", "zeros"], stride: int, length: int) -> Layer:
    padding = max((-(-length // stride) - 1) * stride + shape[0] - length, 0)
    return Layer("conv", name, shape, start, stride, (padding // 2, padding - padding // 2))
