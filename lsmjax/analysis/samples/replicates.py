"""One share from several pores, with an interval that holds their variation as well as the counting error.

Each run stands for the plain count that would give its share and interval, so that many runs with few molecules of a
design add up rightly. Pores' shares scatter about the sample's by a beta law, whose width is averaged over. Widths are
SDs of the angle arcsin √f, for which the counting error is the same at any share f.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaln, softmax

from lsmjax.analysis.binomial import binomial_interval

Z_95 = 1.96
# Before the data, a pore's SD is half-Cauchy with this median: 5 percentage points at a share of one half.
_USUAL_SPREAD = 0.05


class Estimate(NamedTuple):
    fraction: float
    low: float
    high: float

    @property
    def angle(self) -> float:
        """Drawn toward the interval's middle, since a share of 0 or 1 from few events is less extreme than it seems."""
        return float(angle([self.low, self.fraction, self.fraction, self.high]).mean())

    @property
    def angle_sd(self) -> float:
        return max(float(angle(self.high) - angle(self.low)) / (2 * Z_95), 1e-4)


NOT_KNOWN = Estimate(np.nan, 0.0, 1.0)


def angle(share: ArrayLike) -> NDArray[np.float64]:
    return np.arcsin(np.sqrt(np.clip(share, 0, 1)))


def spreads(count: int) -> NDArray[np.float64]:
    """Values for the SD between pores that are equally likely beforehand."""
    return _USUAL_SPREAD * np.tan(np.pi / 2 * (np.arange(count) + 0.5) / count)


def of_one_pore(runs: Sequence[Estimate]) -> Estimate:
    """Runs on one pore differ only by chance, so their counts add."""
    if len(runs := _known(runs)) < 2:
        return runs[0] if runs else NOT_KNOWN
    count, events = np.sum(_as_counts(runs), axis=1)
    return _within(runs, count / events, *binomial_interval(count, events))


def of_replicates(pores: Sequence[Estimate]) -> Estimate:
    """The beta-binomial posterior of the pores' mean share, under Jeffreys' prior."""
    if len(pores := _known(pores)) < 2:
        return pores[0] if pores else NOT_KNOWN
    count, events = _as_counts(pores)
    # Cells of the angle, as fine as the counting error about the pooled share and ever coarser away from it.
    middle, finest = angle(count.sum() / events.sum()), 0.5 / np.sqrt(events.sum())
    first, last = np.arcsinh(np.array([-middle, np.pi / 2 - middle]) / finest)
    edges = middle + finest * np.sinh(np.linspace(first, last, 121))
    share, firmness = np.sin((edges[1:] + edges[:-1]) / 2)[:, None, None] ** 2, 1 / (2 * spreads(16)[:, None]) ** 2
    some, rest = share * firmness, (1 - share) * firmness  # (cell, spread, 1)
    fits = np.sum(betaln(some + count, rest + events - count) - betaln(some, rest), axis=2)
    chance = softmax(fits + np.log(np.diff(edges))[:, None])
    bounds = np.interp([0.025, 0.975], np.cumsum([0, *chance.sum(axis=1)]), edges)
    weight = 1 / (1 / events + 1 / firmness)
    fraction = chance.sum(axis=0) @ (weight @ (count / events) / weight.sum(axis=1))
    return _within(pores, fraction, *np.sin(bounds) ** 2)


def _known(parts: Sequence[Estimate]) -> list[Estimate]:
    return [part for part in parts if np.isfinite(part.fraction)]


def difference(share: Estimate, base: Estimate) -> Estimate:
    """`share` less `base`, with Newcombe's interval from the two of theirs."""
    change = share.fraction - base.fraction
    below = np.hypot(share.fraction - share.low, base.high - base.fraction)
    above = np.hypot(share.high - share.fraction, base.fraction - base.low)
    return Estimate(change, float(change - below), float(change + above))


def _as_counts(parts: Sequence[Estimate]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The counts and totals whose exact intervals are as wide as these."""
    fraction, sd = np.array([(part.fraction, part.angle_sd) for part in parts]).T
    events = 1 / (2 * sd) ** 2
    for _ in range(12):
        low, high = binomial_interval(fraction * events, events)
        events = events * ((angle(high) - angle(low)) / (2 * Z_95 * sd)) ** 2
    return fraction * events, events


def _within(parts: Sequence[Estimate], fraction: float, low: float, high: float) -> Estimate:
    """Doubtful calls do not add up to a presence: if no part rules out 0 (or 1), neither does the whole."""
    low = low if any(part.low > 0 for part in parts) else 0
    high = high if any(part.high < 1 for part in parts) else 1
    return Estimate(float(fraction), float(min(low, fraction)), float(max(high, fraction)))
