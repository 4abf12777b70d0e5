"""Small groups of similar events that a background cannot explain.

No single event can be significant, since its p-value is at least 1 / (controls + 1). So groups are found in sample and
background pooled, blind to which is which. Each group's split between the two is then tested exactly, and the
significance level is shared out among the groups, mostly to those that lie furthest out.
"""

from functools import cached_property
from itertools import chain
from math import ceil, log
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from lsmjax.analysis.clusters.clarity import ODD_SIZE
from lsmjax.analysis.clusters.cluster import SATELLITE_SHARE
from lsmjax.analysis.clusters.valley import CLEAR_NATS, find_valley
from lsmjax.analysis.latent.neighbours import Mirror, Vectors, at_most, cosines, turned_toward, unit
from lsmjax.analysis.mixture.shares import binomial_interval
from lsmjax.analysis.variants.candidates import Cells, find_cells, placed
from lsmjax.analysis.variants.variant import BOUND_TAIL, FEWEST_MEMBERS, LEAST_ENRICHMENT, LEVEL
from lsmjax.models.encoder.distances import Distances

# The part of a cell that is tested, where events are clearly nearer to its centre than to the next.
_MOST_AMBIGUITY = 0.6
# The share of the significance level that goes to all groups alike.
_EVEN_SHARE = 0.2


class Group(NamedTuple):
    rows: NDArray[np.intp]  # among the sample's events
    p_value: float  # corrected for the search
    background_count: int
    false_positive_bound: float
    centre: Vectors


