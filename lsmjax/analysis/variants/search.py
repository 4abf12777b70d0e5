"""Small groups of similar events that a background cannot explain.

No single event can be significant, since its p-value is at least 1 / (controls + 1). So groups are found in sample and
background pooled, blind to which is which. Each group's split between the two is then tested exactly, and the
significance level is shared out among the groups, mostly to those that lie furthest out.
"""

from dataclasses import dataclass
from itertools import chain
from math import ceil, log
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from lsmjax.analysis.clusters.clarity import ODD_SIZE
from lsmjax.analysis.clusters.cluster import SATELLITE_SHARE
from lsmjax.analysis.clusters.valley import CLEAR_NATS, find_valley
from lsmjax.analysis.latent.neighbours import Mirror, Vectors, at_most, cosines, turned_toward, unit, usable_rows
from lsmjax.analysis.mixture.shares import binomial_interval, counted_share
from lsmjax.analysis.variants.candidates import find_cells
from lsmjax.models.encoder.distances import USUAL, Distances

LEVEL = 0.05
FEWEST_MEMBERS = 5
FEWEST_EVENTS = 20

# The part of a cell that is tested, where events are clearly nearer to its centre than to the next.
_MOST_AMBIGUITY = 0.6
# The share of the significance level that goes to all groups alike.
_EVEN_SHARE = 0.2
# Pores differ, so however many events there are, a group must be this many times commoner than in the background.
_LEAST_ENRICHMENT = 2.0
# The factor by which a simulation may understate how common a fault is.
_SIMULATION_ERROR = 2.0


class Background(NamedTuple):
    """Embeddings of events with no variant among them. `simulated` ones are trusted less than a measured control."""

    embeddings: Vectors
    conformation: NDArray[np.str_] | None = None
    simulated: bool = False


@dataclass(frozen=True, eq=False)
class Variant:
    """`rows` are its events. At 95%, at most `false_positive_bound` of the background lands where they do."""

    rows: NDArray[np.intp]
    fraction: float
    low: float
    high: float
    control_count: int
    p_value: float  # corrected for the search
    false_positive_bound: float
    centre: Vectors

    def as_dict(self) -> dict[str, Any]:
        """Its entry in summary.json, but for the consensus."""
        keys = ("fraction", "low", "high", "control_count", "p_value", "false_positive_bound")
        return {"count": len(self.rows), **{key: getattr(self, key) for key in keys}}


@dataclass(frozen=True, eq=False)
class Variants:
    """`found` is in order of significance, and `label` gives each event's place in it, or -1."""

    found: tuple[Variant, ...]
    label: NDArray[np.intp]
    background_events: int
    fewest_detectable: int | None  # no smaller group could have been significant; None if there was no search
    warnings: tuple[str, ...] = ()


def find_variants(
    embeddings: Vectors,
    background: Background,
    mirror: Mirror,
    conformation: NDArray[np.str_] | None = None,
    *,
    far: Distances = USUAL,
    seed: int = 0,
) -> Variants:
    """The variants with p below 0.05. A row of NaN, in the sample or the background, is a rejected event."""
    ours, theirs = usable_rows(embeddings), usable_rows(background.embeddings)
    label = np.full(len(embeddings), -1)
    if min(len(ours), len(theirs)) < FEWEST_EVENTS:
        what, count = ("sample", len(ours)) if len(ours) < FEWEST_EVENTS else ("control", len(theirs))
        warning = (
            f"The {what} is too small to look for variants: it has {count} usable event{'s' * (count != 1)}, and that "
            f"takes at least {FEWEST_EVENTS}. A rare variant takes thousands."
        )
        return Variants((), label, len(theirs), None, (warning,))

    pooled = np.concatenate([embeddings[ours], background.embeddings[theirs]])
    passed = np.full(len(pooled), "linear")
    if conformation is not None and background.conformation is not None:
        passed = np.concatenate([conformation[ours], background.conformation[theirs]])
    odds = len(ours) / len(theirs) * (_SIMULATION_ERROR if background.simulated else 1)
    search = _Search(pooled, passed, len(ours), odds / (1 + odds), mirror, far, seed)

    found: list[Variant] = []
    for p_value, cells in search.molecules(search.significant()):
        members = search.members(cells)
        rows, control_count = ours[members[members < len(ours)]], int(np.sum(members >= len(ours)))
        bound = float(binomial_interval(control_count, len(theirs), LEVEL)[1])
        share = counted_share(len(rows), len(ours))
        # Some of its events may be background, which only the lower end can allow for.
        low = max(share.low - control_count / len(theirs), 0.0)
        label[rows] = len(found)
        centre = search.cells.centres[cells[0]]
        found.append(Variant(rows, share.fraction, low, share.high, control_count, p_value, bound, centre))
    warnings = () if background.simulated else _control_warnings(search.fewest, len(ours), len(theirs), found)
    return Variants(tuple(found), label, len(theirs), search.fewest, warnings)


