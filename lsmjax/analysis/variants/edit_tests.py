"""Which edits of the designs are variants.

Any label fails now and then, and any place gets a stray bump, more often in a poor pore. So an edit must stand out from
the same fault at the design's other places. Without a control that is the test. With one it picks the candidates, in
sample and control pooled, and the test is their split between the two.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, bdtrc

from lsmjax.analysis.binomial import binomial_interval
from lsmjax.analysis.clusters import FEWEST_MEMBERS
from lsmjax.analysis.variants.edits import Edit
from lsmjax.analysis.variants.reading import Reading
from lsmjax.analysis.variants.variant import BOUND_TAIL, LEAST_ENRICHMENT, LEVEL

# The share of the significance level that goes to edits, if any is a candidate.
_SHARE = 0.75
# A fault is no variant unless it is this many times commoner at one place than at the others.
_UNEVENNESS = 3.0
# An event belongs to a variant that is this rare at these log odds, and to a commoner one at less.
_RARE, _MEMBER, _LEAST_MEMBER = 0.002, 2.5, -2.0
# Against a control, candidates share the level by how far they stand out from the other places, as -ln p.
_LEAST_NATS, _MOST_NATS = 4.0, 20.0
# In the test against a control, an event counts once for each of these log odds that it exceeds.
_GRADES = _MEMBER + np.array([-1, 0, 1, 2])


class Edited(NamedTuple):
    edit: Edit
    rows: NDArray[np.intp]
    p_value: float  # corrected for the search
    background_count: int
    background_rate: float
    false_positive_bound: float


class _Tally(NamedTuple):
    edit: Edit
    number: int  # of its design
    column: int
    here: int  # events with this edit
    elsewhere: int  # those with the same fault at other places
    ratio: float  # of this edit's places to those
    siblings: int  # edits of this design and fault

    def p_value(self, unevenness: float) -> float:
        """Of so many of these faults being here, if a place here has them at most this many times as often."""
        return float(bdtrc(self.here - 1, self.here + self.elsewhere, 1 - 1 / (1 + unevenness * self.ratio)))


def find_edited(sample: Reading, control: Reading | None) -> tuple[list[Edited], float]:
    """The edits that are variants, and the share of the significance level that was spent on the search."""
    p_values = _against_other_places(sample) if control is None else _against_control(sample, control)
    # The sample alone decides which bounds could be reported, so they hold together whichever are.
    tail = BOUND_TAIL / max(sum(tally.here >= FEWEST_MEMBERS for tally in _tallies(sample)), 1)
    events, taken, found = np.sum(sample.design >= 0), np.zeros(len(sample.design), bool), []
    for tally, p_value in sorted(p_values, key=lambda pair: (pair[1], -pair[0].here)):
        odds = _log_odds(sample, tally)
        count = np.sum(odds > _MEMBER)
        if p_value >= LEVEL or count < FEWEST_MEMBERS or taken[odds > _MEMBER].mean() > 0.25:
            continue
        own = np.sum(sample.design == tally.number)
        least = max(_MEMBER - max(np.log(count / own / _RARE), 0), _LEAST_MEMBER)
        rows = np.flatnonzero((odds > least) & ~taken)
        if control is None:
            background = _elsewhere(sample, tally.number, tally.column, least)
            rate = tally.ratio * background / own
            bound = _UNEVENNESS * tally.ratio * binomial_interval(background, own, BOUND_TAIL / len(p_values))[1]
        else:
            background, among = int(np.sum(_log_odds(control, tally) > least)), np.sum(control.design == tally.number)
            rate, bound = background / among, binomial_interval(background, among, tail)[1]
        taken[rows] = True
        bound = min(float(bound), 1) * own / events
        found.append(Edited(tally.edit, rows, float(p_value), background, rate * own / events, bound))
    return found, _SHARE * bool(p_values)


def _against_other_places(sample: Reading) -> list[tuple[_Tally, float]]:
    """Given how many events have a fault at all, the count at one place is binomial."""
    tallies = [
        t for t in _tallies(sample) if t._replace(here=t.here + t.elsewhere, elsewhere=0).p_value(_UNEVENNESS) < LEVEL
    ]
    faults = len({(tally.number, tally.edit.lacks) for tally in tallies})
    return [(t, t.p_value(_UNEVENNESS) * faults * t.siblings / _SHARE) for t in tallies]


def _against_control(sample: Reading, control: Reading) -> list[tuple[_Tally, float]]:
    """Among the events of one design, each is the sample's with the same chance, whatever its faults."""
    pooled, candidates, weights = _pooled(sample, control), list[_Tally](), []
    chances = {n: np.sum(sample.design == n) / max(np.sum(pooled.design == n), 1) for n in pooled.edits}
    for tally in sorted(_tallies(pooled), key=lambda tally: -tally.here):
        apart = all(t.number != tally.number or not {*t.edit.slots} & {*tally.edit.slots} for t in candidates)
        surprise = min(-np.log(tally.p_value(1) + 1e-300), _MOST_NATS) if np.isfinite(tally.ratio) else _LEAST_NATS
        if apart and surprise >= _LEAST_NATS and chances[tally.number] ** tally.here < LEVEL:
            candidates.append(tally)
            weights.append(surprise)
    # Nothing above has seen which events are the sample's. The enrichments below can only remove candidates.
    p_values = []
    for tally, weight in zip(candidates, weights, strict=True):
        chance, grades = chances[tally.number], np.searchsorted(_GRADES, _log_odds(pooled, tally))
        p_value = _at_most(int(grades[len(sample.design) :].sum()), np.bincount(grades), 1 - chance)
        theirs = np.array(
            [np.sum(_log_odds(control, tally) > _MEMBER), _elsewhere(control, tally.number, tally.column)]
        )
        ours, expected = [tally.here, tally.elsewhere] - theirs, theirs * chance / (1 - chance)
        here, elsewhere = ours - expected
        uneven = elsewhere <= 0 or here > _UNEVENNESS * tally.ratio * elsewhere
        if not (uneven and ours[0] >= LEAST_ENRICHMENT * expected[0]):
            p_value = 1
        p_values.append((tally, p_value * sum(weights) / weight / _SHARE))
    return p_values


