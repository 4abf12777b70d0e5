"""Parting embeddings into populations: cut them into many pieces, then join all that no valley separates.

Every event takes part twice, as it is and as its mirror image, so a molecule's two orientations are one population.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.clusters.valley import CLEAR_NATS, find_valley, principal_scores
from lsmjax.analysis.latent.neighbours import Vectors, unit
from lsmjax.models.encoder.distances import Distances

_AXES = 40
_PIECE_EVENTS = 12
_MOST_PIECES = 160
_NEIGHBOURS = 3
_FEWEST_TO_SPLIT = 60
# A faint valley is enough between halves that lie this far apart for their spread, as those of one cloud seldom do.
_FAINT_NATS, _DISTINCT = 0.3, 0.72


@dataclass(frozen=True, eq=False)
class Population:
    """Rows of the doubled points that face the same way. A symmetric population holds both rows of each event."""

    rows: NDArray[np.intp]
    symmetric: bool

    @property
    def events(self) -> int:
        return len(self.rows) // (1 + self.symmetric)


def find_populations(doubled: Vectors, far: Distances, seed: int = 0) -> list[Population]:
    """`doubled` holds N embeddings, and then their N mirror images."""
    search = _Search(doubled, far, seed)
    joined = search.join(search.pieces())
    return [part for population in joined for part in search.split(population)]


class _Search:
    def __init__(self, doubled: Vectors, far: Distances, seed: int):
        self.doubled, self.far, self.seed = doubled, far, seed
        self.events = len(doubled) // 2
        self.scores = principal_scores(doubled, _AXES).astype(np.float32)

    def other_way(self, rows: NDArray[np.intp]) -> NDArray[np.intp]:
        return (rows + self.events) % (2 * self.events)

    def centre(self, rows: NDArray[np.intp]) -> Vectors:
        return unit(self.doubled[rows].mean(axis=0))

    def pieces(self) -> list[Population]:
        """k-means on the sphere, in which each event faces the way that suits it better."""
        rng = np.random.default_rng(self.seed)
        chosen, distance = [], np.ones(self.events)
        for _ in range(int(np.clip(self.events // _PIECE_EVENTS, 1, _MOST_PIECES))):
            chosen.append(rng.choice(self.events, p=distance / distance.sum()))
            cosine = (self.doubled @ self.doubled[chosen[-1]]).reshape(2, -1).max(axis=0)
            distance = np.minimum(distance, np.maximum(1 - cosine, 1e-6))
        centres = self.doubled[chosen]
        for _ in range(6):
            cosine = np.hstack(np.split(self.doubled @ centres.T, 2))
            turned, piece = np.divmod(cosine.argmax(axis=1), len(centres))
            rows = np.arange(self.events) + self.events * turned
            members = [rows[piece == number] for number in np.unique(piece)]
            centres = np.stack([self.centre(part) for part in members])
        return [Population(part, False) for part in members]

    def join(self, pieces: list[Population]) -> list[Population]:
        """Join neighbours, nearest first, until each has been tested against its nearest few and found apart."""
        numbers = count(len(pieces))
        live = dict(enumerate(pieces))
        centres = {key: self._both_centres(piece) for key, piece in live.items()}
        apart: set[tuple[int, int, bool]] = set()
        while pairs := [pair for pair in _near_pairs(live, centres) if pair not in apart]:
            for first, second, turned in pairs:
                ours, theirs = live[first].rows, self.other_way(live[second].rows) if turned else live[second].rows
                if self._parted(ours, theirs):
                    apart.add((first, second, turned))
                    continue
                key = next(numbers)
                live[key] = self._joined(live[first], replace(live[second], rows=theirs))
                centres[key] = self._both_centres(live[key])
                for gone in {first, second}:
                    del live[gone], centres[gone]
                # Begin again, or a piece would meet a stranger before it has met its own grown kin.
                break
        return list(live.values())

    def split(self, population: Population) -> list[Population]:
        """Look within a population for a valley that k-means missed, because it runs across a narrow direction."""
        if population.events < _FEWEST_TO_SPLIT:
            return [population]
        rows = population.rows
        views = [(rows, self.scores[rows], False)]
        if population.symmetric:
            # What mirroring reverses may part two orientations, and what it keeps two molecules.
            rows = rows[rows < self.events]
            given, mirrored = self.scores[rows], self.scores[rows + self.events]
            views = [(rows, (given - mirrored) / 2, False), (rows, (given + mirrored) / 2, True)]
        for rows, points, symmetric in views:
            valleys = [find_valley(points, start, rows % self.events, rounds=10) for start in _halvings(points)]
            for nats, second in sorted(valleys, key=lambda valley: -valley.nats):
                ours, theirs = rows[~second], rows[second]
                if min(len(ours), len(theirs)) < 0.1 * len(rows):
                    continue
                if nats < (_FAINT_NATS if self._distinct(ours, theirs) else CLEAR_NATS):
                    continue
                if population.symmetric and not symmetric:
                    facing = np.concatenate([ours, self.other_way(theirs)])
                    if self._distance(facing, self.other_way(facing)) > self.far.same_molecule and self._two_ways(
                        facing
                    ):
                        return self.split(Population(facing, False))
                elif not self._alike(ours, theirs):
                    halves = [np.union1d(half, self.other_way(half)) if symmetric else half for half in (ours, theirs)]
                    return [part for half in halves for part in self.split(Population(half, symmetric))]
        return [population]

    def _joined(self, first: Population, second: Population) -> Population:
        """The larger decides on symmetry, since a piece of junk is its own mirror image too."""
        minor, major = sorted((first, second), key=lambda population: population.events)
        rows = np.union1d(minor.rows, major.rows)
        if major.symmetric or np.isin(self.other_way(minor.rows[0]), major.rows):
            return Population(np.union1d(rows, self.other_way(rows)), True)
        if not minor.symmetric:
            return Population(rows, False)
        both = np.sort(minor.rows).reshape(2, -1)
        facing = np.choose((self.doubled[both] @ self.centre(major.rows)).argmax(axis=0), both)
        return Population(np.concatenate([major.rows, facing]), False)

    def _both_centres(self, population: Population) -> Vectors:
        return np.stack([self.centre(population.rows), self.centre(self.other_way(population.rows))])

    def _distance(self, ours: NDArray[np.intp], theirs: NDArray[np.intp]) -> float:
        return 1 - float(self.centre(ours) @ self.centre(theirs))

    def _distinct(self, ours: NDArray[np.intp], theirs: NDArray[np.intp]) -> bool:
        spread = np.median(np.concatenate([1 - self.doubled[rows] @ self.centre(rows) for rows in (ours, theirs)]))
        return self._distance(ours, theirs) > _DISTINCT * float(spread)

    def _two_ways(self, rows: NDArray[np.intp]) -> bool:
        return 0.2 < float(np.mean(rows >= self.events)) < 0.8

    def _alike(self, ours: NDArray[np.intp], theirs: NDArray[np.intp]) -> bool:
        """Whether they are too near to be two molecules, or differ only in that one side has been mirrored."""
        mirrored_apart = abs(np.mean(ours >= self.events) - np.mean(theirs >= self.events)) > 0.6
        return self._distance(ours, theirs) < (self.far.mirror_error if mirrored_apart else self.far.same_molecule)

    def _parted(self, ours: NDArray[np.intp], theirs: NDArray[np.intp]) -> bool:
        if self._alike(ours, theirs):
            return False
        if self._distance(ours, theirs) > self.far.never_joined:
            return True
        rows = np.concatenate([ours, theirs])
        return find_valley(self.scores[rows], np.arange(len(rows)) >= len(ours), rows % self.events).nats >= CLEAR_NATS


def _near_pairs(live: dict[int, Population], centres: dict[int, Vectors]) -> list[tuple[int, int, bool]]:
    """Each population with its nearest few, nearest first, and whether the second is to be turned."""
    keys = list(live)
    ours, mirrored = np.stack([centres[key] for key in keys], axis=1)
    symmetric = np.array([live[key].symmetric for key in keys])
    cosine = np.hstack([ours @ ours.T, np.where(symmetric[:, None] | symmetric, -np.inf, ours @ mirrored.T)])
    np.fill_diagonal(cosine, -np.inf)
    pairs = {}
    for row, columns in enumerate(np.argsort(-cosine, axis=1)[:, :_NEIGHBOURS]):
        for column in columns[np.isfinite(cosine[row, columns])].tolist():
            first, second = sorted((keys[row], keys[column % len(keys)]))
            pairs[first, second, column >= len(keys)] = cosine[row, column]
    return sorted(pairs, key=lambda pair: -pairs[pair])


def _halvings(points: Vectors) -> Iterator[NDArray[np.bool_]]:
    """Cuts to start from, across the longest axes."""
    return (axis > np.median(axis) for axis in principal_scores(points, 4).T)
