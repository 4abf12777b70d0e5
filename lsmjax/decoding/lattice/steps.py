"""What the tracer saw, weighed for the lattice: each peak's other explanations, and each fold's speed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.lattice.motion import FOLD, MOTION
from lsmjax.decoding.lattice.moves import STEP
from lsmjax.decoding.lattice.pieces import usual_marks
from lsmjax.decoding.library import Library
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import PoreFit, contour

# The usual motion, in shares of the molecule's length: the SD of a random walk after a whole length, and the
# correlation between the two strands' walks; the SD of the speed's slow part, and the distance over which it lasts;
# and the SDs of a fold's speed, and of the difference between its strands' speeds.
_JITTER, _TIE = 0.045, 0.5
_SPEED_SD, _MEMORY = 0.14, 0.3
_FOLD_SPEED_SD, _STRAND_SPEED_SD = 0.1, 0.15
# Some events move far more wildly than most, so errors follow Student's t with these degrees of freedom.
MOTION_FREEDOM = 6.0
# How well a label's designed place and a fold's end are known, at best.
_POSITION_SD, _FOLD_SD = 0.004, 0.01
# The tracer's odds hold its training's prior: this many peaks in a dwell, and this share of them pairs.
_USUAL_PEAKS, _USUAL_PAIRS = 14.0, 0.05
# Its odds of a pair rest on the peak's height, which the lattice weighs too, so they count only this much.
_PAIR_TRUST = 0.3
_MOST_ODDS = 30.0
# A faint peak's log height is uncertain only because it is low. A full label in its place would be measured this well,
# or half as well on the step at a fold's end.
_HEIGHT_ERROR = 0.15
# This share of the bumps are not so faint, but about this part of a label's height.
_LARGE_BUMPS, _LARGE_BUMP = 0.15, 0.35
# Two labels make one peak if their centres are within this many widths, either way.
_PAIR_WINDOW = 1.4
# The event's edges ring and linger, for about this share of the dwell, in ways that look like labels.
_EDGE_TIME, _EDGE_STRAYS = 0.03, 0.03
# A label on the tip of a fold shows as the first peak, within about this share of the dwell, this often.
_TIP_TIME, _TIP_SEEN = 0.03, 0.9
# With no liking for folds at all, a label is still on the tip if the fold is within this share of the length.
_TIP_BLIND = 0.025
# Its log height is that much above a label's and its log area that much below, each with a further SD.
_TIP_RISE, _TIP_LOSS, _TIP_SD, _TIP_AREA_SD = 0.15, 0.45, 0.45, 0.3


def motion_of(pore: PoreFit, beam: float) -> NDArray[Any]:
    jitter, speed, fold, strand = (
        np.square([_JITTER, _SPEED_SD, _FOLD_SPEED_SD, _STRAND_SPEED_SD]) * pore.unsteadiness**2
    )
    row = (jitter, speed, _MEMORY, _TIE, pore.slowdown, fold, strand, pore.event_height_sd**2, MOTION_FREEDOM, beam)
    return np.array([row], MOTION)


def backgrounds(seen: Peaks, pore: PoreFit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weight of each peak being nothing at all, a faint bump, and a stray that looks like a label.

    Like a label's, each is a density over the peak's time, log height and log width.
    """
    peaks = seen.peaks
    any_label = any_label_density(peaks)
    nothing = _USUAL_PEAKS * any_label * np.exp(-peaks["odds"].clip(-_MOST_ODDS, _MOST_ODDS))
    at_edge = (np.exp(-peaks["time"] / _EDGE_TIME) + np.exp(-(1 - peaks["time"]) / _EDGE_TIME)) / _EDGE_TIME
    large = mark_density(peaks, np.log([_LARGE_BUMP * pore.height, 0.025]), (0.35, 0.6))
    bump = pore.bumps * ((1 - _LARGE_BUMPS) * mark_density(peaks, pore.bump_marks, pore.bump_sd) + _LARGE_BUMPS * large)
    return nothing + _EDGE_STRAYS * at_edge * any_label, bump, pore.strays * any_label


