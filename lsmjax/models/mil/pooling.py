"""The second half of position pooling: attention across the bag, and a decoder along the molecule.

Every trace is offered both ways round. In each round the bag's mean at each position is fed back to its traces, and
each then chooses between reading as the mean does, reading the other way, and being a stranger.
"""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float

from lsmjax.models.layers import unit_length
from lsmjax.models.mil.config import Detail, Marks, MilConfig, Reading
from lsmjax.models.mil.reader import CELLS, FEATURES, LABELS, SIZES, SUMMARY, WEIGHT, Aligned, DilatedConv, turned
from lsmjax.molecules.barcode import N_BINS

_BINS_A_CELL = 5
_POWER_STEPS = 8
_CONTEXT = 2 * FEATURES + 6


class Stack(nnx.Module):
    """Residual convolutions along the molecule."""

    def __init__(self, width: int, dilations: tuple[int, ...], outputs: int, rngs: nnx.Rngs):
        self.first = nnx.Linear(_CONTEXT, width, rngs=rngs)
        self.overall = nnx.Linear(width, width, rngs=rngs)
        self.layers = nnx.List([DilatedConv(width, width, dilation, rngs) for dilation in dilations])
        self.last = nnx.Linear(width, outputs, kernel_init=nnx.initializers.normal(0.02), rngs=rngs)

    def __call__(self, context: Float[Array, "bag cell context"]) -> Float[Array, "bag cell output"]:
        x = self.first(context)
        for number, layer in enumerate(self.layers):
            x += jax.nn.silu(layer(x))
            if number == 0:
                x += self.overall(x.mean(axis=1, keepdims=True))
        return self.last(x)


