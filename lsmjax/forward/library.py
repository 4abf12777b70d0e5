"""Barcodes as arrays: users' designs, and random ones to train on."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from lsmjax.forward.platforms import each_row
from lsmjax.molecules.barcode import BIN_BP, N_BINS, SCAFFOLD_BP, Design, Label

SITES = 10
# No random label has a size in this range, so that a 270 bp label tests what the models have never seen.
UNSEEN_SIZES_BP = (255.0, 285.0)
SCAFFOLDS_BP, SIZES_BP = (2000.0, 50_000.0), (30.0, 600.0)
_NARROWEST = 0.002  # of the length: half a sample of a network's input


class Barcode(NamedTuple):
    """Labels as shares of the length, in a fixed number of slots. `take(index)` picks barcodes from a batch.

    Args:
        centre: (..., slot): each label's middle, from 0 to 1.
        size: (..., slot): its extent.
        amplitude: (..., slot): its height, relative to a dumbbell label's. An empty slot has 0.
        length_bp: (...,): the molecule's length.
    """

    centre: Float[Array, "*batch slot"]
    size: Float[Array, "*batch slot"]
    amplitude: Float[Array, "*batch slot"]
    length_bp: Float[Array, "*batch"]

    def take(self, index: Array | np.ndarray | int) -> "Barcode":
        return Barcode(*(field[index] for field in self))

    def mirrored(self, where: Array | bool = True) -> "Barcode":
        return self._replace(centre=jnp.where(jnp.expand_dims(where, -1), 1 - self.centre, self.centre))

    def bins(self) -> Float[Array, "*batch bin"]:
        """The share of each bin that a label covers, as `Design.bins` gives it."""
        low = jnp.arange(N_BINS) / N_BINS
        start, end = (self.centre - self.size / 2)[..., None], (self.centre + self.size / 2)[..., None]
        overlap = jnp.maximum(jnp.minimum(low + 1 / N_BINS, end) - jnp.maximum(low, start), 0)
        return jnp.minimum(N_BINS * jnp.sum(overlap * (self.amplitude[..., None] > 0), axis=-2), 1)


def as_barcodes(designs: Sequence[Design]) -> Barcode:
    """The designs stacked, as NumPy arrays. Slots come in tens, so that most sets share one compilation."""
    slots = SITES * max(1, -(-max(len(design.labels) for design in designs) // SITES))
    table = np.zeros((3, len(designs), slots), np.float32)
    table[0], table[1] = 0.5, 0.02
    for row, design in enumerate(designs):
        for slot, label in enumerate(design.labels):
            table[:, row, slot] = label.centre_bp / design.length_bp, label.size_bp / design.length_bp, label.amplitude
    return Barcode(*table, np.array([design.length_bp for design in designs], np.float32))  # type: ignore[call-arg,arg-type]


def fixed_library(count: int, sizes_bp: Sequence[float], seed: int, most_labels: int = 8) -> list[Design]:
    """Distinct barcodes on the 30 bp grid, none the mirror image of another, with labels that do not touch."""
    rng = np.random.default_rng(seed)
    designs: list[Design] = []
    seen: set[tuple[tuple[int, int], ...]] = set()
    while len(designs) < count:
        widths = np.round(rng.choice(sizes_bp, rng.integers(1, most_labels + 1)) / BIN_BP).astype(int)
        spare = N_BINS - 1 - widths.sum()
        if spare <= len(widths):
            continue
        starts = np.sort(rng.choice(np.arange(1, spare), len(widths), replace=False)) + np.cumsum(widths) - widths
        spans = tuple(zip(starts.tolist(), (starts + widths).tolist(), strict=True))
        if spans not in seen:
            seen |= {spans, tuple((N_BINS - end, N_BINS - start) for start, end in reversed(spans))}
            labels = tuple(Label((start + end) * BIN_BP / 2, (end - start) * BIN_BP) for start, end in spans)
            designs.append(Design(f"barcode{len(designs)}", SCAFFOLD_BP, labels))
    return designs


def random_family(key: PRNGKeyArray, members: int, other_scaffolds: float = 0.0) -> Barcode:
    """Barcodes that share a set of sites, as the members of a real code do, and so are hard to tell apart.

    They differ in which sites they fill, and in some families in size, amplitude or a label's place. A share
    `other_scaffolds` of the families have any length in `SCAFFOLDS_BP`, and labels of any size in `SIZES_BP`.
    """
    family_key, site_key, member_key, scaffold_key = jax.random.split(key, 4)
    family = iter(jax.random.uniform(family_key, (14,)))
    site = iter(jax.random.uniform(site_key, (3, SITES)))

    count = jnp.floor(1 + SITES * next(family) ** 0.9)
    used = jnp.arange(SITES) < count
    span = jnp.where(next(family) < 0.45, 0.2 + 0.45 * next(family), 0.62 + 0.32 * next(family))
    span = jnp.maximum(span, 0.04 * count)
    gaps = jnp.where(next(family) < 0.4, 1 + 0.2 * next(site), 0.45 - jnp.log(1 - 0.99 * next(site))) * used
    along = jnp.cumsum(gaps) - gaps[0]
    along = jnp.where(count > 1, along / jnp.maximum(along[-1], 1e-6), next(family))
    sites = 0.03 + (0.94 - span) * next(family) + span * along
    # Most labels are 110 to 400 bp.
    place = jnp.where(next(family) < 0.65, next(family), next(site))
    sizes_bp = jnp.where(next(family) < 0.92, log_uniform((110, 400), place), log_uniform((40, 600), place))
    moves, resizes, fills, weakens = family
    other, stretch = jax.random.uniform(scaffold_key, (2,))
    length_bp = jnp.where(other < other_scaffolds, log_uniform(SCAFFOLDS_BP, stretch), SCAFFOLD_BP)
    smallest_bp = jnp.maximum(SIZES_BP[0], _NARROWEST * length_bp)
    sizes_bp = jnp.where(other < other_scaffolds, log_uniform((smallest_bp, SIZES_BP[1]), place), sizes_bp)

    def member(uniform: Float[Array, "6 site"]) -> Barcode:
        moved = (moves < 0.25) & (uniform[0] < 1.5 / (count + 1))
        centre = jnp.clip(sites + moved * 0.16 * (uniform[1] - 0.5), 0.03, 0.97)
        change = jnp.where(resizes < 0.35, uniform[2, 0], jnp.where(resizes < 0.45, uniform[2], 0.5))
        filled = used & (uniform[3] < 0.5 + 0.65 * fills)
        amplitude = filled * jnp.where((weakens < 0.15) & (uniform[4] < 0.5), 0.25 + 0.5 * uniform[5], 1.0)
        return _fitted(centre, sizes_bp * jnp.exp(0.9 * (change - 0.5)), amplitude, length_bp)

    return each_row(member, jax.random.uniform(member_key, (members, 6, SITES)))


def log_uniform(bounds: tuple[Array | float, float], uniform: Array) -> Array:
    low, high = bounds
    return low * (high / low) ** uniform


def _fitted(centre: Array, size_bp: Array, amplitude: Array, length_bp: Array) -> Barcode:
    """The labels shrunk to clear each other and the ends, and moved out of the unseen sizes."""
    centre, size_bp, amplitude = jax.lax.sort((jnp.where(amplitude > 0, centre, 2.0), size_bp, amplitude))
    gaps = jnp.diff(centre, prepend=-1.0, append=4.0)
    centre = jnp.where(amplitude > 0, centre, 0.5)
    room = jnp.minimum(0.85 * jnp.minimum(gaps[:-1], gaps[1:]), 2 * jnp.minimum(centre, 1 - centre))
    size_bp = jnp.minimum(size_bp, length_bp * room)
    low_bp, high_bp = UNSEEN_SIZES_BP
    unseen = (size_bp >= low_bp - 1) & (size_bp <= high_bp + 1)
    size_bp = jnp.maximum(size_bp + unseen * jnp.where(size_bp < (low_bp + high_bp) / 2, -18, 18), BIN_BP)
    return Barcode(centre, size_bp / length_bp, amplitude, length_bp)
