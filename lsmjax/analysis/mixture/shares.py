"""What share of the events each design makes up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from lsmjax.signal.preparation.prepare import rows_by_run

UNKNOWN = "unknown"
FEW_EVENTS = 30

_Z_95 = 1.96
# No call is taken to be surer than this, so that one odd event cannot decide much.
_LEAST_PROBABILITY = 1e-5
# By how much the log odds of a design may be off throughout a sample, as an SD: no simulator is exact.
_LOG_ODDS_SD = 0.5
# Only a design this much rarer than the commonest may be put down to confusion alone.
_MINOR = 0.15
_CHUNK = 16384


class Share(NamedTuple):
    """`count` events were called this. `fraction` is the estimated share, and `low` to `high` its 95% interval."""

    count: int  # type: ignore[assignment]
    fraction: float
    low: float
    high: float


class Labelled(NamedTuple):
    """Events of known design, with the probabilities that the classifier gave them."""

    which: NDArray[np.intp]
    probabilities: NDArray[np.floating]


@dataclass(frozen=True)
class Mixture:
    """Shares of the usable events. Those of the designs and `unknown` add up to 1, unless there are no events."""

    shares: dict[str, Share]
    unknown: Share
    events: int
    by_run: dict[str, "Mixture"] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def as_dict(self) -> dict[str, dict[str, Any]]:
        """The `mixture` of summary.json: an entry for each design, then one for the unknown events."""
        name = UNKNOWN
        while name in self.shares:
            name += " (no design)"
        return {key: share._asdict() for key, share in {**self.shares, name: self.unknown}.items()}


def estimate_mixture(
    probabilities: NDArray[np.floating],
    names: Sequence[str],
    *,
    run: NDArray[np.str_] | None = None,
    unknown: NDArray[np.bool_] | None = None,
    trial: Labelled | None = None,
) -> Mixture:
    """The shares that make the events likeliest, which corrects for confusion between designs.

    `probabilities` is (events, designs), calibrated for equal shares; a row of NaN is a rejected event and is left out.
    `unknown` marks events that match no design. With `run`, each run gets an estimate of its own too. `trial` holds
    events under worse conditions than the classifier expects: the intervals allow for the error that it makes on them.
    """
    usable = ~np.isnan(probabilities[:, 0])
    known = usable if unknown is None else usable & ~unknown

    def estimate(rows: NDArray[np.intp]) -> Mixture:
        return _estimate(probabilities[rows[known[rows]]], names, int(usable[rows].sum()), trial)

    return _pooled_and_by_run(estimate, len(probabilities), run)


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


def binomial_interval(count: Any, events: int, tail: float = 0.025) -> tuple[Any, Any]:
    """Clopper and Pearson's bounds on a rate. `count` may be an array, and need not be whole."""
    some, rest = np.maximum(count, 1e-9), np.maximum(events - count, 1e-9)
    low = np.where(count > 1e-6, betaincinv(some, rest + 1, tail), 0.0)
    return low, np.where(events - count > 1e-6, betaincinv(some + 1, rest, 1 - tail), 1.0)


def _pooled_and_by_run(
    estimate: Callable[[NDArray[np.intp]], Mixture], count: int, run: NDArray[np.str_] | None
) -> Mixture:
    pooled = estimate(np.arange(count))
    runs = {} if run is None else rows_by_run(run)
    by_run = {name: pooled if len(runs) == 1 else estimate(rows) for name, rows in runs.items()}
    warnings = []
    if not pooled.events:
        warnings.append("There are no usable events, so the mixture could not be estimated.")
    elif pooled.events < FEW_EVENTS:
        warnings.append(
            f"The mixture rests on only {pooled.events} event{'s' * (pooled.events > 1)}, so its intervals are wide. "
            "About 400 give shares to within 0.05."
        )
    return replace(pooled, by_run=by_run, warnings=tuple(warnings))


