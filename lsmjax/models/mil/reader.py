"""The first half of position pooling: read each trace alone, undo its fold, and lay it along the molecule."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from lsmjax.models.layers import convolve
from lsmjax.models.mil.config import Marks

TOKENS = 64
CELLS = 48  # along the molecule
# Labels are numbered from either end, as phases with these periods. Jitter blurs neighbouring labels together in a
# mean over traces, but their numbers keep them apart.
_RANK_PERIODS = np.array([2.2, 3.5, 8.0], np.float32)
_EVEN, _ODD = 11, 4  # learned features that keep, or change, their sign when a trace is turned round
_RANKS = 2 * len(_RANK_PERIODS)
PARITY = np.array([1] * (4 + _RANKS + _EVEN) + [-1] * (1 + _RANKS + _ODD), np.float32)
FEATURES = len(PARITY)
WEIGHT, LABELS, SIZES = range(3)  # the first features
SUMMARY = 8
_FOLDED_SPEED = 0.86


class Aligned(NamedTuple):
    """Traces along the molecule, from the end that the short strand leads to."""

    features: Float[Array, "trace cell feature"]  # each multiplied by the first, which is how far to trust the cell
    summary: Float[Array, "trace summary"]  # the first is the count of labels


def turned(features: Float[Array, "*batch cell feature"]) -> Float[Array, "*batch cell feature"]:
    """The same features, read from the molecule's other end."""
    return features[..., ::-1, :] * jnp.broadcast_to(PARITY, features.shape)


class DilatedConv(nnx.Module):
    """A convolution of three taps. Stored models hold its kernel as a matrix."""

    def __init__(self, inputs: int, outputs: int, dilation: int, rngs: nnx.Rngs):
        self.dilation = dilation
        self.mix = nnx.Linear(3 * inputs, outputs, rngs=rngs)

    def __call__(self, x: Float[Array, "batch place channel"]) -> Array:
        kernel = self.mix.kernel[...].reshape(3, x.shape[-1], -1)
        return convolve(x, kernel, (1,), "SAME", rhs_dilation=(self.dilation,)) + self.mix.bias  # type: ignore[operator]