def _control_warnings(fewest: int, events: int, controls: int, found: list[Variant]) -> tuple[str, ...]:
    warnings = [
        f"The control is too small to rule out that variant {number} is background: its {controls:,} events bound the "
        f"false-positive rate at {variant.false_positive_bound:.2%}, and the variant's share is {variant.fraction:.2%}."
        for number, variant in enumerate(found)
        if variant.false_positive_bound >= variant.fraction
    ]
    if controls < events and fewest > 0.005 * events and fewest > 2 * FEWEST_MEMBERS:
        warnings.append(
            f"The control is too small to show a rare variant: with {controls:,} control events, no group of fewer "
            f"than {fewest:,} events ({min(fewest / events, 1):.1%} of the sample) can be significant. Record more."
        )
    return tuple(warnings)


class _Search:
    """`pooled` starts with the sample's `events`, which are a `chance` share of any group that is no variant."""

    def __init__(
        self, pooled: Vectors, passed: np.ndarray, events: int, chance: float, mirror: Mirror, far: Distances, seed: int
    ):
        self.pooled, self.events, self.chance, self.mirror, self.far = pooled, events, chance, mirror, far
        linear, self.whole = passed == "linear", passed != ODD_SIZE
        self.clear = linear if linear.mean() >= 0.1 else self.whole
        self.cells = cells = find_cells(pooled, self.clear, mirror, far, seed)
        self.ratio = events / (len(pooled) - events)
        self.fewest = max(FEWEST_MEMBERS, ceil(log(LEVEL) / log(chance)))
        order = np.argsort(cells.cell, kind="stable")
        ends = np.cumsum(np.bincount(cells.cell, minlength=len(cells.centres)))
        within = cells.distance < np.where(self.whole & ~self.clear, far.folded_reach, far.reach)
        self.rows = [rows[within[rows]] for rows in np.split(order, ends[:-1])]
        self.between = 1 - np.concatenate(list(cosines(cells.centres, cells.centres, mirror)))

    def significant(self) -> dict[int, float]:
        """The corrected p-value of each cell that holds a variant."""
        # Fragments of a common molecule resemble each other, so only whole molecules are evidence.
        telling = self.whole & (self.cells.ambiguity < _MOST_AMBIGUITY) & (self.cells.distance < self.far.reach)
        cores = {cell: rows[telling[rows]] for cell, rows in enumerate(self.rows)}
        cores = {cell: core for cell, core in cores.items() if len(core) >= self.fewest and self._molecular(cell, core)}
        if not cores:
            return {}
        weights = np.exp(self.cells.outlying[list(cores)].astype(float) / self.far.outlying)
        weights = _EVEN_SHARE / len(cores) + (1 - _EVEN_SHARE) * weights / weights.sum()
        # Nothing above has seen which events are the sample's. What follows can only remove groups.
        p_values = {}
        for (cell, core), weight in zip(cores.items(), weights, strict=True):
            ours, theirs = self._split(core)
            p_value = float(bdtrc(ours - 1, len(core), self.chance) / weight)
            enriched = ours >= max(_LEAST_ENRICHMENT * self.chance / (1 - self.chance) * theirs, FEWEST_MEMBERS)
            if p_value < LEVEL and enriched and self._central(cell) and not self._drifted(cell):
                p_values[cell] = p_value
        return p_values

    def molecules(self, p_values: dict[int, float]) -> list[tuple[float, list[int]]]:
        """The cells of each variant, with its p-value. A common variant covers several, and has faulty copies."""
        groups: list[list[int]] = []
        for cell in sorted(p_values, key=lambda cell: -len(self.rows[cell])):
            joined = self._adjoining(cell, groups)
            groups = [group for group in groups if group not in joined]
            groups.append(sorted([cell, *chain(*joined)], key=lambda cell: -len(self.rows[cell])))
        kept = [group for group in groups if self._compact(group)]
        return sorted((min(p_values[cell] for cell in group), group) for group in kept)

    def members(self, group: list[int]) -> NDArray[np.intp]:
        """Each cell's events, out to where they become likelier to be background than not."""
        members = []
        for cell in group:
            rows = self.rows[cell][np.argsort(self.cells.ambiguity[self.rows[cell]], kind="stable")]
            gain = np.cumsum(np.where(rows < self.events, 1, -2 * self.ratio))
            members.append(rows[: max(gain.argmax() + 1, np.sum(self.cells.ambiguity[rows] < _MOST_AMBIGUITY))])
        return np.sort(np.concatenate(members))

    def _adjoining(self, cell: int, groups: list[list[int]]) -> list[list[int]]:
        """The group of which the cell is a faulty copy, or else all those that no valley parts from it."""
        borders = [(group[self.between[cell, group].argmin()], group) for group in groups]
        borders = sorted(borders, key=lambda border: self.between[cell, border[0]])
        borders = [(near, group) for near, group in borders if self.between[cell, near] < self.far.satellite]
        for _, group in borders:
            if len(self.rows[cell]) < SATELLITE_SHARE * sum(len(self.rows[other]) for other in group):
                return [group]
        return [group for near, group in borders if not self._apart(cell, near)]

    def _split(self, rows: NDArray[np.intp]) -> tuple[int, int]:
        return int(np.sum(rows < self.events)), int(np.sum(rows >= self.events))

    def _molecular(self, cell: int, core: NDArray[np.intp]) -> bool:
        """A molecule passes unfolded now and then, and those events are alike. Folds, knots and junk are not so."""
        clear = core[self.clear[core]]
        if len(clear) < max(2, self.clear.mean() * len(core) / 3):
            return False
        return bool(np.median(self.cells.distance[clear]) * len(clear) / (len(clear) - 1) < self.far.tight_variant)

    def _drifted(self, cell: int) -> bool:
        """Whether the cell is where the sample keeps a molecule that the background keeps just beside it."""
        ours = self._split(self.rows[cell])[0]
        for other in np.flatnonzero(self.between[cell] < self.far.drift):
            ours_there, theirs_there = self._split(self.rows[other])
            if other != cell and 2 * ours_there < self.ratio * theirs_there > ours / 2 and ours > ours_there:
                return True
        return False

    def _central(self, cell: int) -> bool:
        """Whether the excess lies about the cell's centre. If it is along a border, it is the edge of a neighbour."""
        rows = self.rows[cell][self.clear[self.rows[cell]]]
        excess = np.where(rows < self.events, 1, -self.ratio)
        return bool(excess[self.cells.ambiguity[rows] < _MOST_AMBIGUITY].sum() > 0.5 * excess.sum())

    def _compact(self, group: list[int]) -> bool:
        """Stray dips at every place along a molecule make a long smear, which is tight only piece by piece."""
        rows = self.members(group)
        points = turned_toward(self.pooled[rows[self.clear[rows]]], self.cells.centres[group[0]], self.mirror)
        return bool(np.median(1 - points @ unit(points.mean(axis=0))) < self.far.tight_variant)

    def _apart(self, ours: int, theirs: int) -> bool:
        rows = np.concatenate([self.rows[ours], self.rows[theirs]])
        kept = at_most(np.flatnonzero(self.clear[rows]), 20000, 0)
        first, second = self.cells.centres[[ours, theirs]]
        second = turned_toward(second[None], first, self.mirror)[0]
        is_second = kept >= len(self.rows[ours])
        points = self.pooled[rows[kept]]
        facing = [turned_toward(points, centre, self.mirror) for centre in (first, second)]
        return find_valley(np.where(is_second[:, None], *facing[::-1]), is_second, kept).nats >= CLEAR_NATS