def _estimate(
    probabilities: NDArray[np.floating], names: Sequence[str], events: int, trial: Labelled | None
) -> Mixture:
    known = len(probabilities)
    unknown = counted_share(events - known, events)
    if not known:
        return Mixture(dict.fromkeys(names, counted_share(0, events)), unknown, events)
    counts = np.bincount(probabilities.argmax(axis=1), minlength=len(names))
    likelihoods = np.maximum(probabilities, _LEAST_PROBABILITY / len(names), dtype=np.float32)
    free = _likeliest(likelihoods, likelihoods.mean(axis=0, dtype=float))
    confusion_sd, model_sd = _errors(likelihoods, free)

    # An absent design can only err upward, and what it gains its neighbours lose. So it is held at zero.
    variance = _Z_95**2 * (confusion_sd**2 + model_sd**2)
    absent = (free**2 < variance) & (free < _MINOR * free.max()) | (free * known < 0.05)
    absent[free.argmax()] = False
    shares = _likeliest(likelihoods, np.where(absent, 0, free)) if absent.any() else free

    bias = np.zeros(len(names)) if trial is None else _bias(trial, free)
    scale = known / events
    centre = scale * free
    low, high = binomial_interval(centre * events, events)
    low = centre - np.sqrt((centre - low) ** 2 + scale**2 * variance) - scale * np.maximum(bias, 0)
    high = centre + np.sqrt((high - centre) ** 2 + scale**2 * variance) - scale * np.minimum(bias, 0)
    fraction = scale * shares
    columns = counts, fraction, np.clip(low, 0, fraction), np.clip(high, fraction, 1)
    rows = zip(names, *(column.tolist() for column in columns), strict=True)
    return Mixture({name: Share(*values) for name, *values in rows}, unknown, events)


def _likeliest(likelihoods: NDArray[np.float32], start: NDArray[np.float64]) -> NDArray[np.float64]:
    """Expectation-maximisation of the shares. One that starts at zero stays there."""
    shares = start / start.sum()
    for _ in range(1000):
        # Shares that dwindle are cut off before they become denormal numbers, which are slow.
        before, weights = shares, np.where(shares > 1e-15, shares, 0).astype(np.float32)
        shares = weights * sum(((1 / (part @ weights)) @ part).astype(float) for part in _chunks(likelihoods))
        shares /= shares.sum()
        if np.abs(shares - before).max() < 2e-6:
            break
    return shares


def _errors(likelihoods: NDArray[np.float32], shares: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The SD of each share from doubt about single events, and from an error that is common to them all."""
    events = len(likelihoods)
    # One event more of each design keeps the curvature finite at a share of zero.
    counts = shares * events + 1
    overlap = np.zeros((len(shares), len(shares)))
    for part in _chunks(likelihoods):
        belongs = _posterior(part, counts)
        overlap += belongs.T @ belongs
    np.fill_diagonal(overlap, 0)
    shared = overlap.sum(axis=1)
    np.fill_diagonal(overlap, np.maximum(counts - shared, 0) + 1e-6 * counts)
    # The inverse of the observed information, less what plain counting would give.
    variance = counts**2 * np.diag(np.linalg.pinv(overlap, hermitian=True))
    gain = np.maximum(np.abs(variance) / counts, 1)
    return np.sqrt(counts * (gain - 1)) / events, _LOG_ODDS_SD * np.sqrt(gain) * shared / events


def _bias(trial: Labelled, shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """How far above its share each design would come out, if the sample were like the trial."""
    weights = (shares / np.maximum(np.bincount(trial.which, minlength=len(shares)), 1))[trial.which]
    likelihoods = np.maximum(trial.probabilities, _LEAST_PROBABILITY / len(shares))
    return weights @ _posterior(likelihoods, shares + 1e-3) - np.bincount(trial.which, weights, len(shares))


def _posterior(likelihoods: NDArray[np.floating], prior: NDArray[np.float64]) -> NDArray[np.float64]:
    joint = likelihoods * prior
    return joint / joint.sum(axis=1, keepdims=True)


def _chunks(rows: NDArray[np.float32]) -> list[NDArray[np.float32]]:
    return [rows[first : first + _CHUNK] for first in range(0, len(rows), _CHUNK)]
