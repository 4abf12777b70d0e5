"""How well a set of designs can be told apart, and their sites read, predicted by the road that `analyze` takes."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from lsmjax.analysis.pipeline import Pipeline
from lsmjax.codebook.centroids import EXAMPLES, simulated_centroids
from lsmjax.codebook.pore import Pore
from lsmjax.codebook.readout import Readout, read_out
from lsmjax.codebook.word_errors import WordErrors, backwards_warning, word_errors
from lsmjax.forward.conditions import Conditions
from lsmjax.models.encoder.trained import Model
from lsmjax.molecules.barcode import Design, twins

FORMAT = 1
MARGIN = 0.2
CONFIDENCE = 0.99
MOST_IN_MATRICES = 2000  # of screen.json
CALL_SIZES = (1, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30, 40, 50, 70, 100, 150, 200)

_EVENTS, _EVENTS_A_DESIGN = 6000, (12, 750)
_EVENTS_WITH_SITES = 2000  # the most for a design, since one site fails more rarely than one design
_MOST_SITES_READ = 32_000  # of one design, since time grows with the sites
_ROWS_AT_ONCE = 512
_DRAWS, _COMPETITORS = 4000, 8
_MOST_PAIRS = 50
# Mirroring one design must bring a pair this much nearer, or the pair is simply alike.
_NEARER_MIRRORED = 0.05


@dataclass(frozen=True)
class Pair:
    """`confusion` is the share of both designs' events that is called as the other.

    `distance` is the cosine distance of their centroids in the directions that bring them nearest, and `mirrored`
    says that these are opposite. `twins` is "identical" or "mirror images" if no pore could part them.
    """

    first: str
    second: str
    confusion: float
    distance: float
    mirrored: bool
    twins: str

    @property
    def remark(self) -> str:
        if self.twins or self.distance >= MARGIN:
            return self.twins
        return "nearly mirror images" if self.mirrored else "within the margin"


@dataclass(frozen=True, eq=False)
class Screening:
    """Matrices have a row and a column for each design. All of it comes from simulated whole molecules."""

    designs: tuple[Design, ...]
    called: csr_array  # the share of a row's events that is called as each column
    centroids: NDArray[np.float32]  # (design, direction, dimension)
    events_a_design: int
    by_conformation: dict[str, float | None]  # the accuracy on linear and on folded events
    examples: tuple[dict[str, list[NDArray[np.float32]]], ...]  # each design's traces, by conformation
    conditions: tuple[Conditions, ...]
    model: Model
    seed: int
    tuned: bool  # whether the classifier read a copy of the encoder, tuned to these designs
    warnings: tuple[str, ...] = ()
    words: dict[str, WordErrors] = field(default_factory=dict)  # for each design with sites
    broken_share: float = 0.0  # of the recording's usable events
    with_broken: float | None = None  # `word_accuracy`, with that share of broken molecules among the events

    @cached_property
    def confusion(self) -> NDArray[np.float64]:
        """`called`, with its zeros."""
        return self.called.toarray()

    @cached_property
    def same_way(self) -> NDArray[np.float32]:
        """The cosine distance of centroids, when both enter by the same end."""
        return _both_ways(self.centroids, self.centroids)[0]

    @cached_property
    def opposite_ways(self) -> NDArray[np.float32]:
        return _both_ways(self.centroids, self.centroids)[1]

    @property
    def accuracy(self) -> float:
        """Of single events, with all designs equally abundant."""
        return float(self.called.diagonal().mean())

    @property
    def word_accuracy(self) -> float:
        """Of design and word together. Without sites it is `accuracy`."""
        each = zip(self.designs, self.called.diagonal(), strict=True)
        return float(np.mean([1 - self.words[one.name].word_error if one.sites else right for one, right in each]))

    @property
    def standard_error(self) -> float:
        """What the finite number of simulated events leaves. It says nothing of the simulator's own error."""
        right = self.called.diagonal()
        return float(np.sqrt(np.sum(right * (1 - right)) / self.events_a_design) / len(right))

    @cached_property
    def distances(self) -> NDArray[np.float32]:
        return self.distances_among(np.arange(len(self.designs)))

    def distances_among(self, rows: Sequence[int] | NDArray[np.intp]) -> NDArray[np.float32]:
        """A molecule enters by either end, so two designs are only as far apart as their nearer readings."""
        return np.minimum(*_both_ways(self.centroids[rows], self.centroids[rows])) * ~np.eye(len(rows), dtype=bool)

    def nearest(self, row: int) -> tuple[int, float]:
        """The other design that is nearest to this one, and its distance."""
        distances = np.minimum(*_both_ways(self.centroids[[row]], self.centroids))[0]
        distances[row] = np.inf
        return int(distances.argmin()), float(distances.min())

    @property
    def pairs_within_margin(self) -> int:
        return self._near_pairs[0]

    @cached_property
    def events_for_call(self) -> list[int | None]:
        """For each design, the events of a pure sample that name it with 99% confidence. None if 200 do not."""
        hopeless, right = {row for pair in self._twins for row in pair}, self.called.diagonal().tolist()
        # A call means nothing if a sample of another design gives it too.
        hopeless |= {called for row, called in enumerate(self.called.argmax(axis=1).tolist()) if called != row}
        cells = zip(
            *(np.split(x, self.called.indptr[1:-1]) for x in (self.called.data, self.called.indices)), strict=True
        )
        return [
            None if row in hopeless else events_for_call(right[row], tuple(sorted(shares[columns != row])))
            for row, (shares, columns) in enumerate(cells)
        ]

    @property
    def worst_pairs(self) -> list[Pair]:
        """The pairs that are confused at all or lie within the margin, the most confused first; 50 at most."""
        return self._pairs[:_MOST_PAIRS]

    @property
    def mirror_collisions(self) -> list[Pair]:
        """The pairs that fall within the margin because one reads like the other backwards; 50 at most."""
        return [pair for pair in self._pairs if pair.mirrored and pair.distance < MARGIN][:_MOST_PAIRS]

    def as_dict(self) -> dict[str, Any]:
        """What screen.json holds."""
        whole, cells = len(self.designs) <= MOST_IN_MATRICES, self.called.tocoo()
        return {
            "format": FORMAT,
            "data": "simulated",
            "model": {"name": self.model.name, "sha256": self.model.sha256},
            "seed": self.seed,
            "tuned": self.tuned,
            "accuracy": self.accuracy,
            "standard_error": self.standard_error,
            "accuracy_by_conformation": self.by_conformation,
            "word_accuracy": self.word_accuracy,
            "words": {name: asdict(found) for name, found in self.words.items()},
            "broken_share": self.broken_share,
            "accuracy_with_broken": self.with_broken,
            "events_a_design": self.events_a_design,
            "margin": MARGIN,
            "pairs_within_margin": self.pairs_within_margin,
            "warnings": list(self.warnings),
            "designs": [design.name for design in self.designs],
            "events_for_call": self.events_for_call,
            "worst_pairs": [asdict(pair) for pair in self.worst_pairs],
            "mirror_collisions": [asdict(pair) for pair in self.mirror_collisions],
            "conditions": [run.model_dump() for run in self.conditions],
            "confusion": self.confusion.tolist() if whole else None,
            "distances": self.distances.astype(float).round(3).tolist() if whole else None,
            "confusion_cells": list(zip(cells.row.tolist(), cells.col.tolist(), cells.data.tolist(), strict=True)),
        }

    @cached_property
    def _twins(self) -> dict[tuple[int, int], str]:
        row = {design.name: number for number, design in enumerate(self.designs)}
        return {(row[first.name], row[second.name]): reason for first, second, reason in twins(self.designs)}

    @cached_property
    def _near_pairs(self) -> tuple[int, set[tuple[int, int]]]:
        """How many lie within the margin, and enough of the nearest, in either direction. No whole matrix is held."""
        count, pairs = 0, set()
        for first in range(0, len(self.designs), _ROWS_AT_ONCE):
            same, opposite = _both_ways(self.centroids[first:][:_ROWS_AT_ONCE], self.centroids[first:])
            distances = np.minimum(same, opposite)
            within = np.triu(distances < MARGIN, 1)
            count += int(within.sum())
            for chosen in (within, within & (opposite < same - _NEARER_MIRRORED)):
                pairs |= set(
                    map(tuple, (first + np.argwhere(chosen)[distances[chosen].argsort()[:_MOST_PAIRS]]).tolist())
                )
        return count, pairs

    @cached_property
    def _pairs(self) -> list[Pair]:
        shares, pairs = ((self.called + self.called.T) / 2).todok(), []
        for row, column in sorted({(int(a), int(b)) for a, b in shares.keys() if a < b} | self._near_pairs[1]):  # noqa: SIM118
            same, opposite = (way.item() for way in _both_ways(self.centroids[[row]], self.centroids[[column]]))
            reason, names = self._twins.get((row, column), ""), (self.designs[row].name, self.designs[column].name)
            mirrored = reason != "identical" if reason else opposite < same - _NEARER_MIRRORED
            pairs.append(Pair(*names, float(shares[row, column]), round(min(same, opposite), 4), mirrored, reason))
        return sorted(pairs, key=lambda pair: (-pair.confusion, pair.distance))


