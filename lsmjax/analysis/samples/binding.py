"""A site's occupancy against a concentration c: start + (end − start) c / (c + Kd)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import chdtrc, softmax, stdtrit

from lsmjax.analysis.samples.replicates import Estimate, angle, spreads

FEWEST_CONCENTRATIONS = 3

# Kd is sought to this factor beyond the concentrations that were measured.
_BEYOND = 100.0
# Further than this factor above them, Kd has an upper bound only because no occupancy exceeds 1, and none is given.
_UNSEEN = 3.0
_SPREADS, _STEPS = 12, 13
_AT_ENDS = 0.3  # the scatter of a share near 0 or 1, over that of one half
# With no blank, the occupancy at zero has this Student's t as its prior: a background is likely, a high one is not.
_BACKGROUND, _BACKGROUND_FREEDOM = 0.15, 4
# Points miss the curve if pores would scatter so far this seldom. Only replicates can show a scatter far above this SD.
_MISFIT_P, _CREDIBLE_SPREAD = 0.002, 0.15


class Binding(NamedTuple):
    """`low` or `high` is None where the data set Kd no such bound. `kd` is None unless they set both.

    `fit_p` is the chance that points lie so far from their curve. If it is low, `fits` is false and no bound is given.
    """

    kd: float | None
    low: float | None
    high: float | None
    start: float
    end: float
    fit_p: float
    fits: bool


def occupancy(concentration: ArrayLike, kd: float, start: float, end: float) -> NDArray[np.float64]:
    return start + (end - start) * np.divide(concentration, np.add(concentration, kd))


def fit_binding(concentration: ArrayLike, shares: Sequence[Estimate], pore: Sequence[object]) -> Binding:
    """From a share for each sample and pore. `start` is drawn toward 0, unless a concentration of zero measures it.

    Beyond its counting error each share scatters by an unknown SD, and a pore that serves several samples has a bias of
    its own. The likelihood is averaged over both SDs, and its profile gives Kd's 95% interval.
    """
    c = np.asarray(concentration, float)
    angles, sds = np.array([(share.angle, share.angle_sd) for share in shares]).T
    whiten, log_scale, spread = _errors(angles, sds, np.array([[one == other for other in pore] for one in pore]))
    has_blank = bool((c == 0).any())

    def deviance(ends: NDArray[np.float64], kd: float) -> float:
        end, start = np.sin(ends) ** 2
        prior = (
            0 if has_blank else (_BACKGROUND_FREEDOM + 1) * np.log1p((start / _BACKGROUND) ** 2 / _BACKGROUND_FREEDOM)
        )
        residuals = whiten @ (angles - angle(occupancy(c, kd, start, end)))
        return float(prior - 2 * np.logaddexp.reduce(log_scale - np.sum(residuals**2, axis=1) / 2))

    def best(log_kd: float) -> tuple[float, NDArray[np.float64]]:
        bound = occupancy(c, np.exp(log_kd), 0, 1)
        terms = (np.column_stack([bound, (1 - bound) * background]) / sds[:, None] for background in (0, 1))
        guesses = (angle(np.linalg.lstsq(own, np.sin(angles) ** 2 / sds)[0].clip(0.001, 0.999)) for own in terms)
        guess = min(guesses, key=lambda ends: deviance(ends, np.exp(log_kd)))
        fit = minimize(deviance, guess, (np.exp(log_kd),), "L-BFGS-B", bounds=[(0, np.pi / 2)] * 2, tol=1e-6)
        return float(fit.fun), np.sin(fit.x) ** 2

    grid = np.linspace(np.log(c[c > 0].min() / _BEYOND), np.log(c.max() * _BEYOND), _STEPS)
    profile = np.array([best(log_kd)[0] for log_kd in grid])
    around = grid[np.clip(profile.argmin() + np.array([-1, 1]), 0, _STEPS - 1)]
    peak = minimize_scalar(lambda log_kd: best(log_kd)[0], bounds=around, options={"xatol": 2e-3})
    end, start = best(peak.x)[1].tolist()
    residuals = angles - angle(occupancy(c, np.exp(peak.x), start, end))
    if (fit_p := _lack_of_fit(c, residuals, whiten, log_scale - (spread / _CREDIBLE_SPREAD) ** 2 / 2)) < _MISFIT_P:
        return Binding(None, None, None, start, end, fit_p, False)
    # Reused pores are replicates of the whole curve. Otherwise the points are, and the curve's parameters use some up.
    allowance = _allowance(pores, 1) if 1 < (pores := len(set(pore))) < len(c) else _allowance(len(c), 3)
    limit = min(peak.fun, profile.min()) + allowance
    inside = [*grid[profile <= limit], *[peak.x] * bool(peak.fun <= limit)]

    def edge(inner: float, beyond: NDArray[np.float64]) -> float | None:
        crossing = (brentq(lambda log_kd: best(log_kd)[0] - limit, inner, outer, xtol=2e-3) for outer in beyond)
        return next((float(np.exp(log_kd)) for log_kd in crossing), None)

    low, high = edge(min(inside), grid[grid < min(inside)][::-1]), edge(max(inside), grid[grid > max(inside)])
    if low and np.exp(peak.x) > _UNSEEN * c.max():
        high = None
    return Binding(float(np.exp(peak.x)) if low and high else None, low, high, start, end, fit_p, True)


def _lack_of_fit(c: np.ndarray, residuals: np.ndarray, whiten: np.ndarray, log_weight: np.ndarray) -> float:
    """The p-value of the concentrations' mean residuals, averaged over the SDs that the replicates' scatter allows."""
    basis, triangle = np.linalg.qr(whiten @ (c[:, None] == np.unique(c)))
    white = whiten @ residuals
    between = np.sum(np.einsum("spc,sp->sc", basis, white) ** 2, axis=1)
    within, means = np.sum(white**2, axis=1) - between, np.linalg.slogdet(triangle)[1]
    return float(softmax(log_weight - means - within / 2) @ chdtrc(max(basis.shape[2] - 3, 1), between))


def _allowance(replicates: int, fitted: int) -> float:
    """How far the deviance rises at the ends of Student's 95% interval: 7.0 for three pores, and 3.84 for many."""
    free = max(replicates - fitted, 2)  # with fewer, it is the assumed spread that bounds the error
    return float((free + fitted) * np.log1p(stdtrit(free, 0.975) ** 2 / free))


def _errors(
    angles: NDArray[np.float64], sds: NDArray[np.float64], same_pore: NDArray[np.bool_]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pair of SDs: the matrix that makes the errors independent, its log determinant, and a share's own SD."""
    shifts = spreads(_SPREADS // 2) if len(sds) < same_pore.sum() < same_pore.size else [0]
    slope = np.sin(2 * angles)  # how a bias in the odds of a filled site moves each angle
    alike = same_pore * np.outer(slope, slope)
    # A share's own scatter is mostly such a bias too, and so is largest halfway up the curve.
    scatter = _AT_ENDS**2 + (1 - _AT_ENDS**2) * slope**2
    covariances = [
        np.diag(sds**2 + own**2 * scatter) + shift**2 * alike for own in spreads(_SPREADS) for shift in shifts
    ]
    whiten = np.linalg.inv(np.linalg.cholesky(covariances))
    return whiten, np.log(np.diagonal(whiten, axis1=1, axis2=2)).sum(axis=1), np.repeat(spreads(_SPREADS), len(shifts))
