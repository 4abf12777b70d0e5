"""The numbers of the lattice's model that belong to a pore and a preparation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.library import Library
from lsmjax.decoding.peaks import Peaks

_ROUGH_SD = 0.45


@dataclass(frozen=True)
class PoreFit:
    """The defaults are what is assumed of a run before any event has been seen. An SD is that of a logarithm."""

    # Labels
    height: float = 0.9  # of a 150 bp label of amplitude 1 before any blur, in dsDNA levels
    width: float = 1.0  # as seen, over the designed size
    blur_bp: float = 70.0  # the full width at half height of the response of pore and amplifier
    tails: float = 0.0  # a response with long tails lowers narrow labels: height grows as size to this power
    shift: float = 0.0  # of all labels from their designed places, as a share of the length
    folded_height: float = 0.95  # a label's height beside a second strand, over its height alone
    folded_width: float = 1.0
    height_sd: float = 0.2  # from label to label
    event_height_sd: float = 0.35  # from event to event
    width_sd: float = 0.3
    size_error: float = 0.03  # how far `width` itself may be off
    faintest: float = 1.0  # the height × √(width in bp) at which half of the labels are lost in the noise
    # For each of the library's kinds of label: what to add to its log height and log width, and to their variances
    kinds: tuple[tuple[float, ...], ...] = ()
    # Motion
    unsteadiness: float = 1.0  # the spread of speed, over the usual
    slowdown: float = 1.1  # while folded
    kink: float = 0.05  # how much a label draws folds to itself, as an equivalent share of the length
    # Peaks in an event that are no labels: faint bumps, with their log height and log width; others; and knots
    bumps: float = 0.5
    bump_marks: tuple[float, ...] = (-1.3, -3.7)
    bump_sd: tuple[float, ...] = (0.45, 0.7)
    strays: float = 0.05
    knots: float = 0.03
    # Molecules
    broken: float = 0.05  # the share that have lost an end
    foreign: float = 0.02  # the share that are none of the designs
    duration_sd: float = 0.13
    # The logarithm of a whole 7,228 bp molecule's duration in seconds: the values that the run allows, and their
    # chances
    log_duration: tuple[float, ...] = ()
    duration_chance: tuple[float, ...] = ()

    def of_kinds(self, library: Library) -> NDArray[np.float64]:
        """`kinds` as (4, kind), or what is assumed if they have not been fitted."""
        return np.array(self.kinds).T if self.kinds else np.outer([0, 0, 1, 1], _ROUGH_SD**2 * library.kinds[:, 2])


def contour(seen: Peaks, pore: PoreFit) -> NDArray[np.float64]:
    """How many times its dwell each molecule would have taken with no fold."""
    return 1 + seen.folded * (2 / pore.slowdown - 1) + seen.trailing
