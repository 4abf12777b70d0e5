"""Peaks written by hand, so that the lattice is tested without the tracer."""

import numpy as np

from lsmjax.decoding.lattice.pieces import seen_marks
from lsmjax.decoding.peaks import PEAK, Peaks
from lsmjax.decoding.pore_fit import PoreFit

PORE = PoreFit(slowdown=1.0, event_height_sd=0.1, height_sd=0.1, width_sd=0.2)


def sighting(times, fold=0.0, amplitudes=1.0, odds=8.0, dwell_s=1e-3, size_bp=150):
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
    """The sighting of labels at these shares of the length, at an even speed, folded this far from the leading end."""
    return sighting(np.sort(np.abs(np.subtract(positions, fold))) / (1 - fold), fold / (1 - fold))
