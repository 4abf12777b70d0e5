"""Training the tracer: its config, barcodes and loss."""

from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import optax
from flax import nnx
from jaxtyping import Array, PRNGKeyArray, Scalar
from pydantic import Field, PositiveFloat, model_validator

from lsmjax.forward.draw import Ranges, as_ranges, draw
from lsmjax.forward.library import SCAFFOLDS_BP, SIZES_BP, Barcode, log_uniform
from lsmjax.forward.truth import Annotated, annotated_event
from lsmjax.models.tracer.network import LEADING_FOLD, OPEN, SINGLE, TRAILING_FOLD, Tracer, TracerConfig, Tracks, reach
from lsmjax.molecules.barcode import SCAFFOLD_BP
from lsmjax.training.config import RunConfig, Section

# A group has this many events at the recipe's resolution, and one that is finer and may be crowded.
_USUAL, _FINER = 7, 3
_LABELS, _FINE_LABELS = 12, 36
# A code has up to this many places at the recipe's resolution, which lie this many samples apart.
_CODE_PLACES, _CODE_PITCH = 22, (9.0, 24.0)
_LONG_BP, _FAINT, _PROTEIN, _PROTEIN_BP = (30_000.0, 55_000.0), (0.1, 0.75), (2.0, 7.0), (40.0, 200.0)
# Peaks cover a small part of an event, and matter most.
_PEAK_WEIGHT, _MARK_WEIGHT = 4.0, 0.06

Group = tuple[Annotated, Annotated]


class Molecules(Section):
    """The random molecules to train on. Most are near the usual ones, and the rest anywhere in these ranges."""

    length_bp: tuple[PositiveFloat, PositiveFloat] = SCAFFOLDS_BP
    size_bp: tuple[PositiveFloat, PositiveFloat] = SIZES_BP
    amplitude: tuple[PositiveFloat, PositiveFloat] = (0.25, 3.0)
    usual_share: float = Field(0.6, ge=0, le=1)
    code_share: float = Field(0.0, ge=0, le=1)  # close, even places, of which some are empty
    faint_share: float = Field(0.0, ge=0, le=1)  # molecules with faint peaks, as some empty sites show
    protein_share: float = Field(0.0, ge=0, le=1)  # molecules with narrow labels of several levels
    long_share: float = Field(0.0, ge=0, le=1)  # of the finer events: molecules about as long as phage λ


class SpecialPore(Section):
    """A share of the events, in one of the simulator's two kinds of pore with some of its ranges replaced."""

    like: Literal["sin", "nanopipette"]
    share: float = Field(gt=0, le=1)
    ranges: dict[str, Any]


class TracerRun(RunConfig):
    architecture: TracerConfig = TracerConfig()
    molecules: Molecules = Molecules()
    special_pores: tuple[SpecialPore, ...] = ()

    def ranges(self) -> Ranges:
        simulator, shares = self.simulator, [pore.share for pore in self.special_pores]
        special = [getattr(simulator, pore.like).pin(**pore.ranges) for pore in self.special_pores]
        usual = [(1 - sum(shares)) * share for share in (1 - simulator.nanopipette_share, simulator.nanopipette_share)]
        return as_ranges([simulator.sin, simulator.nanopipette, *special], usual + shares)

    @model_validator(mode="after")
    def _check(self) -> "TracerRun":
        if self.preprocessing.method != "resample" or self.preprocessing.samples % 32:
            raise ValueError("the tracer needs preprocessing.method 'resample', and samples in multiples of 32")
        if self.simulator.warp_sd or self.devices.rematerialise:
            raise ValueError("simulator.warp_sd and devices.rematerialise do not apply to the tracer: leave them out")
        if sum(pore.share for pore in self.special_pores) > 1:
            raise ValueError("the shares of special_pores add up to more than 1")
        self.ranges()  # checks the special pores
        return self


