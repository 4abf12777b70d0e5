"""How well a set of designs can be told apart, and their sites read, predicted by the road that `analyze` takes."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.settings import Settings
from lsmjax.codebook.misreading import Misreading, backwards_warning, misreading
from lsmjax.codebook.pore import Pore
from lsmjax.codebook.rehearsal import Rehearsal, rehearse
from lsmjax.forward.conditions import Conditions
from lsmjax.forward.inputs import Inputs, simulate_inputs
from lsmjax.forward.words import draw_words
from lsmjax.models.encoder.trained import Model
from lsmjax.models.networks import Networks
from lsmjax.molecules.barcode import Design, twins
from lsmjax.process.progress import Progress, silent

FORMAT = 1
MARGIN = 0.2
CONFIDENCE = 0.99
CALL_SIZES = (1, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30, 40, 50, 70, 100, 150, 200)

_EVENTS, _EVENTS_A_DESIGN = 6000, (12, 750)
_EVENTS_WITH_SITES = 2000  # the most for a design, since one site fails more rarely than one design
_MOST_SITES_READ = 32_000  # of one design, since time grows with the sites
_CENTROID_EVENTS = 128
_CHUNK = 4096
_TRIALS = 4000
_RIVALS = 8
_MOST_PAIRS = 50
_EXAMPLES = {"linear": 2, "folded": 1}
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
    confusion: NDArray[np.float64]  # the share of a row's events that is called as each column
    same_way: NDArray[np.float32]  # the cosine distance of centroids, when both enter by the same end
    opposite_ways: NDArray[np.float32]
    events_a_design: int
    by_conformation: dict[str, float | None]  # the accuracy on linear and on folded events
    examples: tuple[dict[str, list[NDArray[np.float32]]], ...]  # each design's traces, by conformation
    conditions: tuple[Conditions, ...]
    model: Model
    seed: int
    tuned: bool  # whether the classifier read a copy of the encoder, tuned to these designs
    warnings: tuple[str, ...] = ()
    words: dict[str, Misreading] = field(default_factory=dict)  # for each design with sites
    broken_share: float = 0.0  # of the imitated recording's usable events
    with_broken: float | None = None  # `word_accuracy`, with that share of broken molecules among the events

    @property
    def accuracy(self) -> float:
        """Of single events, with all designs equally abundant."""
        return float(np.diag(self.confusion).mean())

    @property
    def word_accuracy(self) -> float:
        """Of design and word together. Without sites it is `accuracy`."""
        each = zip(self.designs, np.diag(self.confusion), strict=True)
        return float(np.mean([1 - self.words[one.name].word_error if one.sites else right for one, right in each]))

    @property
    def standard_error(self) -> float:
        """What the finite number of simulated events leaves. It says nothing of the simulator's own error."""
        right = np.diag(self.confusion)
        return float(np.sqrt(np.sum(right * (1 - right)) / self.events_a_design) / len(right))

    @cached_property
    def distances(self) -> NDArray[np.float32]:
        """A molecule enters by either end, so two designs are only as far apart as their nearer readings."""
        return np.minimum(self.same_way, self.opposite_ways) * ~np.eye(len(self.designs), dtype=bool)

    @property
    def pairs_within_margin(self) -> int:
        return int(np.triu(self.distances < MARGIN, 1).sum())

    @cached_property
    def events_for_call(self) -> list[int | None]:
        """For each design, the events of a pure sample that name it with 99% confidence. None if 200 do not."""
        rng, hopeless = np.random.default_rng(self.seed), {row for pair in self._twins for row in pair}
        # A call means nothing if a sample of another design gives it too.
        hopeless |= {called for row, called in enumerate(self.confusion.argmax(axis=1).tolist()) if called != row}
        return [
            None if row in hopeless else events_for_call(calls, row, rng) for row, calls in enumerate(self.confusion)
        ]

    @cached_property
    def worst_pairs(self) -> list[Pair]:
        """The pairs that are confused at all or lie within the margin, the most confused first; 50 at most."""
        return self._pairs((self.confusion + self.confusion.T > 0) | (self.distances < MARGIN))

    @cached_property
    def mirror_collisions(self) -> list[Pair]:
        """The pairs that fall within the margin because one reads like the other backwards; 50 at most."""
        return self._pairs(self._mirrored & (self.opposite_ways < MARGIN))

    def as_dict(self) -> dict[str, Any]:
        """What screen.json holds."""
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
            "confusion": self.confusion.tolist(),
            "distances": self.distances.astype(float).round(3).tolist(),
        }

    @cached_property
    def _twins(self) -> dict[tuple[int, int], str]:
        row = {design.name: number for number, design in enumerate(self.designs)}
        return {(row[first.name], row[second.name]): reason for first, second, reason in twins(self.designs)}

    @cached_property
    def _mirrored(self) -> NDArray[np.bool_]:
        mirrored = self.opposite_ways < self.same_way - _NEARER_MIRRORED
        for pair, reason in self._twins.items():
            mirrored[pair] = reason != "identical"
        return mirrored

    def _pairs(self, chosen: NDArray[np.bool_]) -> list[Pair]:
        rows, columns = np.nonzero(np.triu(chosen, 1))
        shares = (self.confusion[rows, columns] + self.confusion[columns, rows]) / 2
        order = np.lexsort((self.distances[rows, columns], -shares))[:_MOST_PAIRS]
        return [
            Pair(
                self.designs[row].name,
                self.designs[column].name,
                float(share),
                round(float(self.distances[row, column]), 4),
                bool(self._mirrored[row, column]),
                self._twins.get((row, column), ""),
            )
            for row, column, share in zip(rows[order], columns[order], shares[order], strict=True)
        ]


