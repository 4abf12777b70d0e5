"""What share of the events each design makes up."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.binomial import binomial_interval
from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.identification.identifier import RunFit
from lsmjax.analysis.mixture.estimate import DRAWS, drawn_shares, even_quantiles, interval, likeliest_shares
from lsmjax.analysis.mixture.occupancy import site_shares, word_shares
from lsmjax.models.cores import on_all_cores
from lsmjax.molecules.barcode import Design
from lsmjax.signal.preparation.prepare import rows_by_run

UNKNOWN = "unknown"
FEW_EVENTS = 30


class Share(NamedTuple):
    """`count` events were called this. `fraction` is the estimated share, and `low` to `high` its 95% interval."""

    count: int  # type: ignore[assignment]
    fraction: float
    low: float
    high: float


@dataclass(frozen=True)
class Mixture:
    """Shares of the usable events. Those of the designs and `unknown` add up to 1, unless there are no events."""

    shares: dict[str, Share]
    unknown: Share
    events: int
    by_run: dict[str, "Mixture"] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    # For each design with sites, as in summary.json. A run's own mixture has no words.
    sites: dict[str, dict[str, Any]] = field(default_factory=dict)
    words: dict[str, dict[str, Any]] = field(default_factory=dict)

    def as_dict(self) -> dict[str, dict[str, Any]]:
        """The `mixture` of summary.json: an entry for each design, then one for the unknown events."""
        name = UNKNOWN
        while name in self.shares:
            name += " (no design)"
        return {key: share._asdict() for key, share in {**self.shares, name: self.unknown}.items()}


def estimate_mixture(
    calls: Calls,
    names: Sequence[str],
    *,
    designs: Sequence[Design] = (),
    run: NDArray[np.str_] | None = None,
    unknown: NDArray[np.bool_] | None = None,
    fits: Mapping[str, RunFit] | None = None,
) -> Mixture:
    """The shares that make the events likeliest, which corrects for confusion, fragments and foreign molecules.

    `names` are those of the calls' columns, which begin with the `designs`, if their sites are wanted. `unknown` marks
    events that are known to be none of them. With `run`, each run gets an estimate of its own too, and the intervals
    allow for the errors of the runs' `fits`. They span all the modes of the calls.
    """
    usable = calls.design >= 0

    def of_mode(calls: Calls, rows: NDArray[np.intp]) -> Mixture:
        whole, rows, rng = len(rows) == len(usable), rows[usable[rows]], np.random.default_rng(0)
        own = calls.select(rows)
        likelihoods = np.column_stack([own.probabilities * len(names), own.foreign_odds])
        if unknown is not None:
            likelihoods[unknown[rows]] = np.arange(len(names) + 1) == len(names)
        shares = likeliest_shares(likelihoods)
        member = likelihoods * np.maximum(shares, 1e-9, dtype=np.float32)
        member /= member.sum(axis=1, keepdims=True)
        drawn = drawn_shares(likelihoods, shares, rng)
        if fits and run is not None:
            drawn = (drawn + _fit_errors(fits, run[rows], len(names), rng)).clip(0, 1)
        foreign = (own.designed < 0.5) | (False if unknown is None else unknown[rows])
        counts = np.bincount(np.where(foreign, len(names), own.design), minlength=len(names) + 1)
        columns = counts, shares * bool(len(rows)), *interval(shares, drawn, len(rows), rng)
        *designed, rest = (Share(*row) for row in zip(*(column.tolist() for column in columns), strict=True))
        sites, words = site_shares(own, designs, member), word_shares(own, designs, member) if whole else {}
        return Mixture(dict(zip(names, designed, strict=True)), rest, len(rows), sites=sites, words=words)

    return _pooled_and_by_run(lambda rows: reduce(_spanning, (of_mode(x, rows) for x in calls.modes)), len(usable), run)


def _fit_errors(
    fits: Mapping[str, RunFit], run: NDArray[np.str_], classes: int, rng: np.random.Generator
) -> np.ndarray:
    """What draws of the pores' numbers add to the shares, as (draw, class). All runs are off the same way."""
    changes, quantiles = np.zeros((DRAWS, classes + 1)), even_quantiles(rng, max(len(x.errors) for x in fits.values()))
    for name, rows in rows_by_run(run).items():
        for error, quantile in zip(fits[name].errors if name in fits else (), quantiles, strict=False):
            drawn = error.changes[np.searchsorted(np.cumsum(error.chances)[:-1], quantile)] * len(rows) / len(run)
            changes[:, [*range(drawn.shape[1] - 1), classes]] += drawn
    return changes


def _spanning(best: Mixture, other: Mixture) -> Mixture:
    """The first, with intervals that hold the second's too."""

    def both(ours: Any, theirs: Any) -> Any:
        if isinstance(ours, Share):
            return ours._replace(low=min(ours.low, theirs.low), high=max(ours.high, theirs.high))
        if isinstance(ours, list):
            return list(map(both, ours, theirs))
        if not isinstance(ours, dict) or theirs is None:
            return ours
        if not isinstance(ours.get("low"), float):
            return {key: both(value, theirs.get(key)) for key, value in ours.items()}
        bounds = {"low": min(ours["low"], theirs["low"]), "high": max(ours["high"], theirs["high"])}
        return {key: both(value, theirs.get(key)) for key, value in ours.items()} | bounds

    spanned = ("shares", "unknown", "sites", "words")
    return replace(best, **{name: both(getattr(best, name), getattr(other, name)) for name in spanned})


def count_mixture(calls: NDArray[np.intp], names: Sequence[str], *, run: NDArray[np.str_] | None = None) -> Mixture:
    """The paper's estimate: the share of events called each design (-1 if rejected), with no regard to confusion."""

    def estimate(rows: NDArray[np.intp]) -> Mixture:
        counts = np.bincount(calls[rows][calls[rows] >= 0], minlength=len(names)).tolist()
        events = sum(counts)
        shares = {name: counted_share(count, events) for name, count in zip(names, counts, strict=True)}
        return Mixture(shares, counted_share(0, events), events)

    return _pooled_and_by_run(estimate, len(calls), run)


def counted_share(count: int, events: int) -> Share:
    """A plain count, with its exact interval."""
    return Share(count, count / max(events, 1), *map(float, binomial_interval(count, events)))


def _pooled_and_by_run(
    estimate: Callable[[NDArray[np.intp]], Mixture], count: int, run: NDArray[np.str_] | None
) -> Mixture:
    runs = {} if run is None else rows_by_run(run)
    pooled, *each = on_all_cores(estimate, [np.arange(count), *(runs.values() if len(runs) > 1 else ())])
    by_run = dict(zip(runs, each or [pooled], strict=False))
    warnings = []
    if not pooled.events:
        warnings.append("There are no usable events, so the mixture could not be estimated.")
    elif pooled.events < FEW_EVENTS:
        warnings.append(
            f"The mixture rests on only {pooled.events} event{'s' * (pooled.events > 1)}, so its intervals are wide. "
            "About 400 give shares to within 0.05."
        )
    return replace(pooled, by_run=by_run, warnings=tuple(warnings))
