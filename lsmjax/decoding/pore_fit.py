"""The numbers of the lattice's model that belong to a pore and a preparation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.peaks import Peaks


class PoreFit(NamedTuple):
    """All are positive, and are fitted as logarithms. An SD is that of a logarithm."""

    # Labels
    height: float  # of a 150 bp label of amplitude 1 before any blur, in dsDNA levels
    width: float  # as seen, over the designed size
    blur_bp: float  # the full width at half height of the response of pore and amplifier
    tails: float  # a response with long tails lowers narrow labels: one twice the size is this much higher
    folded_height: float  # a label's height beside a second strand, over its height alone
    folded_width: float
    height_sd: float  # from label to label
    width_sd: float
    event_height_sd: float  # from event to event
    event_width_sd: float
    faintest: float  # the height × √(width in bp) at which half of the labels are lost in the noise
    missing: float  # the odds that a plain label is not there, or leaves no peak
    # Motion
    duration_s: float  # of a whole 7,228 bp molecule with no fold
    duration_sd: float
    unsteadiness: float  # the spread of speed, over the usual
    slowdown: float  # while folded
    kink: float  # how much a label draws folds to itself, as an equivalent share of the length
    # Peaks in an event that are no labels: faint bumps, with their marks; others; and knots
    bumps: float
    bump_height: float
    bump_width: float
    bump_height_sd: float
    bump_width_sd: float
    strays: float
    knots: float
    # Molecules
    broken: float  # the odds of having lost an end
    foreign: float  # the odds of being none of the designs


def chance(odds: float) -> float:
    return odds / (1 + odds)


def contour(seen: Peaks, pore: PoreFit) -> NDArray[np.float64]:
    """How many times its dwell each molecule would have taken with no fold."""
    return contour_with(seen.folded, seen.trailing, pore)


def contour_with(fold_time: np.ndarray, trailing: np.ndarray, pore: PoreFit) -> NDArray[np.float64]:
    """The same, if the leading and the trailing fold take these shares of the dwell."""
    return 1 + fold_time * (2 / pore.slowdown - 1) + trailing


def log_durations(seen: Peaks, pore: PoreFit) -> NDArray[np.float64]:
    """The time that each molecule would have taken with no fold, over that of 7,228 bp."""
    return np.log(seen.dwell_s * contour(seen, pore) / pore.duration_s)