def screen_designs(
    pipeline: Pipeline,
    pores: Sequence[Pore],
    shares: Sequence[float] | None = None,
    *,
    events_a_design: int | None = None,
    distributed: bool = False,
) -> Screening:
    """Simulate the pipeline's designs in each of `pores`, in these `shares`, and let it call the events."""
    designs, model, seed = pipeline.designs, pipeline.networks.encoder, pipeline.settings.seed
    count, rng, (fewest, most) = len(designs), np.random.default_rng([seed, 7]), _EVENTS_A_DESIGN
    if sites := max(len(design.sites) for design in designs):
        most = min(_EVENTS_WITH_SITES, _MOST_SITES_READ // sites)
    wanted = events_a_design or int(np.clip(_EVENTS // count, fewest, most))
    weights = np.cumsum([0, *(np.ones(len(pores)) if shares is None else shares)])
    each_run = np.diff(np.round(wanted * weights / weights[-1]).astype(int)).tolist()
    centroids, traces = simulated_centroids(model, designs, pores[0].conditions, seed, pipeline.progress, distributed)
    parts = [
        read_out(pipeline, pore, each, int(rng.integers(2**31)), centroids, distributed)
        for pore, each in zip(pores, each_run, strict=True)
        if each
    ]
    usable = Readout(*map(np.concatenate, zip(*parts, strict=True)))
    whole = usable.select(~usable.broken)
    called = csr_array((np.ones(len(whole.design)), (whole.design, whole.called)), (count, count))
    called.data /= np.repeat(called.sum(axis=1), np.diff(called.indptr))
    words = {design.name: word_errors(whole, row, design) for row, design in enumerate(designs) if design.sites}
    kinds = np.where(np.isnan(traces[..., 0]), "", EXAMPLES)
    return Screening(
        designs=tuple(designs),
        called=called,
        centroids=centroids,
        events_a_design=wanted,
        by_conformation=whole.by_conformation(whole.called == whole.design),
        examples=tuple({kind: list(traces[row, kinds[row] == kind]) for kind in EXAMPLES} for row in range(count)),
        conditions=tuple(pore.conditions for pore in pores),
        model=model,
        seed=seed,
        tuned=bool(pipeline.settings.tune),
        warnings=tuple(text for one in designs if one.sites and (text := backwards_warning(one, words[one.name]))),
        words=words,
        broken_share=float(usable.broken.mean()) if usable.broken.any() else 0.0,
        with_broken=float(usable.right.mean()) if usable.broken.any() else None,
    )


@lru_cache(1024)
def events_for_call(right: float, wrong: tuple[float, ...]) -> int | None:
    """The fewest events for which the true design gets more calls than any other, 99 times in 100.

    `right` is its share of the calls, and `wrong` has the others' in rising order. A tie counts as a failure.
    """
    if right >= CONFIDENCE:
        return 1
    if not wrong or wrong[-1] >= right:
        return None
    chances, rng = np.array([right, *wrong[-_COMPETITORS:], sum(wrong[:-_COMPETITORS])]), np.random.default_rng(0)
    for size in CALL_SIZES[1:]:
        votes = rng.multinomial(size, chances / chances.sum(), _DRAWS)
        # The rest are scattered over many designs, so count as one vote at most.
        if np.mean(votes[:, 0] > np.maximum(votes[:, 1:-1].max(axis=1), votes[:, -1] > 0)) >= CONFIDENCE:
            return size
    return None


def _both_ways(rows: np.ndarray, columns: np.ndarray) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The cosine distances of centroids that enter by the same end, and by opposite ends."""
    same, opposite = (np.maximum(rows[:, 0] @ columns[:, way].T, rows[:, 1] @ columns[:, 1 - way].T) for way in (0, 1))
    return (1 - same).clip(0), (1 - opposite).clip(0)
