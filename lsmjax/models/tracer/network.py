"""The tracer: a U-Net that says, for each sample of an event, which strands are in the pore and where the peaks are."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float
from pydantic import BaseModel, ConfigDict, Field, PositiveInt

from lsmjax.forward.platforms import on_any_mesh
from lsmjax.models.layers import convolve

OPEN, SINGLE, LEADING_FOLD, TRAILING_FOLD = range(4)
# Each place of the first level stands for this many samples.
_STEM_STRIDE, _STEM_TAPS, _HEAD_TAPS = 2, 5, 3
_OUTPUTS = 13


class TracerConfig(BaseModel):
    """A U-Net. Each level has half the places of the one before, and its own number of channels."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    channels: tuple[PositiveInt, ...] = Field((32, 48, 64, 80), min_length=1, max_length=5)
    blocks: PositiveInt = 1  # in each level, on the way down and again on the way up
    taps: int = Field(5, ge=3, le=9)


class Tracks(NamedTuple):
    """For each sample. A peak is one label, or several that pass too close together to be told apart."""

    strands: Any  # logits of OPEN, SINGLE, LEADING_FOLD and TRAILING_FOLD
    labels: Any  # logits of how many labels make a peak here: none, one, or more
    offset: Any  # to the nearest peak's centre, in `reach`es
    marks: Any  # the logarithms of that peak's height in dsDNA levels, and of its width in samples
    log_error: Any  # of each mark's mean absolute error
    log_blur: Any  # of the width of the pore's response, in samples


def reach(width_samples: Any) -> Any:
    """How far from its centre a sample still counts as being at a peak."""
    return (0.3 * width_samples).clip(1.25)


class Convolution(nnx.Linear):
    """A convolution along the event. Its kernel is kept as a matrix, with the taps' rows one after another."""

    def __init__(self, inputs: int, outputs: int, taps: int, **options: Any):
        super().__init__(taps * inputs, outputs, **options)
        self.taps = taps

    def __call__(self, x: Float[Array, "event place channel"]) -> Array:  # type: ignore[override]
        x, kernel, bias = (array.astype(self.dtype) for array in (x, self.kernel[...], self.bias[...]))  # type: ignore[index]
        if self.taps == 1:  # XLA's CPU backend computes one flat product far faster than a batch of them
            return (x.reshape(-1, len(kernel)) @ kernel + bias).reshape(*x.shape[:-1], -1)
        kernel = kernel.reshape(self.taps, x.shape[-1], -1)
        return convolve(x, kernel, (1,), "SAME") + bias


class Tracer(nnx.Module):
    def __init__(self, config: TracerConfig, rngs: nnx.Rngs, precision: str = "float32"):
        def layer(inputs: int, outputs: int, taps: int = 1, scale: float = 1.0) -> Convolution:
            initialiser = nnx.initializers.variance_scaling(scale, "fan_in", "normal")
            return Convolution(inputs, outputs, taps, dtype=precision, kernel_init=initialiser, rngs=rngs)

        # Branches start small, which keeps a network with no normalisation stable.
        top = config.channels[0]
        layers = {"stem": layer(2 * _STEM_STRIDE, top, _STEM_TAPS)}
        for level, width in enumerate(config.channels):
            for block in range(2 * config.blocks):
                layers[f"mix{level}_{block}"] = layer(width, width, config.taps)
                layers[f"add{level}_{block}"] = layer(width, width, scale=0.1)
            if level:
                layers[f"down{level}"] = layer(2 * config.channels[level - 1], width)
                layers[f"up{level}"] = layer(width, 2 * config.channels[level - 1], scale=0.1)
        layers["hidden"] = layer(top, 2 * top, _HEAD_TAPS)
        layers["output"] = layer(2 * top, _STEM_STRIDE * _OUTPUTS, scale=0.1)
        self.config, self.layers = config, nnx.Dict(layers)

    @partial(on_any_mesh, batched=True)
    def __call__(self, traces: Float[Array, "event sample"]) -> Tracks:
        """For events in dsDNA levels, stretched to any multiple of 32 samples."""
        (events, samples), levels, blocks = traces.shape, range(len(self.config.channels)), self.config.blocks
        # Only its place in the event tells a leading fold from a trailing one, once it is longer than the network sees.
        place = jnp.broadcast_to(jnp.linspace(-1, 1, samples, dtype=traces.dtype), traces.shape)
        x = jnp.stack([traces - 1, place], axis=-1).reshape(events, samples // _STEM_STRIDE, -1)
        x, skips = self.layers["stem"](x), []
        for level in levels:
            if level:
                x = self.layers[f"down{level}"](x.reshape(events, x.shape[1] // 2, -1))
            skips.append(x := self._residual(x, level, range(blocks)))
        for level in reversed(levels):
            x = self._residual(x, level, range(blocks, 2 * blocks))
            if level:
                x = skips[level - 1] + self.layers[f"up{level}"](x).reshape(skips[level - 1].shape)
        y = self.layers["output"](jax.nn.relu(self.layers["hidden"](x)))
        y = y.reshape(events, samples, _OUTPUTS).astype(jnp.float32)
        return Tracks(y[..., :4], y[..., 4:7], y[..., 7], y[..., 8:10], y[..., 10:12] - 1, y[..., 12])

    def _residual(self, x: Array, level: int, blocks: range) -> Array:
        for block in blocks:
            x = x + self.layers[f"add{level}_{block}"](jax.nn.relu(self.layers[f"mix{level}_{block}"](x)))
        return x