class PositionPooling(nnx.Module):
    def __init__(self, config: MilConfig, rngs: nnx.Rngs):
        self.rounds, self.heads = config.layers, config.heads
        self.log_gain = nnx.Param(jnp.full(1, 1.5, jnp.float32))
        self.query = Stack(3 * config.feed_forward // 4, (1, 3), config.heads * FEATURES, rngs)
        self.compare = nnx.Linear(3 * config.heads + 2 * SUMMARY + 3, 32, rngs=rngs)
        self.choose = nnx.Linear(32, 1, rngs=rngs)
        self.decoder = Stack(config.feed_forward, (1, 2, 4, 1, 2, 1), 4 * _BINS_A_CELL, rngs)

    def __call__(self, aligned: Aligned, marks: Marks, members: Bool[Array, "bag trace"]) -> Reading:
        present = members.astype(jnp.float32)
        orientation = jnp.tanh(
            jnp.exp(self.log_gain[0]) * jax.lax.stop_gradient(_first_orientation(aligned.features, present))
        )
        weights = present[:, None] * jnp.stack([1 + orientation, 1 - orientation], axis=1) / 2

        def one_round(weights: Array, _: None) -> tuple[Array, Array]:
            roles = self._roles(aligned, weights)
            return present[:, None] * jnp.exp(roles[..., :2]).swapaxes(1, 2), roles

        weights, roles = jax.lax.scan(one_round, weights, length=self.rounds)
        context = _context(aligned, weights)
        seen = jnp.repeat(context[..., LABELS], _BINS_A_CELL, axis=1) @ _to_bins()
        cells = self.decoder(context).reshape(len(members), CELLS * _BINS_A_CELL, 4)
        bins, centres, log_size, amplitude = jnp.einsum("bck,cn->kbn", cells, _to_bins())
        detail = Detail(2 * centres - 3, log_size / 2, 1 + amplitude / 2, roles, marks, seen)
        return Reading(2 * bins - 2, detail)

    def _roles(self, aligned: Aligned, weights: Float[Array, "bag way trace"]) -> Float[Array, "bag trace 3"]:
        bags, _, traces = weights.shape
        query = self.query(_context(aligned, weights)).reshape(bags, CELLS, self.heads, FEATURES).swapaxes(1, 2)
        both = jnp.stack([query, turned(query)], axis=1).reshape(-1, CELLS * FEATURES)
        scores = (both @ aligned.features.reshape(traces, -1).T).reshape(bags, 2, self.heads, traces).swapaxes(2, 3) / 4
        total = weights.sum(axis=(1, 2), keepdims=True) + 1e-3
        share = weights / total
        relative = scores - jnp.sum(share[..., None] * scores, axis=(1, 2), keepdims=True)
        summary = aligned.summary[None, None] - (share.sum(axis=1) @ aligned.summary)[:, None, None]
        # A trace is part of the mean that it is compared with, and its share says by how much.
        parts = [scores, relative, relative[:, ::-1], summary, aligned.summary[None, None] / 3, 4 * share[..., None]]
        parts += [4 * share[:, ::-1, :, None], jax.lax.rsqrt(1 + total)[..., None]]
        evidence = jnp.concatenate([jnp.broadcast_to(part, (bags, 2, traces, part.shape[-1])) for part in parts], -1)
        logits = relative[..., 0] + self.choose(jax.nn.silu(self.compare(evidence)))[..., 0] + 1
        return jax.nn.log_softmax(jnp.pad(logits.swapaxes(1, 2), ((0, 0), (0, 0), (0, 1))))


def _context(aligned: Aligned, weights: Float[Array, "bag way trace"]) -> Float[Array, "bag cell context"]:
    """The bag's weighted mean at each position, beside its mirror image and how much evidence it rests on."""
    bags, _, traces = weights.shape
    sums = (weights.reshape(-1, traces) @ aligned.features.reshape(traces, -1)).reshape(bags, 2, CELLS, FEATURES)
    summed = sums[:, 0] + turned(sums[:, 1])
    evidence = summed[..., WEIGHT, None] + 0.05
    mean = summed / evidence
    total = weights.sum(axis=(1, 2)) + 1e-3
    decided = jnp.sum(jnp.square(weights[:, 0] - weights[:, 1]), axis=1) / total
    count = weights.sum(axis=1) @ aligned.summary[:, 0] / total
    place = jnp.asarray(np.linspace(-1, 1, CELLS, dtype=np.float32)[None, :, None])
    parts = [mean, turned(mean), 2 * jax.lax.rsqrt(1 + evidence), place, place**2]
    parts += [value[:, None, None] for value in (3 * jax.lax.rsqrt(1 + total), decided, count / 4)]
    return jnp.concatenate([jnp.broadcast_to(part, (bags, CELLS, part.shape[-1])) for part in parts], axis=-1)


def _first_orientation(features: Float[Array, "trace cell feature"], present: Float[Array, "bag trace"]) -> Array:
    """A first guess at which way each trace reads, from the main way in which the bag's traces are lopsided."""
    cells = np.arange(CELLS)
    blur = np.exp(-0.5 * ((cells[:, None] - cells) / 2.0) ** 2).astype(np.float32)
    antisymmetric = (blur - blur[:, ::-1])[:, : CELLS // 2] / 4
    # Less what an even spread of labels would give, since a fold lowers the weight of one end.
    weight = features[..., WEIGHT]
    maps = [features[..., feature] for feature in (LABELS, SIZES)]
    maps = [m - weight * m.sum(axis=1, keepdims=True) / (weight.sum(axis=1, keepdims=True) + 1e-6) for m in maps]
    odd = jnp.concatenate([m @ antisymmetric for m in maps], axis=1)
    odd *= jax.lax.rsqrt(jnp.sum(odd**2, axis=1, keepdims=True) + 0.5)
    axis = jax.lax.fori_loop(
        0, _POWER_STEPS, lambda _, axis: unit_length((present * (axis @ odd.T)) @ odd), unit_length(present @ odd)
    )
    orientation = axis @ odd.T
    return orientation * jnp.sqrt(
        jnp.sum(present * orientation**2, axis=1, keepdims=True) / (present.sum(axis=1, keepdims=True) + 1)
    )


def _to_bins() -> np.ndarray:
    steps = CELLS * _BINS_A_CELL
    places = np.clip((np.arange(N_BINS) + 0.5) * steps / N_BINS - 0.5, 0, steps - 1)
    return np.maximum(1 - np.abs(np.arange(steps)[:, None] - places), 0).astype(np.float32)