def random_molecule(key: PRNGKeyArray, settings: Molecules, samples: int, fine: bool) -> Barcode:
    """Labels that are alike or not, evenly spaced or not, and at least about a sample wide."""
    most = _FINE_LABELS if fine else _LABELS
    slots = max(most, _CODE_PLACES) if settings.code_share else most
    whole_key, label_key = jax.random.split(key)
    whole, label = iter(jax.random.uniform(whole_key, (23,))), iter(jax.random.uniform(label_key, (10, slots)))

    def mostly(usual: Array | float, bounds: tuple[float, float]) -> Array:
        return jnp.where(next(whole) < settings.usual_share, usual, log_uniform(bounds, next(whole)))

    def varied(shared: Array, bounds: tuple[float, float]) -> Array:
        return jnp.where((next(whole) < 0.3) & (next(label) < 0.5), log_uniform(bounds, next(label)), shared)

    length_bp = mostly(SCAFFOLD_BP, settings.length_bp)
    size_bp = varied(mostly(log_uniform((100, 350), next(whole)), settings.size_bp), settings.size_bp)
    amplitude = varied(mostly(1.0, settings.amplitude), settings.amplitude)
    count = jnp.floor((most + 1) * (0.05 + 0.95 * next(whole) ** 1.5))
    used = jnp.arange(slots) < count
    span = jnp.clip(0.2 + next(whole), 0.8 * count / most, 0.97)
    gaps = jnp.where(next(whole) < 0.35, 1 + 0.2 * next(label), 0.5 - jnp.log(1 - 0.99 * next(label))) * used
    gaps *= span / jnp.maximum(gaps.sum(), 1e-6)
    offset = next(whole)

    code = next(whole) < settings.code_share
    pitch = log_uniform(_CODE_PITCH, next(whole)) / samples * (0.85 + 0.3 * next(label))
    places = jnp.where(next(whole) < 0.55, 3 + 4 * next(whole), slots)
    placed = (jnp.arange(slots) < places) & (jnp.cumsum(pitch) < 0.97)
    gaps = jnp.where(code, pitch * placed, gaps)
    used = jnp.where(code, placed & (next(label) < 0.5 + 0.7 * next(whole)), used)
    centre = 0.015 + (0.97 - gaps.sum()) * offset + jnp.cumsum(gaps) - gaps / 2

    which, strength = next(label), next(label)
    faint = (next(whole) < settings.faint_share) & (which < 0.3)
    protein = (next(whole) < settings.protein_share) & (which > 0.75)
    amplitude = jnp.select(
        [faint, protein], [log_uniform(_FAINT, strength), log_uniform(_PROTEIN, strength)], amplitude
    )
    size_bp = jnp.where(protein, log_uniform(_PROTEIN_BP, 4 * (1 - which)), size_bp)
    if fine:
        length_bp = jnp.where(next(whole) < settings.long_share, log_uniform(_LONG_BP, next(whole)), length_bp)
    size = jnp.minimum(jnp.maximum(size_bp / length_bp, 1 / samples), jnp.minimum(0.7 * gaps, 0.2))
    return Barcode(jnp.where(used, centre, 0.5), jnp.where(used, size, 0.02), amplitude * used, length_bp)


class TracerObjective:
    kind = "tracer"
    group_size = _USUAL + 1

    def __init__(self, config: TracerRun):
        self.config = config
        self._ranges = config.ranges()

    def build(self, rngs: nnx.Rngs) -> Tracer:
        return Tracer(self.config.architecture, rngs, self.config.devices.precision)

    def group(self, key: PRNGKeyArray, validation: Array) -> Group:
        keys = jax.random.split(key, self.group_size)
        usual = jax.vmap(partial(self.event, finer=1))(keys[1:])
        return usual, jax.vmap(partial(self.event, finer=_FINER))(keys[:1])

    def event(self, key: PRNGKeyArray, finer: int) -> Annotated:
        samples = finer * self.config.preprocessing.samples
        molecule_key, draw_key, event_key = jax.random.split(key, 3)
        barcode = random_molecule(molecule_key, self.config.molecules, samples, finer > 1)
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
