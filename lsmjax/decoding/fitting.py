"""Fitting the model of a sample to its unlabelled events: from several starts, to the modes of one posterior."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from lsmjax.decoding.bound import Numbers
from lsmjax.decoding.lattice.durations import log_duration
from lsmjax.decoding.library import HEIGHT, PROTEIN, VISIBLE, Library
from lsmjax.decoding.pore_fit import PoreFit
from lsmjax.decoding.posterior import COLUMN, Parameters, Point, Posterior, Run
from lsmjax.decoding.prior import Prior
from lsmjax.decoding.profiles import profile, summits

# A climb ends when a round gains less than this many nats for each run.
_ROUNDS, _SETTLED = 8, 0.5
# A mode is kept within this many nats of the best, and a start is tried within that many.
_PLAUSIBLE, _PROMISING, _MOST_MODES = 4.0, 25.0, 4
# Two modes are one if they differ about less than this share of each run's molecules.
_SAME_SHARE = 0.15
# Among more designs than this, later rounds try only those that the first found possible for each event.
_MANY_DESIGNS = 32
_FAR, _NEAR = np.linspace(-2.5, 2.5, 23), np.array([-2, -1, -0.5, -0.25, -0.12, -0.05, 0, 0.05, 0.12, 0.25, 0.5, 1, 2])


class Mode(NamedTuple):
    """One way in which the sample fits."""

    objective: list[float]  # after each round
    chance: float
    library: Library  # the molecules as fitted, with each site's states equally likely
    shift: NDArray[np.float64]  # of each design's labels, as a share of its length
    pores: list[PoreFit]
    shares: NDArray[np.float64]  # (run, design), among the molecules that are not foreign
    states: NDArray[np.float64]  # the shares of (run, design, label, state)


class FitError(NamedTuple):
    """The posterior of one of the pores' numbers, on a grid, and what each of its values does to the shares."""

    chances: NDArray[np.float64]
    changes: NDArray[np.float64]  # (value, run, design), with the foreign molecules last


class Fit(NamedTuple):
    modes: list[Mode]  # the best first
    errors: list[FitError]  # about the best


def fit_sample(runs: Sequence[Run], library: Library, prior: Prior) -> Fit:
    """All runs hold the same molecules, in shares of their own. None may be empty."""
    posterior = Posterior(runs, library, prior)
    # What the model gets wrong in every event does not average out, so evidence counts only up to one run's worth.
    worth = prior.events / sum(len(run.seen.count) for run in runs)
    weight = min(1, worth)
    usual = posterior.usual()
    climbs = [_climb(posterior, usual._replace(numbers=start)) for start in _starts(posterior, weight)]
    climbs += [_climb(posterior, start) for start in _emptied(posterior, climbs[0][0].parameters)]

    def height(point: Point) -> float:
        return point.objective - (1 - weight) * sum(run.log_likelihood for run in point.runs) / prior.temperature

    climbs.sort(key=lambda climb: -height(climb[0]))
    heights = np.array([height(point) for point, _ in climbs])
    kept = _distinct([_answer(point.parameters, library) for point, _ in climbs], heights, _PLAUSIBLE)
    modes = []
    for number, chance in zip(kept, softmax(heights[kept]).tolist(), strict=True):
        found, history = climbs[number][0].parameters, climbs[number][1]
        pores, shares = [found.pore(run) for run in range(len(runs))], np.exp(found.numbers.shares)
        molecules = library.fitted(found.numbers.marks, found.shift)
        modes.append(Mode(history, chance, molecules, found.shift, pores, shares, found.states))
    return Fit(modes, _errors(posterior, climbs[0][0], min(1, worth / prior.error_factor**2)))