class GroupSearch:
    """`pooled` starts with the sample's events, of which the `ordinary` ones are known to be no variant."""

    def __init__(
        self,
        pooled: Vectors,
        passed: np.ndarray,
        ordinary: NDArray[np.bool_],
        mirror: Mirror,
        far: Distances,
        seed: int,
    ):
        self.pooled, self.events, self.mirror, self.far, self.seed = pooled, len(ordinary), mirror, far, seed
        self.ordinary = np.pad(ordinary, (0, len(pooled) - self.events))
        linear, self.whole = passed == "linear", passed != ODD_SIZE
        self.clear = linear if linear.mean() >= 0.1 else self.whole
        self.cells = find_cells(pooled, self.clear, mirror, far, seed)
        self.chance, self.ratio = self.events / len(pooled), self.events / (len(pooled) - self.events)
        self.fewest = max(FEWEST_MEMBERS, ceil(log(LEVEL) / log(self.chance)))
        self.rows = self._rows(self.cells)
        self.between = 1 - np.concatenate(list(cosines(self.cells.centres, self.cells.centres, mirror)))

    def groups(self, level_share: float) -> list[Group]:
        """Those that are significant with this share of the level."""
        found = [self._drawn(cells, p_value) for p_value, cells in self._molecules(self._significant(level_share))]
        return [group for group in found if group is not None]

    def _rows(self, cells: Cells) -> list[NDArray[np.intp]]:
        """The events within reach of each centre, the least ambiguous first."""
        order = np.lexsort((cells.ambiguity, cells.cell))
        ends = np.cumsum(np.bincount(cells.cell, minlength=len(cells.centres)))
        within = cells.distance < np.where(self.whole & ~self.clear, self.far.folded_reach, self.far.reach)
        return [rows[within[rows]] for rows in np.split(order, ends[:-1])]

    def _weights(self, cells: Cells, chosen: list[int]) -> dict[int, float]:
        weights = np.exp(cells.outlying[chosen].astype(float) / self.far.outlying)
        return dict(
            zip(chosen, _EVEN_SHARE / max(len(chosen), 1) + (1 - _EVEN_SHARE) * weights / weights.sum(), strict=True)
        )

    def _significant(self, level_share: float) -> dict[int, float]:
        """The corrected p-value of each cell that holds a variant."""
        # Fragments of a common molecule resemble each other, so only whole molecules are evidence.
        telling = self.whole & (self.cells.ambiguity < _MOST_AMBIGUITY) & (self.cells.distance < self.far.reach)
        cores = {cell: rows[telling[rows]] for cell, rows in enumerate(self.rows)}
        cores = {cell: core for cell, core in cores.items() if len(core) >= self.fewest and self._molecular(cell, core)}
        # Nothing above has seen which events are the sample's. What follows can only weaken or remove groups.
        p_values = {}
        for cell, weight in self._weights(self.cells, list(cores)).items():
            core = cores[cell][~self.ordinary[cores[cell]]]
            ours, theirs = self._split(core)
            p_value = float(bdtrc(ours - 1, len(core), self.chance) / weight / level_share)
            least = max(LEAST_ENRICHMENT * self.ratio * theirs, FEWEST_MEMBERS, self.ordinary[cores[cell]].sum())
            if p_value < LEVEL and ours >= least and self._central(cell) and not self._drifted(cell):
                p_values[cell] = p_value
        return p_values

    @cached_property
    def _regions(self) -> tuple[Cells, list[NDArray[np.intp]], dict[int, float]]:
        """Cells that the sample alone has drawn, all events in each, and each one's share of the bounds' tail."""
        clear = self.clear[: self.events]
        own = find_cells(self.pooled[: self.events], clear | ~clear.any(), self.mirror, self.far, self.seed)
        cells = Cells(own.centres, own.outlying, *placed(self.pooled, own.centres, self.mirror))
        return cells, self._rows(cells), self._weights(own, np.unique(own.cell).tolist())

    def _drawn(self, group: list[int], p_value: float) -> Group | None:
        """The group's members, and a bound on the background that would join them.

        The background must have no say in a region that it is to measure. So regions are drawn by the sample alone, and
        the bounds hold for all of them at once, wherever each is cut off: the background's share up to its k-th event
        in a region has a beta distribution.
        """
        cells, rows, weights = self._regions
        members, count, bound = list[int](), 0, 0.0
        for cell, weight in weights.items():
            core = rows[cell][(rows[cell] < self.events) & (cells.ambiguity[rows[cell]] < _MOST_AMBIGUITY)]
            if 2 * np.isin(self.cells.cell[core], group).sum() > len(core):
                inside = self._inside(cells, rows[cell][~self.ordinary[rows[cell]]])
                theirs = self._split(inside)[1]
                tail = BOUND_TAIL * weight / ((theirs + 1) * (theirs + 2))
                bound += float(binomial_interval(theirs, len(self.pooled) - self.events, tail)[1])
                members, count = [*members, *inside[inside < self.events]], count + theirs
        if len(members) < FEWEST_MEMBERS:
            return None
        return Group(np.sort(members), p_value, count, min(bound, 1), self.cells.centres[group[0]])

    def _inside(self, cells: Cells, rows: NDArray[np.intp]) -> NDArray[np.intp]:
        """A cell's events, out to where they become likelier to be background than not."""
        gain = np.cumsum([0, *np.where(rows < self.events, 1, -2 * self.ratio)])
        return rows[: max(gain.argmax(), np.sum(cells.ambiguity[rows] < _MOST_AMBIGUITY))]

    def _molecules(self, p_values: dict[int, float]) -> list[tuple[float, list[int]]]:
        """The cells of each variant, with its p-value. A common variant covers several, and has faulty copies."""
        groups: list[list[int]] = []
        for cell in sorted(p_values, key=lambda cell: -len(self.rows[cell])):
            joined = self._adjoining(cell, groups)
            groups = [group for group in groups if group not in joined]
            groups.append(sorted([cell, *chain(*joined)], key=lambda cell: -len(self.rows[cell])))
        kept = [group for group in groups if self._compact(group)]
        return sorted((min(p_values[cell] for cell in group), group) for group in kept)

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
        rows = np.concatenate([self._inside(self.cells, self.rows[cell]) for cell in group])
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