def screen_designs(
    model: Model,
    designs: Sequence[Design],
    pores: Sequence[Pore],
    shares: Sequence[float] | None = None,
    *,
    events_a_design: int | None = None,
    tune: bool | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Screening:
    """Simulate events from each of `pores`, in these `shares`, and call them as `analyze` would."""
    count, step, rng = len(designs), progress or silent, np.random.default_rng([seed, 7])
    runs, (fewest, most) = [pore.conditions for pore in pores], _EVENTS_A_DESIGN
    pipeline = Pipeline(designs, Networks(model), Settings(tune=tune, seed=seed), step)
    if sites := max(len(design.sites) for design in designs):
        most = min(_EVENTS_WITH_SITES, _MOST_SITES_READ // sites)
    wanted = events_a_design or int(np.clip(_EVENTS // count, fewest, most))
    weights = np.cumsum([0, *(np.ones(len(runs)) if shares is None else shares)])
    each_run = np.diff(np.round(wanted * weights / weights[-1]).astype(int)).tolist()
    parts = [
        rehearse(pipeline, pore, each, int(rng.integers(2**31)), step)
        for pore, each in zip(pores, each_run, strict=True)
        if each
    ]
    usable = Rehearsal(*map(np.concatenate, zip(*parts, strict=True)))
    whole, calls = usable.select(~usable.broken), np.zeros((count, count))
    np.add.at(calls, (whole.design, whole.called), 1)
    words = {design.name: misreading(whole, row, design) for row, design in enumerate(designs) if design.sites}

    sums = np.zeros((2, count, model.config.embedding), np.float32)
    examples: tuple[dict[str, list[NDArray[np.float32]]], ...] = tuple({"linear": [], "folded": []} for _ in designs)
    every = np.arange(count * int(np.clip(_CHUNK // count, _CENTROID_EVENTS, 4 * _CENTROID_EVENTS))) % count
    for which in np.array_split(every, -(-len(every) // _CHUNK)):
        drawn = draw_words(designs, which, seed=seed)
        fresh = simulate_inputs(drawn.molecules, drawn.which, runs[0], model.recipe, int(rng.integers(2**31)))
        np.add.at(sums, (fresh.forward.astype(int), which), model.embed_inputs(fresh.traces))
        _keep_examples(examples, which, fresh)
    reverse, forward = sums / np.maximum(np.linalg.norm(sums, axis=2, keepdims=True), 1e-9)
    across = forward @ reverse.T
    return Screening(
        designs=tuple(designs),
        confusion=calls / np.maximum(calls.sum(axis=1, keepdims=True), 1),
        same_way=(1 - np.maximum(forward @ forward.T, reverse @ reverse.T)).clip(0),
        opposite_ways=(1 - np.maximum(across, across.T)).clip(0),
        events_a_design=wanted,
        by_conformation=whole.by_conformation(whole.called == whole.design),
        examples=examples,
        conditions=tuple(runs),
        model=model,
        seed=seed,
        tuned=bool(tune),
        warnings=tuple(text for one in designs if one.sites and (text := backwards_warning(one, words[one.name]))),
        words=words,
        broken_share=float(usable.broken.mean()) if usable.broken.any() else 0.0,
        with_broken=float(usable.right.mean()) if usable.broken.any() else None,
    )


def events_for_call(shares: NDArray[np.float64], true: int, rng: np.random.Generator) -> int | None:
    """The fewest events for which the true design gets more calls than any other, 99 times in 100.

    `shares` is the design's row of the confusion matrix. A tie counts as a failure.
    """
    if shares[true] >= CONFIDENCE:
        return 1
    rivals = np.sort(np.delete(shares, true))[::-1][:_RIVALS]
    if rivals[0] >= shares[true]:
        return None
    chances = np.array([shares[true], *rivals, max(1 - shares[true] - rivals.sum(), 0)])
    for size in CALL_SIZES[1:]:
        votes = rng.multinomial(size, chances / chances.sum(), _TRIALS)
        # The rest are scattered over many designs, so count as one vote at most.
        best_rival = np.maximum(votes[:, 1:-1].max(axis=1), votes[:, -1] > 0)
        if np.mean(votes[:, 0] > best_rival) >= CONFIDENCE:
            return size
    return None


def _keep_examples(
    examples: Sequence[dict[str, list[NDArray[np.float32]]]], which: NDArray[np.intp], fresh: Inputs
) -> None:
    """The first events that enter forward, so that they line up with the design and are not picked for looks."""
    for row in np.flatnonzero(fresh.forward):
        conformation = "folded" if fresh.fold_position[row] > 0 else "linear"
        kept = examples[which[row]][conformation]
        if len(kept) < _EXAMPLES[conformation]:
            kept.append(fresh.traces[row].copy())
