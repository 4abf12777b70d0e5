"""A search for designs that are easy to tell apart, whichever end enters and wherever they fold.

A set's cost is the sum of its pairs' overlaps. Each round tries many newcomers on a few simulated events, gives the
best of them many more, and chooses the set afresh. Two things keep it from resting on a quirk of the encoder or the
simulator: events come from wider conditions than those asked for, and a pair also pays for being alike as molecules.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.latent.orientation import mirror
from lsmjax.analysis.latent.sweeps import embed_designs
from lsmjax.codebook.risks import Risks
from lsmjax.forward.conditions import Conditions
from lsmjax.forward.library import as_barcodes
from lsmjax.models.encoder.trained import Model
from lsmjax.molecules.barcode import Design
from lsmjax.molecules.constraints import Candidates, Code, Space
from lsmjax.process.progress import Progress

ROUNDS = 6

_TEMPERATURE = 0.06  # an embedding's product with a prototype, over this, is about a log likelihood
_TRIAL_EVENTS = 16
_FINAL_EVENTS, _FINAL_EVENTS_A_DESIGN = 6144, (48, 192)
_SWEEPS = 60


@dataclass(frozen=True, eq=False)
class _Tried:
    """Designs with their events (design, event, dimension) and prototypes (design, direction, dimension)."""

    designs: list[Design]
    events: NDArray[np.float32]
    prototypes: NDArray[np.float32]

    def take(self, rows: Sequence[int]) -> "_Tried":
        return _Tried([self.designs[row] for row in rows], self.events[list(rows)], self.prototypes[list(rows)])

    def __add__(self, other: "_Tried") -> "_Tried":
        arrays = np.concatenate([self.events, other.events]), np.concatenate([self.prototypes, other.prototypes])
        return _Tried(self.designs + other.designs, *arrays)


def search_designs(
    model: Model,
    space: Space | Candidates,
    start: Sequence[Code],
    risks: Risks,
    kept: Sequence[Design] = (),
    *,
    rounds: int = ROUNDS,
    seed: int = 0,
    progress: Progress | None = None,
) -> list[Code]:
    """As many designs as `start` has, to stand beside those that are `kept`."""
    rng, conditions = np.random.default_rng([seed, 11]), widened(risks.conditions)
    count, fixed = len(start), len(kept)
    events = int(np.clip(_FINAL_EVENTS // (count + fixed), *_FINAL_EVENTS_A_DESIGN))
    newcomers = int(np.clip(16 * count, 256, 640))

    def tried(designs: list[Design], events: int) -> _Tried:
        embeddings = embed_designs(model, designs, conditions, events, int(rng.integers(2**31)))
        return _Tried(designs, embeddings, _prototypes(model, designs, conditions, rng))

    def costs(rows: _Tried, columns: _Tried) -> NDArray[np.float32]:
        overlaps = (_overlaps(rows, columns) + _overlaps(columns, rows).T) / 2
        return overlaps + risks.costs(rows.designs, columns.designs)

    codes = list(dict.fromkeys([*start, *space.sample(rng, 2 * newcomers)]))
    pool = [*kept, *map(space.design, codes)]
    codes = [codes[row - fixed] for row in choose(risks.costs(pool, pool), fixed, count, rng)]
    chosen = tried([*kept, *map(space.design, codes)], events)
    for number in range(rounds):
        if progress:
            progress("Searching", number, rounds)
        varied = [space.vary(rng, codes[row]) for row in rng.integers(count, size=newcomers)]
        fresh = [code for code in dict.fromkeys(varied + space.sample(rng, newcomers)) if code not in codes]
        if not fresh:
            break
        # Half are dropped for looking like the chosen, which costs no simulation.
        alike = risks.costs(list(map(space.design, fresh)), chosen.designs)
        fresh = [fresh[row] for row in _promising(alike, fixed, newcomers)]
        trial = tried(list(map(space.design, fresh)), _TRIAL_EVENTS)
        finalists = [fresh[row] for row in _promising(costs(trial, chosen), fixed, int(np.clip(count, 32, 160)))]
        field, codes = chosen + tried(list(map(space.design, finalists)), events), codes + finalists
        rows = choose(costs(field, field), fixed, count, rng)
        chosen, codes = field.take([*range(fixed), *rows]), [codes[row - fixed] for row in rows]
    return sorted(codes, key=lambda code: (len(code), code))


def widened(conditions: Conditions) -> Conditions:
    """These conditions with doubt about what is known least: how wide labels look, and how unevenly DNA moves."""
    width, speed_sd = conditions.label_width, conditions.speed_sd
    return conditions.pin(label_width=(0.85 * width[0], 1.15 * width[1]), speed_sd=(speed_sd[0], 1.2 * speed_sd[1]))


def choose(costs: NDArray[np.floating], fixed: int, count: int, rng: np.random.Generator) -> list[int]:
    """The `count` rows that, with the first `fixed`, have the least sum of pairs' costs, by annealed swaps.

    It starts from the rows that follow the fixed ones, and returns nothing worse.
    """
    costs = np.where(np.eye(len(costs), dtype=bool), 0, costs).astype(float)
    rows = list(range(fixed, fixed + count))
    load = costs[: fixed + count].sum(axis=0)
    taken = np.arange(len(costs)) < fixed + count
    best, gain, best_gain = list(rows), 0.0, 0.0
    for heat in np.linspace(0.25, -0.05, _SWEEPS).clip(0):
        for slot, old in enumerate(rows):
            load -= costs[old]
            taken[old] = False
            shaken = load * np.exp(heat * rng.standard_normal(len(load)))
            new = rows[slot] = int(np.argmin(np.where(taken, np.inf, shaken)))
            gain += load[old] - load[new]
            load += costs[new]
            taken[new] = True
            if gain > best_gain:
                best, best_gain = list(rows), gain
    return best


def _promising(costs: NDArray[np.floating], fixed: int, count: int) -> list[int]:
    """The newcomers (rows) that gain most on the chosen design (column) whose place each would best take."""
    left = costs.sum(axis=1, keepdims=True) - costs[:, fixed:]
    replaced, cost = left.argmin(axis=1), left.min(axis=1)
    # The best challenger of every chosen design comes first, or all would crowd round the few that stand apart.
    order = np.lexsort((cost, replaced))
    rank = np.empty(len(cost), int)
    rank[order] = np.arange(len(cost)) - np.searchsorted(replaced[order], replaced[order])
    return np.lexsort((cost, rank))[:count].tolist()


def _overlaps(rows: _Tried, columns: _Tried) -> NDArray[np.float32]:
    """How far each row's events favour each column's design.

    Halving the log likelihood ratio, as in Bhattacharyya's bound, counts near misses, so few events are enough.
    """
    rivals = columns.prototypes.transpose(1, 2, 0)
    overlaps = np.empty((len(rows.designs), len(columns.designs)), np.float32)
    for row, (events, own) in enumerate(zip(rows.events, rows.prototypes, strict=True)):
        lead = (events @ own.T).max(axis=1, keepdims=True) - (events @ rivals).max(axis=0)
        overlaps[row] = np.mean(1 / (1 + np.exp(lead / (2 * _TEMPERATURE))), axis=0)
    return overlaps


def _prototypes(
    model: Model, designs: list[Design], conditions: Conditions, rng: np.random.Generator
) -> NDArray[np.float32]:
    """Each design's place when it enters forward and in reverse: by the barcode tower, or else from unfolded events."""
    if model.network.tower is None or any(design.circular for design in designs):
        both = [way for design in designs for way in (design, design.mirrored())]
        linear = conditions.pin(forward_share=1, folded_share=0)
        means = embed_designs(model, both, linear, _TRIAL_EVENTS // 2, int(rng.integers(2**31))).mean(axis=1)
        return (means / np.linalg.norm(means, axis=1, keepdims=True)).reshape(len(designs), 2, -1)
    forward = model.prototypes(as_barcodes(designs))
    return np.stack([forward, mirror(model, forward)], axis=1)
