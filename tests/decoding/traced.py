"""Peaks written by hand, so that the lattice is tested without the tracer."""

import numpy as np

from lsmjax.decoding.lattice.pieces import seen_marks
from lsmjax.decoding.peaks import PEAK, Peaks
from lsmjax.decoding.pore_fit import PoreFit
from lsmjax.decoding.prior import prior_of

PRIOR = prior_of()
PORE = PoreFit(**{name: belief.median for name, belief in PRIOR.pore.items()})._replace(
    height=0.9, width=1.0, blur_bp=70, tails=1, folded_height=1, folded_width=1, faintest=1, missing=0.006,
    height_sd=0.1, width_sd=0.2, event_height_sd=0.1, event_width_sd=0.01,
    duration_s=1e-3, duration_sd=3, unsteadiness=1, slowdown=1.0, kink=0.05,
    bumps=0.5, strays=0.05, knots=0.03, broken=1e-9,
)  # fmt: skip


def traced(times, fold=0.0, amplitudes=1.0, odds=8.0, dwell_s=1e-3, size_bp=150):
    """One event with peaks of labels at these shares of its dwell. `fold` is when the short strand ends."""
    peaks = np.zeros(len(times), PEAK)
    height, width_bp = seen_marks(size_bp, np.asarray(amplitudes), PORE)
    peaks["time"], peaks["odds"], peaks["pair_odds"], peaks["folded"] = times, odds, -3, np.less(times, fold)
    peaks["log_height"], peaks["log_width"] = np.log(height), np.log(width_bp / 7228 * (1 + fold))
    peaks["height_error"] = peaks["width_error"] = 0.05
    chance = np.eye(4)[[int(fold > 0)]]
    whole = np.array([[0.05], [0.95], [dwell_s], [0.003], [0.01]])
    return Peaks(*whole, chance, np.array([[0, fold, 0, 0]]), 0 * chance, np.zeros(1), np.array([len(times)]), peaks)


def passing(positions, fold=0.0):
    """The peaks of labels at these shares of the length, at an even speed, folded this far from the leading end."""
    return traced(np.sort(np.abs(np.subtract(positions, fold))) / (1 - fold), fold / (1 - fold))
