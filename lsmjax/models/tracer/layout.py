"""The tracer's layers and what it says, described once for Flax and for NumPy. Reading a model needs no JAX."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, PositiveInt

OPEN, SINGLE, LEADING_FOLD, TRAILING_FOLD = range(4)
# Each place of the first level stands for this many samples.
_STEM_STRIDE, _STEM_TAPS = 2, 5
_OUTPUTS = 13


class TracerConfig(BaseModel):
    """A U-Net. Each level has half the places of the one before, and its own number of channels."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    channels: tuple[PositiveInt, ...] = Field((32, 48, 64, 80), min_length=1, max_length=5)
    blocks: PositiveInt = 1  # in each level, on the way down and again on the way up
    taps: int = Field(5, ge=3, le=9)

    def layers(self) -> dict[str, tuple[int, int]]:
        """The inputs and outputs of every layer, each of which is a product with a matrix."""
        sizes = {"stem": (2 * _STEM_STRIDE * _STEM_TAPS, self.channels[0])}
        for level, width in enumerate(self.channels):
            for block in range(2 * self.blocks):
                sizes[f"mix{level}_{block}"] = (self.taps * width, width)
                sizes[f"add{level}_{block}"] = (width, width)
            if level:
                sizes[f"down{level}"] = (2 * self.channels[level - 1], width)
                sizes[f"up{level}"] = (width, 2 * self.channels[level - 1])
        top = self.channels[0]
        return sizes | {"hidden": (3 * top, 2 * top), "output": (2 * top, _STEM_STRIDE * _OUTPUTS)}


class Tracks(NamedTuple):
    """For each sample. A peak is one label, or several that pass too close together to be told apart."""

    strands: Any  # logits of OPEN, SINGLE, LEADING_FOLD and TRAILING_FOLD
    labels: Any  # logits of how many labels make a peak here: none, one, or more
    offset: Any  # to the nearest peak's centre, in `reach`es
    marks: Any  # the logarithms of that peak's height in dsDNA levels, and of its width in samples
    log_error: Any  # of each mark's mean absolute error
    log_blur: Any  # of the width of the pore's response, in samples


def reach(width_samples: Any, xp: ModuleType) -> Any:
    """How far from its centre a sample still counts as being at a peak."""
    return xp.maximum(0.3 * width_samples, 1.25)


def trace(config: TracerConfig, layer: Callable[[str, Any], Any], traces: Any, xp: ModuleType) -> Tracks:
    """The network on (event, sample). `layer` applies a named layer to the last axis, and `xp` is NumPy or JAX's."""
    events, samples = traces.shape
    # Only the place in the event tells a leading fold from a trailing one, once it is longer than the network sees.
    place = xp.broadcast_to(xp.linspace(-1, 1, samples, dtype=traces.dtype), traces.shape)
    x = xp.stack([traces - 1, place], axis=-1).reshape(events, samples // _STEM_STRIDE, -1)
    x = layer("stem", _windows(x, _STEM_TAPS, xp))

    def blocks(x: Any, level: int, first: int) -> Any:
        for block in range(first, first + config.blocks):
            mixed = layer(f"mix{level}_{block}", _windows(x, config.taps, xp))
            x = x + layer(f"add{level}_{block}", xp.maximum(mixed, 0))
        return x

    skips = []
    for level in range(len(config.channels)):
        if level:
            x = layer(f"down{level}", x.reshape(events, x.shape[1] // 2, -1))
        skips.append(x := blocks(x, level, 0))
    for level in reversed(range(len(config.channels))):
        x = blocks(x, level, config.blocks)
        if level:
            x = skips[level - 1] + layer(f"up{level}", x).reshape(skips[level - 1].shape)
    y = layer("output", xp.maximum(layer("hidden", _windows(x, 3, xp)), 0)).reshape(events, samples, _OUTPUTS)
    return Tracks(y[..., :4], y[..., 4:7], y[..., 7], y[..., 8:10], y[..., 10:12] - 1, y[..., 12])


def _windows(x: Any, taps: int, xp: ModuleType) -> Any:
    """Each place with its neighbours, side by side, so that a convolution is one product."""
    events, places, channels = x.shape
    edge = xp.zeros((events, taps // 2, channels), x.dtype)
    padded = xp.concatenate([edge, x, edge], axis=1)
    return xp.concatenate([padded[:, tap : tap + places] for tap in range(taps)], axis=-1)
