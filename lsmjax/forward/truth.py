"""A simulated event with the truth about every sample: which strands are in the pore, and where the peaks are."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import erf
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from lsmjax.forward.conformation import Passage
from lsmjax.forward.draw import Draw
from lsmjax.forward.library import Barcode
from lsmjax.forward.trace import Translocation, render, translocate

# A four-pole Bessel filter's delay, and the width at half height of its response, times its bandwidth.
_DELAY, _RESPONSE_WIDTH = 0.336, 0.33
_LOOPS, _LOOP_HEIGHT = 5, 3.0


class Peaks(NamedTuple):
    """For each label, knot or stray bump, the peak that it is part of. Times are in samples."""

    centre: Float[Array, " box"]
    width: Float[Array, " box"]  # area over height
    height: Float[Array, " box"]  # in dsDNA levels
    labels: Float[Array, " box"]  # how many make the peak; 0 for an empty slot
    blur: Scalar  # the full width at half height of the response of pore and amplifier


class Annotated(NamedTuple):
    trace: Float[Array, " sample"]
    inside: Bool[Array, " sample"]
    leading_fold: Bool[Array, " sample"]
    trailing_fold: Bool[Array, " sample"]
    peaks: Peaks


def annotated_event(key: PRNGKeyArray, barcode: Barcode, drawn: Draw, samples: int, fill: float) -> Annotated:
    """An event that fills about `fill` of the window, in dsDNA levels, as preprocessing would stretch it."""
    event_key, noise_key, window_key, coil_key = jax.random.split(key, 4)
    event = translocate(event_key, barcode, drawn)
    error = jax.random.normal(window_key, (4,))
    # Edges are found to about a hundredth of the dwell, and now and then much worse.
    start, end = samples * (jnp.array([0.5 - fill / 2, 0.5 + fill / 2]) + 0.005 * error[:2] * jnp.exp(0.6 * error[2]))
    dwell, lead = end - start, samples // 8
    period_s = event.dwell_s / dwell
    delay = _DELAY / (drawn["bandwidth_hz"] * period_s)
    trace = render(
        noise_key, _with_loops(coil_key, event, drawn), drawn, samples + 2 * lead, lead + start - delay, period_s
    )
    trace = (trace[lead:-lead] - trace[lead // 4 : lead].mean()) * drawn["level_error"]

    time = (jnp.arange(samples) + 0.5 - start) / dwell
    inside = (time > 0) & (time < 1)
    leading = inside & (time < event.passage.folded_part)
    trailing = inside & ~leading & (event.height[-1] > 0) & (time > passing_time(event.passage, event.start[-1:])[0])
    peaks = _peaks(event, drawn, dwell, period_s)
    return Annotated(trace, inside, leading, trailing, peaks._replace(centre=start + peaks.centre))


def _with_loops(key: PRNGKeyArray, event: Translocation, drawn: Draw) -> Translocation:
    """Loops of DNA near the pore's mouth raise the blockade a little, briefly or for long. They are no labels.

    They are as strong as the plateau's wander, which has the same cause.
    """
    start, size, strength = jax.random.uniform(key, (3, _LOOPS))
    height = -_LOOP_HEIGHT * drawn["wander"] * jnp.log(jnp.minimum(1e-2 + 2 * strength, 1))
    size = 0.008 * 30**size
    loops = (start * (1 - size), size, height)
    start, size, height = map(jnp.concatenate, zip(loops, (event.start, event.size, event.height), strict=True))
    return event._replace(start=start, size=size, height=height)


def passing_time(way: Passage, position: Float[Array, " place"]) -> Float[Array, " place"]:
    """When each place on the molecule passes, on whichever strand it is, as a share of the dwell."""
    strand = jnp.where(position[:, None] >= way.fold, way.long_strand, way.short_strand)
    clock = jnp.clip((jnp.abs(position - way.fold)[:, None] - strand[:, :-1]) / jnp.diff(strand), 0, 1).mean(axis=1)
    return (clock + (way.slowdown - 1) * jnp.minimum(clock, way.fold_time)) / (1 + way.fold_time * (way.slowdown - 1))


def _peaks(event: Translocation, drawn: Draw, dwell: Scalar, period_s: Scalar) -> Peaks:
    # The last box is the hairpin at the trailing end, which is a fold and no peak.
    low, size, height = event.start[:-1], event.size[:-1], event.height[:-1]
    height = height.at[-2].multiply(1 - drawn["double_fold_share"] * (1 - drawn["ring_share"]))  # nor is a double fold
    first, last = (dwell * passing_time(event.passage, edge) for edge in (low, low + size))
    on_tip = (low < event.passage.fold) & (low + size > event.passage.fold)
    early, late = jnp.where(on_tip, 0, jnp.minimum(first, last)), jnp.maximum(first, last)
    centre, width = (early + late) / 2, jnp.maximum(late - early, 1e-3)

    # A box under a Gaussian blur keeps this share of its height. Skirts and the slow response take more.
    samples_per_bp = dwell / event.passage.duration / event.length_bp
    filter_width = _RESPONSE_WIDTH / (drawn["bandwidth_hz"] * period_s)
    blur = jnp.sqrt((drawn["sensing_bp"] * samples_per_bp) ** 2 + filter_width**2 + 1)
    kept = erf(0.833 * width / blur)
    skirts = 1 - drawn["skirt_weight"] * jnp.exp(-width / (2 * drawn["skirt_bp"] * samples_per_bp))
    slow = 1 - drawn["slow_weight"] * jnp.exp(-width / (2 * drawn["slow_time"] * dwell))
    strands = jnp.where(on_tip, 1 + jnp.minimum(first, last) / width, 1.0)
    strands = jnp.where(low + size <= event.passage.fold, drawn["strand_level"], strands)
    height, width = height * kept * skirts * slow * strands * drawn["level_error"], width / kept

    there = height > 0
    together = there & (jnp.abs(centre[:, None] - centre) < 0.7 + 0.3 * (width[:, None] + width))
    area = together * height * width + 1e-9 * jnp.eye(len(low))
    summed = (together * height).sum(axis=1) + 1e-9
    middle = (area * centre).sum(axis=1) / area.sum(axis=1)
    return Peaks(middle, area.sum(axis=1) / summed, summed, there * together.sum(axis=1), blur)
