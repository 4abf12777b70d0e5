"""Training the tracer: its config, barcodes and loss."""

from functools import partial

import jax
import jax.numpy as jnp
import optax
from flax import nnx
from jaxtyping import Array, PRNGKeyArray, Scalar
from pydantic import Field, PositiveFloat, model_validator

from lsmjax.forward.draw import draw
from lsmjax.forward.library import SCAFFOLDS_BP, SIZES_BP, Barcode, log_uniform
from lsmjax.forward.truth import Annotated, annotated_event
from lsmjax.models.layers import convolve
from lsmjax.models.tracer.network import LEADING_FOLD, OPEN, SINGLE, TRAILING_FOLD, Tracer, TracerConfig, Tracks, reach
from lsmjax.molecules.barcode import SCAFFOLD_BP
from lsmjax.training.config import RunConfig, Section

# A group has this many events at the recipe's resolution, and one that is finer and may be crowded.
_USUAL, _FINER = 7, 3
_SLOTS, _FINE_SLOTS = 12, 36
# Peaks cover a small part of an event, and matter most.
_PEAK_WEIGHT, _MARK_WEIGHT = 4.0, 0.06

Group = tuple[Annotated, Annotated]


class Molecules(Section):
    """The random molecules to train on. Most are near the usual ones, and the rest anywhere in these ranges."""

    length_bp: tuple[PositiveFloat, PositiveFloat] = SCAFFOLDS_BP
    size_bp: tuple[PositiveFloat, PositiveFloat] = SIZES_BP
    amplitude: tuple[PositiveFloat, PositiveFloat] = (0.25, 3.0)
    usual_share: float = Field(0.6, ge=0, le=1)


class TracerRun(RunConfig):
    architecture: TracerConfig = TracerConfig()
    molecules: Molecules = Molecules()

    @model_validator(mode="after")
    def _check(self) -> "TracerRun":
        if self.preprocessing.method != "resample" or self.preprocessing.samples % 32:
            raise ValueError("the tracer needs preprocessing.method 'resample', and samples in multiples of 32")
        if self.simulator.warp_sd or self.devices.rematerialise:
            raise ValueError("simulator.warp_sd and devices.rematerialise do not apply to the tracer: leave them out")
        return self


def random_molecule(key: PRNGKeyArray, settings: Molecules, slots: int, samples: int) -> Barcode:
    """Labels that are alike or not, evenly spaced or not, and at least about a sample wide."""
    whole_key, label_key = jax.random.split(key)
    whole, label = iter(jax.random.uniform(whole_key, (14,))), iter(jax.random.uniform(label_key, (6, slots)))

    def mostly(usual: Array | float, bounds: tuple[float, float]) -> Array:
        return jnp.where(next(whole) < settings.usual_share, usual, log_uniform(bounds, next(whole)))

    def varied(shared: Array, bounds: tuple[float, float]) -> Array:
        return jnp.where((next(whole) < 0.3) & (next(label) < 0.5), log_uniform(bounds, next(label)), shared)

    length_bp = mostly(SCAFFOLD_BP, settings.length_bp)
    size_bp = varied(mostly(log_uniform((100, 350), next(whole)), settings.size_bp), settings.size_bp)
    amplitude = varied(mostly(1.0, settings.amplitude), settings.amplitude)
    count = jnp.floor((slots + 1) * (0.05 + 0.95 * next(whole) ** 1.5))
    used = jnp.arange(slots) < count
    span = jnp.clip(0.2 + next(whole), 0.8 * count / slots, 0.97)
    gaps = jnp.where(next(whole) < 0.35, 1 + 0.2 * next(label), 0.5 - jnp.log(1 - 0.99 * next(label))) * used
    gaps *= span / jnp.maximum(gaps.sum(), 1e-6)
    centre = 0.015 + (0.97 - span) * next(whole) + jnp.cumsum(gaps) - gaps / 2
    size = jnp.minimum(jnp.maximum(size_bp / length_bp, 1 / samples), jnp.minimum(0.7 * gaps, 0.2))
    return Barcode(jnp.where(used, centre, 0.5), jnp.where(used, size, 0.02), amplitude * used, length_bp)


class TracerObjective:
    kind = "tracer"
    group_size = _USUAL + 1

    def __init__(self, config: TracerRun):
        self.config = config
        self._ranges = config.simulator.ranges()

    def build(self, rngs: nnx.Rngs) -> Tracer:
        return Tracer(self.config.architecture, rngs, self.config.devices.precision, convolve)

    def group(self, key: PRNGKeyArray, validation: bool) -> Group:
        keys, samples = jax.random.split(key, self.group_size), self.config.preprocessing.samples
        usual = jax.vmap(partial(self._event, slots=_SLOTS, samples=samples))(keys[1:])
        return usual, jax.vmap(partial(self._event, slots=_FINE_SLOTS, samples=_FINER * samples))(keys[:1])

    def _event(self, key: PRNGKeyArray, slots: int, samples: int) -> Annotated:
        molecule_key, draw_key, event_key = jax.random.split(key, 3)
        barcode = random_molecule(molecule_key, self.config.molecules, slots, samples)
        return annotated_event(
            event_key, barcode, draw(draw_key, self._ranges), samples, self.config.preprocessing.fill
        )

    def loss(self, network: Tracer, groups: Group, key: PRNGKeyArray | None) -> tuple[Scalar, dict[str, Array]]:
        usual, fine = jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), groups)
        parts = [_losses(network(events.trace), events) for events in (usual, fine)]
        mean = jax.tree.map(lambda usual, fine: 0.8 * usual + 0.2 * fine, *parts)
        return mean["strands"] + _PEAK_WEIGHT * mean["labels"] + _MARK_WEIGHT * mean["marks"], mean


def _losses(said: Tracks, truth: Annotated) -> dict[str, Array]:
    strands = jnp.select(
        [truth.leading_fold, truth.trailing_fold, truth.inside], [LEADING_FOLD, TRAILING_FOLD, SINGLE], OPEN
    )
    peaks = truth.peaks
    time = jnp.arange(truth.trace.shape[1])[:, None] + 0.5
    offsets = (peaks.centre[:, None] - time) / reach(peaks.width)[:, None]
    distances = jnp.where(peaks.labels[:, None] > 0, jnp.abs(offsets), jnp.inf)
    nearest, distance = distances.argmin(axis=2), distances.min(axis=2)
    centre, width, height, labels = (jnp.take_along_axis(values, nearest, axis=1) for values in peaks[:4])
    labels = jnp.where(distance < 1, jnp.minimum(labels, 2), 0).astype(int)

    # Each peak counts alike, however wide. Samples on its flanks learn to point at it too.
    weight = (distance < 1.8) / reach(width)
    marks = jnp.log(jnp.stack([height, width], axis=-1))
    misfit = jnp.sum(jnp.abs(said.marks - marks) * jnp.exp(-said.log_error) + said.log_error, axis=-1)
    misfit += 2 * jnp.abs(said.offset - (centre - time[:, 0]) / reach(width))
    misfit += jnp.abs(said.log_blur - jnp.log(peaks.blur)[:, None])
    return {
        "strands": optax.softmax_cross_entropy_with_integer_labels(said.strands, strands).mean(),
        "labels": optax.softmax_cross_entropy_with_integer_labels(said.labels, labels).mean(),
        "marks": jnp.sum(weight * misfit) / (jnp.sum(weight) + 1),
    }