def _starts(posterior: Posterior, weight: float) -> list[Numbers]:
    """The summits along the three numbers by which one design can pass for another: speed, label width and height."""
    usual, library = posterior.usual(), posterior.library
    # At first these are unknown, so each event may have its own.
    vague, duration = usual.numbers.pores.copy(), COLUMN.duration_s
    vague[:, [COLUMN.event_height_sd, COLUMN.event_width_sd]] = np.log(posterior.pore_sd[[COLUMN.height, COLUMN.width]])
    vague[:, [COLUMN.duration_sd, COLUMN.broken]] = np.log([3.0, 1e-4])
    point = posterior.at(usual._replace(numbers=usual.numbers._replace(pores=vague)))
    bound = posterior.bound(point)
    if len(library.labels) > _MANY_DESIGNS:
        for number, run in enumerate(point.runs):
            possible = np.zeros((len(run.events.folded), len(library.labels) + 1), bool)
            possible[run.components.event, run.components.design] = True
            posterior.shortlists[number] = possible[:, :-1]

    # The median event may be any design, or most of one.
    lasting = log_duration(library.length_bp) - log_duration(np.median(library.length_bp))
    speeds = profile(
        posterior, bound, usual.numbers, duration, np.arange(-lasting.max() - 0.2, 0.7 - lasting.min(), 0.1)
    )
    found = []
    for steps in _each_runs_summits(speeds.by_run):
        pores, shares = (
            np.array([speeds.numbers[step][part][run] for run, step in enumerate(steps)]) for part in (0, 2)
        )
        found.append(posterior.summit(bound, Numbers(pores, usual.numbers.marks, shares)))
    best = max(found, key=lambda pair: pair[1])[0]
    for column in (COLUMN.width, COLUMN.height) if len(library.kinds) > 1 else ():
        scan = profile(posterior, bound, best, column, _FAR * posterior.pore_sd[column])
        order = np.argsort(-scan.objective)
        numbers = [scan.numbers[step] for step in order]
        others = _distinct(
            np.exp([x.shares for x in numbers]), weight * scan.objective[order], 3 * _PROMISING, 2 * _SAME_SHARE
        )
        found += [posterior.summit(bound, numbers[number]) for number in others if _FAR[order[number]]]
    found.sort(key=lambda pair: -pair[1])
    starts, heights = [numbers for numbers, _ in found], weight * np.array([height for _, height in found])
    for start in starts:  # that pass had no broken molecules
        start.pores[:, [COLUMN.broken, COLUMN.foreign]] = usual.numbers.pores[:, [COLUMN.broken, COLUMN.foreign]]
    return [starts[number] for number in _distinct(np.exp([x.shares for x in starts]), heights, _PROMISING)]


def _each_runs_summits(by_run: NDArray[np.float64]) -> list[list[int]]:
    """A run's speed says nothing of another's. So: each run's best, and then their fastest to their slowest."""
    tops = [summits(heights, _PROMISING) for heights in by_run.T]
    ranks = [[own[min(rank, len(own) - 1)] for own in tops] for rank in range(max(map(len, tops)))]
    best = by_run.argmax(axis=0).tolist()
    return [best, *(steps for steps in ranks if steps != best)]


def _emptied(posterior: Posterior, found: Parameters) -> list[Parameters]:
    """Where a protein was fitted lower than its design, a start that takes its peaks for those of an empty site."""
    library, (usual, sd) = posterior.library, posterior.library.believed_marks(posterior.prior)
    lowered = (library.kinds[:, 2] == PROTEIN) & (found.numbers.marks[:, HEIGHT] < -sd[:, HEIGHT])
    sites = ((library.kind >= 0) & lowered[library.kind]).any(axis=2, keepdims=True)
    empty, marks = sites & (library.amplitude == 0) & (library.prior > 0), found.numbers.marks.copy()
    kinds, marks[lowered] = library.kind[empty], usual[lowered]
    marks[kinds, HEIGHT], marks[kinds, VISIBLE] = usual[kinds, HEIGHT] + 2 * sd[kinds, HEIGHT], 1
    states = np.where(sites, 0.98 * empty + 0.02 * library.prior, found.states)
    return [Parameters(found.numbers._replace(marks=marks), found.shift, states)] * bool(lowered.any())


def _answer(found: Parameters, library: Library) -> NDArray[np.float64]:
    """For each run, the designs' shares, and those of their sites' states."""
    shares = np.exp(found.numbers.shares)
    states = shares[..., None, None] * found.states * (library.site >= 0)[..., None]
    return np.hstack([shares, states.reshape(len(shares), -1)])


def _distinct(answers: Any, heights: NDArray[np.float64], within: float, apart: float = _SAME_SHARE) -> list[int]:
    """Of summits in order of height, those that are high enough, and give other shares than any higher one."""
    shares, kept = np.array(answers), [0]
    for number in np.flatnonzero(heights > heights[0] - within)[1:].tolist():
        if np.abs(shares[kept] - shares[number]).sum(axis=2).max(axis=1).min() / 2 > apart:
            kept.append(number)
    return kept[:_MOST_MODES]


def _climb(posterior: Posterior, start: Parameters) -> tuple[Point, list[float]]:
    """The lattice is pruned and the bound is not quite one, so a step is kept only if the objective rose."""
    point = posterior.at(start)
    history = [point.objective]
    for _ in range(_ROUNDS):
        if (trial := posterior.at(posterior.step(point))).objective > point.objective:
            point = trial
            history.append(point.objective)
        if point is not trial or history[-1] - history[-2] < _SETTLED * len(posterior.runs):
            break
    return point, history


def _errors(posterior: Posterior, best: Point, weight: float) -> list[FitError]:
    bound = posterior.bound(best)
    errors = []
    for column in (COLUMN.width, COLUMN.height, COLUMN.duration_s):
        sd = posterior.pore_sd[column if column != COLUMN.duration_s else COLUMN.duration_sd]
        scan = profile(posterior, bound, best.parameters.numbers, column, _NEAR * sd)
        chances = softmax(weight * scan.objective + np.log(np.gradient(_NEAR)))
        errors.append(FitError(chances, scan.shares - scan.shares[len(_NEAR) // 2]))
    return errors
