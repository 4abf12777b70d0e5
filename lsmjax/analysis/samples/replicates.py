"""One share from several pores, with an interval that holds their variation as well as the counting error.

A share f is handled as the angle arcsin √f, whose counting error is the same at any f. Each pore's angle is taken to
scatter normally about the sample's, with an SD that is not known and is averaged over.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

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
    """Runs on one pore differ only by chance."""
    return _combined(runs, np.zeros(1))


def of_replicates(pores: Sequence[Estimate]) -> Estimate:
    return _combined(pores, spreads(32))


def difference(share: Estimate, base: Estimate) -> Estimate:
    """`share` less `base`, with Newcombe's interval from the two of theirs."""
    change = share.fraction - base.fraction
    below = np.hypot(share.fraction - share.low, base.high - base.fraction)
    above = np.hypot(share.high - share.fraction, base.fraction - base.low)
    return Estimate(change, float(change - below), float(change + above))


def _combined(parts: Sequence[Estimate], spread: NDArray[np.float64]) -> Estimate:
    parts = [part for part in parts if np.isfinite(part.fraction)]
    if len(parts) < 2:
        return parts[0] if parts else NOT_KNOWN
    angles, sds = np.array([(part.angle, part.angle_sd) for part in parts]).T
    precision = 1 / (sds**2 + spread[:, None] ** 2)  # (spread, part)
    total = precision.sum(axis=1)
    means = precision @ angles / total
    misfit = np.sum(precision * (angles - means[:, None]) ** 2, axis=1)
    chance = softmax((np.log(precision).sum(axis=1) - np.log(total) - misfit) / 2)

    def bound(tail: float) -> float:
        at = brentq(lambda value: chance @ ndtr((value - means) * np.sqrt(total)) - tail, -50, 50)
        return float(np.sin(np.clip(at, 0, np.pi / 2)) ** 2)

    # The mean of the shares themselves, since that of their angles is too low for a rare design.
    fraction = float(chance @ (precision / total[:, None]) @ [part.fraction for part in parts])
    return Estimate(fraction, min(bound(0.025), fraction), max(bound(0.975), fraction))