class Reader(nnx.Module):
    def __init__(self, channels: int, samples: int, fill: float, rngs: nnx.Rngs):
        self.fill = fill
        self.stem = nnx.Linear(5 * samples // TOKENS + 4, channels, rngs=rngs)
        self.near = DilatedConv(channels, channels, 1, rngs)
        self.overview = nnx.Linear(8 * channels + TOKENS, 96, rngs=rngs)
        self.spread = nnx.Linear(96, channels + 2 * TOKENS + SUMMARY - 2, rngs=rngs)
        self.steer = nnx.Linear(2, channels, rngs=rngs)
        self.far = DilatedConv(channels, channels, 2, rngs)
        self.head = nnx.Linear(channels, 4 + _EVEN + _ODD, kernel_init=nnx.initializers.normal(0.05), rngs=rngs)

    def __call__(
        self, traces: Float[Array, "trace sample"], p_values: Float[Array, "trace window"]
    ) -> tuple[Aligned, Marks]:
        count = len(traces)
        patches = jnp.clip(traces - 1, -2, 5).reshape(count, TOKENS, -1)
        padded = jnp.pad(patches, ((0, 0), (2, 2), (0, 0)), constant_values=-1)
        inputs = [padded[:, shift : shift + TOKENS] for shift in range(5)]
        inputs.append((0.4 * p_values @ _window_shares(self.fill, p_values.shape[1])).reshape(count, TOKENS, 2))
        time = np.linspace(-1, 1, TOKENS, dtype=np.float32)
        inputs.append(jnp.broadcast_to(np.stack([time, time**2], axis=1), (count, TOKENS, 2)))
        x = jax.nn.relu(self.stem(jnp.concatenate(inputs, axis=-1)))
        x += jax.nn.relu(self.near(x))

        # Only the whole trace tells a fold from a wide label, or a slow pore from a weak label.
        coarse = x.reshape(count, 8, TOKENS // 8, -1).mean(axis=2).reshape(count, -1)
        whole = self.spread(jax.nn.relu(self.overview(jnp.concatenate([coarse, patches.mean(axis=-1)], axis=1))))
        along, summary, everywhere = jnp.split(whole, [2 * TOKENS, 2 * TOKENS + SUMMARY - 2], axis=1)
        x += everywhere[:, None] + self.steer(along.reshape(count, TOKENS, 2))
        x += jax.nn.relu(self.far(jax.nn.relu(x)))
        out = self.head(x)
        marks = Marks(out[..., 0] - 2.5, out[..., 1], 2 * out[..., 2] - 2)
        return _align(marks, jax.nn.sigmoid(out[..., 3]), out[..., 4:], summary, self.fill), marks


def token_edges(fill: float) -> np.ndarray:
    """In shares of the dwell."""
    return (np.linspace(-0.5, 0.5, TOKENS + 1) / fill + 0.5).astype(np.float32)


def running_sum(values: Float[Array, "*batch token"]) -> Float[Array, "*batch token"]:
    """Up to the middle of each token."""
    steps = np.triu(np.ones((TOKENS, TOKENS), np.float32)) - np.eye(TOKENS, dtype=np.float32) / 2
    return jnp.matmul(values, steps, precision="highest")  # ranks become phases, so two digits would not do


def _window_shares(fill: float, windows: int) -> np.ndarray:
    """From the p-values' windows, which span the event, to half tokens, which span its margins too."""
    places = ((np.arange(2 * TOKENS) + 0.5) / (2 * TOKENS) - 0.5) / fill * windows + (windows - 1) / 2
    return np.maximum(1 - np.abs(np.arange(windows)[:, None] - places), 0).astype(np.float32)


def _align(marks: Marks, trust: Array, learned: Array, summary: Array, fill: float) -> Aligned:
    # The marks have losses of their own, which keep their meaning.
    labels, log_size, folded = jax.lax.stop_gradient(
        (jax.nn.sigmoid(marks.centres), marks.log_size, jax.nn.sigmoid(marks.folded))
    )
    inside = np.diff(np.clip(token_edges(fill), 0, 1))[None] * TOKENS * fill
    speed = 1 - (1 - _FOLDED_SPEED) * folded
    speed *= CELLS / jnp.sum(inside * speed * (1 + folded), axis=1, keepdims=True)
    fold = jnp.sum(inside * speed * folded, axis=1, keepdims=True)
    travelled = running_sum(inside * speed)

    def spread(place: Array) -> Array:
        cells = np.arange(CELLS, dtype=np.float32)[None, :, None]
        return jnp.maximum(1 - jnp.abs(jnp.clip(place - 0.5, 0, CELLS - 1)[:, None] - cells), 0)

    # What passes during the fold could be on either strand, so it goes to both places.
    placement = spread(fold + travelled) + spread(fold - travelled) * folded[:, None]

    count = labels.sum(axis=1, keepdims=True)
    before = running_sum(labels)
    density = 3 * labels / speed
    leading, trailing = ((density * (1 - folded))[..., None] * _phases(rank) for rank in (before, count - before))
    plain = jnp.stack([jnp.ones_like(density), density, 2 * density * log_size, folded], axis=-1)
    even, odd = jnp.split(learned, [_EVEN], axis=-1)
    direction = jnp.ones_like(density)[..., None]
    features = jnp.concatenate([plain, leading + trailing, even, direction, leading - trailing, odd], axis=-1)
    weight = trust * (1 - 0.7 * folded) * speed * np.maximum(inside, 0.1)
    return Aligned(
        placement @ (features * weight[..., None]), jnp.concatenate([count, 4 * fold / CELLS, summary], axis=1)
    )


def _phases(rank: Array) -> Array:
    angle = rank[..., None] * (2 * np.pi / _RANK_PERIODS)[None, None]
    return 0.7 * jnp.concatenate([jnp.cos(angle), jnp.sin(angle)], axis=-1)
