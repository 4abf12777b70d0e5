"""A site's occupancy against a concentration c: start + (end − start) c / (c + Kd)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import stdtrit

from lsmjax.analysis.samples.replicates import Estimate, angle, spreads

FEWEST_CONCENTRATIONS = 3

# Kd is sought to this factor beyond the concentrations that were measured.
_BEYOND = 100.0
# Further than this factor above them, Kd has an upper bound only because no occupancy exceeds 1, and none is given.
_UNSEEN = 3.0
_SPREADS, _STEPS = 12, 13


class Binding(NamedTuple):
    """`low` or `high` is None where the data set Kd no such bound. `kd` is None unless they set both."""

    kd: float | None
    low: float | None
    high: float | None
    start: float
    end: float


def occupancy(concentration: ArrayLike, kd: float, start: float, end: float) -> NDArray[np.float64]:
    return start + (end - start) * np.divide(concentration, np.add(concentration, kd))


def fit_binding(concentration: ArrayLike, shares: Sequence[Estimate], pore: Sequence[object]) -> Binding:
    """From a share for each sample and pore. `start` is 0, unless a concentration of zero measures it.

    Beyond its counting error each share scatters by an unknown SD, and a pore that serves several samples has a bias of
    its own. The likelihood is averaged over both SDs, and its profile gives Kd's 95% interval.
    """
    c = np.asarray(concentration, float)
    angles, sds = np.array([(share.angle, share.angle_sd) for share in shares]).T
    whiten, log_scale = _errors(angles, sds, np.array([[one == other for other in pore] for one in pore]))
    has_blank = bool((c == 0).any())

    def deviance(ends: NDArray[np.float64], kd: float) -> float:
        start, end = np.sin(ends[1]) ** 2 if has_blank else 0.0, np.sin(ends[0]) ** 2
        residuals = whiten @ (angles - angle(occupancy(c, kd, start, end)))
        return -2 * float(np.logaddexp.reduce(log_scale - np.sum(residuals**2, axis=1) / 2))

    def best(log_kd: float) -> tuple[float, NDArray[np.float64]]:
        bound = occupancy(c, np.exp(log_kd), 0, 1)
        terms = np.column_stack([bound, 1 - bound][: 1 + has_blank])
        guess = angle(np.linalg.lstsq(terms / sds[:, None], np.sin(angles) ** 2 / sds)[0].clip(0.001, 0.999))
        fit = minimize(deviance, guess, (np.exp(log_kd),), "L-BFGS-B", bounds=[(0, np.pi / 2)] * len(guess), tol=1e-6)
        return float(fit.fun), np.sin(fit.x) ** 2

    grid = np.linspace(np.log(c[c > 0].min() / _BEYOND), np.log(c.max() * _BEYOND), _STEPS)
    profile = np.array([best(log_kd)[0] for log_kd in grid])
    around = grid[np.clip(profile.argmin() + np.array([-1, 1]), 0, _STEPS - 1)]
    peak = minimize_scalar(lambda log_kd: best(log_kd)[0], bounds=around, options={"xatol": 2e-3})
    # Reused pores are replicates of the whole curve. Otherwise the points are, and the curve's parameters use some up.
    allowance = _allowance(pores, 1) if 1 < (pores := len(set(pore))) < len(c) else _allowance(len(c), 2 + has_blank)
    limit = min(peak.fun, profile.min()) + allowance
    inside = [*grid[profile <= limit], *[peak.x] * bool(peak.fun <= limit)]

    def edge(inner: float, beyond: NDArray[np.float64]) -> float | None:
        crossing = (brentq(lambda log_kd: best(log_kd)[0] - limit, inner, outer, xtol=2e-3) for outer in beyond)
        return next((float(np.exp(log_kd)) for log_kd in crossing), None)

    low, high = edge(min(inside), grid[grid < min(inside)][::-1]), edge(max(inside), grid[grid > max(inside)])
    if low and np.exp(peak.x) > _UNSEEN * c.max():
        high = None
    end, start = np.append(best(peak.x)[1], 0)[:2].tolist()
    return Binding(float(np.exp(peak.x)) if low and high else None, low, high, start, end)


def _allowance(replicates: int, fitted: int) -> float:
    """How far the deviance rises at the ends of Student's 95% interval: 7.0 for three pores, and 3.84 for many."""
    free = max(replicates - fitted, 2)  # with fewer, it is the assumed spread that bounds the error
    return float((free + fitted) * np.log1p(stdtrit(free, 0.975) ** 2 / free))


def _errors(
    angles: NDArray[np.float64], sds: NDArray[np.float64], same_pore: NDArray[np.bool_]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For each pair of SDs, the matrix that makes the errors independent, and the logarithm of its determinant."""
    shifts = spreads(_SPREADS // 2) if len(sds) < same_pore.sum() < same_pore.size else [0]
    slope = np.sin(2 * angles)  # how a bias in the odds of a filled site moves each angle
    alike = same_pore * np.outer(slope, slope)
    covariances = [np.diag(sds**2 + own**2) + shift**2 * alike for own in spreads(_SPREADS) for shift in shifts]
    whiten = np.linalg.inv(np.linalg.cholesky(covariances))
    return whiten, np.log(np.diagonal(whiten, axis1=1, axis2=2)).sum(axis=1)