def steps_of(seen: Peaks, pore: PoreFit) -> NDArray[Any]:
    peaks, event = seen.peaks, seen.event_of_peak
    steps = np.zeros(len(peaks), STEP)
    steps["time"], steps["width"] = peaks["time"], np.exp(peaks["log_width"])
    steps["log_width"] = peaks["log_width"] - peaks["folded"] * np.log(pore.folded_width)
    steps["log_height"] = peaks["log_height"] - peaks["folded"] * np.log(pore.folded_height)
    from_ends = (peaks["time"][:, None] - seen.fold_time[event, 1:]) / steps["width"][:, None]
    at_fold_end = np.sum(np.exp(-0.5 * from_ends**2) * seen.fold_chance[event, 1:], axis=1)
    most = np.where(steps["log_height"] < np.log(pore.height), _HEIGHT_ERROR * (1 + at_fold_end), np.inf)
    steps["height_error"] = np.minimum(peaks["height_error"], most) ** 2
    steps["width_error"] = peaks["width_error"] ** 2
    # Within a fold at the trailing end, a peak may be on either strand.
    either = peaks["trailing"] * seen.trailing[event] ** 2
    steps["time_error"] = (_POSITION_SD * contour(seen, pore)[event]) ** 2 + (0.1 * steps["width"]) ** 2 + either
    steps["stray"] = np.log(sum(backgrounds(seen, pore)))
    steps["knot"] = np.log(pore.knots * mark_density(peaks, np.log([1.6, 0.035]), (0.3, 0.7)) + 1e-30)
    pair_odds = np.clip(peaks["pair_odds"] - np.log(_USUAL_PAIRS), -_MOST_ODDS, 5)
    steps["pair"] = np.log(_PAIR_WINDOW * steps["width"]) + _PAIR_TRUST * pair_odds
    return steps


def folds_of(seen: Peaks, library: Library, pore: PoreFit, steps: NDArray[Any]) -> NDArray[Any]:
    # Both halves of a label on the tip pass at once, so it can have almost any height. But it keeps most of its area.
    (height, width), within, between = usual_marks(library, pore)
    area = height + width + np.log(contour(seen, pore) * pore.slowdown)[seen.event_of_peak] - _TIP_LOSS
    marks = {"log_height": steps["log_height"], "log_width": steps["log_height"] + steps["log_width"]}
    spread = np.sqrt([_TIP_SD**2 + within[0] + between[0], _TIP_AREA_SD**2 + within.sum() + between.sum()])
    label_odds = mark_density(marks, (height + _TIP_RISE, area), spread) / np.exp(steps["stray"])
    folds = np.zeros(seen.fold_time.shape, FOLD)
    folds["time"], folds["error"] = seen.fold_time, np.hypot(seen.fold_error, _FOLD_SD)
    folds["trailing"] = seen.trailing[:, None]
    folds["speed"] = 1 / (1 + seen.fold_time * (2 / pore.slowdown - 1) + seen.trailing[:, None])
    shown, some = np.zeros(len(folds)), seen.count > 0
    first = (np.cumsum(seen.count) - seen.count)[some]
    shown[some] = np.exp(-seen.peaks["time"][first] / _TIP_TIME) / _TIP_TIME * label_odds[first]
    hidden = (pore.kink + _TIP_BLIND) * (1 - _TIP_SEEN)
    folds["hidden_tip"], folds["tip"] = (
        np.log(hidden),
        np.log(hidden + (pore.kink + _TIP_BLIND) * _TIP_SEEN * shown[:, None]),
    )
    return folds


def any_label_density(peaks: NDArray[Any]) -> NDArray[np.float64]:
    return mark_density(peaks, np.log([0.7, 0.025]), (0.7, 0.8)) + 1e-4


def mark_density(peaks: Any, mean: Any, sd: Any) -> NDArray[np.float64]:
    """A density of the peaks' log heights and log widths."""
    misfit = ((peaks["log_height"] - mean[0]) / sd[0]) ** 2 + ((peaks["log_width"] - mean[1]) / sd[1]) ** 2
    return np.exp(-0.5 * misfit.astype(float)) / (2 * np.pi * sd[0] * sd[1])
