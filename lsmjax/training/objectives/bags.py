"""Simulated bags for the MIL, with the truth about each trace."""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from pydantic import Field, PositiveInt

from lsmjax.forward.conditions import RANGES
from lsmjax.forward.draw import Ranges
from lsmjax.forward.driver import capture
from lsmjax.forward.inputs import observe
from lsmjax.forward.library import SITES, Barcode
from lsmjax.forward.platforms import each_row
from lsmjax.forward.trace import Translocation
from lsmjax.forward.truth import passing_time
from lsmjax.signal.preparation.recipe import Recipe
from lsmjax.training.config import Section

# How much of each range is left to vary within one bag. A pore is nearly fixed, and each passage is its own.
_OF_THE_RUN = (
    *("dwell_s", "label_width", "sensing_bp", "skirt_weight", "skirt_bp", "slow_weight", "slow_time"),
    *("entry_ramp", "linger", "bandwidth_hz", "snr", "noise_tilt", "strand_skirts"),
)
_FREEDOM = np.array(
    [0.25 if name in _OF_THE_RUN else 1.0 if name == "fold_position" else 0.7 for name in RANGES], np.float32
)


class Bags(Section):
    # Bags are simulated in groups. Each inner list is one bag of a group, and holds the sizes that it may have.
    sizes: tuple[Annotated[tuple[PositiveInt, ...], Field(min_length=1)], ...] = Field(
        ((2, 4, 6, 8), (8,), (8,), (12,), (16, 20), (32, 56, 56)), min_length=1
    )
    most_strangers: float = Field(0.49, ge=0, lt=0.5)
    most_folded: float = Field(0.85, ge=0, le=1)
    both_ways_share: float = Field(0.7, ge=0, le=1)  # of bags; the rest enter by one end, as a cluster's events do
    symmetric_share: float = Field(0.15, ge=0, le=1)  # of barcodes; sorting these by orientation would sort their noise
    medley_share: float = Field(0.4, ge=0, le=1)  # of bags, whose strangers are of several barcodes instead of one
    one_pore: bool = True  # whether a bag's traces share their conditions, as a run's do

    def slots(self) -> tuple[np.ndarray, np.ndarray]:
        """For each trace of a group, its bag and its place in that bag."""
        largest = [max(sizes) for sizes in self.sizes]
        return np.repeat(np.arange(len(largest)), largest), np.concatenate([np.arange(size) for size in largest])


class Passing(NamedTuple):
    """When things pass the pore, in shares of the dwell."""

    time: Float[Array, "*trace slot"]  # of each label's centre
    size: Float[Array, "*trace slot"]  # 0 for a label that is not there
    folded_part: Float[Array, "*trace"]


class Group(NamedTuple):
    traces: Float[Array, "trace sample"]
    members: Bool[Array, "bag trace"]
    barcodes: Barcode  # of each bag
    forward: Bool[Array, " trace"]
    stranger: Bool[Array, " trace"]
    passing: Passing


def simulate_group(
    key: PRNGKeyArray, own: Barcode, others: Barcode, bags: Bags, ranges: Ranges, recipe: Recipe, warp_sd: float
) -> Group:
    """A bag of each of `own`. Its strangers are the same row of `others`, or in some bags any row."""
    bag_key, run_key, slot_key, trace_key = jax.random.split(key, 4)
    count = len(bags.sizes)
    bag, place = bags.slots()
    size_draw, stranger_draw, variety_draw = jax.random.uniform(bag_key, (3, count))
    size = jnp.stack(
        [jnp.array(sizes)[(size_draw[row] * len(sizes)).astype(int)] for row, sizes in enumerate(bags.sizes)]
    )
    strangers = jnp.floor(jnp.minimum(1.1 * stranger_draw**2, 1) * bags.most_strangers * size)
    stranger = strangers[bag] > place
    source = jnp.where(variety_draw[bag] < bags.medley_share, jax.random.randint(slot_key, bag.shape, 0, count), bag)
    both = jax.tree.map(lambda ours, theirs: jnp.concatenate([ours, theirs]), own, others)
    runs = each_row(lambda key: _one_run(key, ranges, bags), jax.random.split(run_key, count))

    def one(key: PRNGKeyArray, barcode: Barcode, run: Ranges) -> tuple[Array, Array, Passing]:
        record_key, event, drawn = capture(jax.random.split(key, 3), barcode, run)
        return observe(record_key, event, drawn, recipe, warp_sd), drawn["forward_share"] > 0, _passing(event, barcode)

    traces, forward, passing = jax.vmap(one)(
        jax.random.split(trace_key, len(bag)),
        both.take(jnp.where(stranger, count + source, bag)),
        jax.tree.map(lambda array: array[bag], runs),
    )
    members = (np.arange(count)[:, None] == bag) & (place < size[bag])[None]
    return Group(traces, members, own, forward, stranger, passing)


def symmetrised(barcode: Barcode, wanted: Array, keep_middle: Array) -> Barcode:
    """If wanted, the labels of the molecule's first half and their mirror images. Slots must be in order."""
    centre, size, amplitude = (field[: SITES // 2] for field in barcode[:3])
    amplitude *= centre + 0.6 * size < 0.5
    middle = keep_middle & (amplitude[-1] == 0) & jnp.all((amplitude == 0) | (centre + 0.6 * (size + size[0]) < 0.5))
    centre, size, amplitude = jnp.append(centre, 1 - centre), jnp.tile(size, 2), jnp.tile(amplitude, 2)
    last = middle & (jnp.arange(SITES) == SITES - 1)
    mirrored = Barcode(
        jnp.where(last, 0.5, centre), jnp.where(last, size[0], size), amplitude + last, barcode.length_bp
    )
    return jax.tree.map(lambda new, old: jnp.where(wanted, new, old), mirrored, barcode)


def _one_run(key: PRNGKeyArray, ranges: Ranges, bags: Bags) -> Ranges:
    uniform = jax.random.uniform(key, (len(RANGES) + 3,))
    kind = jnp.sum(uniform[-1] >= ranges.cumulative_weight[:-1])
    bounds = jnp.asarray(ranges.bounds)[kind]
    anchor = bounds[:, :1] + uniform[:-3, None] * (bounds[:, 1:] - bounds[:, :1])
    bounds = anchor + _FREEDOM[:, None] * (bounds - anchor) if bags.one_pore else bounds
    bounds = bounds.at[RANGES.index("folded_share")].set(bags.most_folded * jnp.maximum(1.25 * uniform[-2] - 0.25, 0))
    bounds = bounds.at[RANGES.index("forward_share")].set(jnp.where(uniform[-3] < bags.both_ways_share, 0.5, 1.0))
    return Ranges(bounds[None], jnp.asarray(ranges.log_density)[kind][None], jnp.ones(1))


def _passing(event: Translocation, barcode: Barcode) -> Passing:
    slots = len(barcode.centre)
    time = passing_time(event.passage, (event.start + event.size / 2)[:slots])
    return Passing(time, barcode.size * (event.height[:slots] > 0), event.passage.folded_part)