def _at_most(total: int, counts: NDArray[np.intp], chance: float) -> float:
    """The chance that the control's grades sum to no more, if each of `counts[grade]` events is its by `chance`."""
    sums = np.ones(1)
    for grade, count in enumerate(counts[1:], start=1):
        own = np.zeros(total + 1)
        own[::grade] = np.diff(bdtr(np.arange(total // grade + 1).clip(max=count), count, chance), prepend=0)
        sums = np.convolve(sums, own)[: total + 1]
    return float(sums.sum())


def _tallies(reading: Reading) -> Iterator[_Tally]:
    for number, edits in reading.edits.items():
        own = reading.select(np.flatnonzero(reading.design == number))
        counts, places = np.sum(own.log_odds > _MEMBER, axis=0), own.places.sum(axis=0, dtype=float)
        own = own.select(np.flatnonzero(np.any(own.log_odds > _MEMBER, axis=1)))
        for column, edit in enumerate(edits if len(own.design) else ()):
            others = _others(edits, column)
            # The edits that gain a label overlap, and each place counts once.
            slots = [slot for other in others for slot in edits[other].slots]
            beside = places[others].sum() * len(set(slots)) / max(len(slots), 1)
            ratio = places[column] / beside if beside else np.inf
            siblings = sum(other.lacks == edit.lacks for other in edits)
            yield _Tally(edit, number, column, int(counts[column]), _elsewhere(own, number, column), ratio, siblings)


def _others(edits: Sequence[Edit], column: int) -> list[int]:
    edit = edits[column]
    return [n for n, other in enumerate(edits) if other.lacks == edit.lacks and not {*other.slots} & {*edit.slots}]


def _elsewhere(reading: Reading, number: int, column: int, least: float = _MEMBER) -> int:
    odds = reading.log_odds[reading.design == number]
    best = odds[:, _others(reading.edits[number], column)].max(axis=1, initial=-np.inf)
    return int(np.sum((best > least) & (best > odds[:, column])))


def _log_odds(reading: Reading, tally: _Tally) -> NDArray[np.float32]:
    return np.where(reading.design == tally.number, reading.log_odds[:, tally.column], -np.inf)


def _pooled(sample: Reading, control: Reading) -> Reading:
    fields = (np.concatenate([getattr(sample, name), getattr(control, name)]) for name in Reading._fields[1:])
    return Reading(sample.edits, *fields)
