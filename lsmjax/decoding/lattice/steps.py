"""What the tracer saw, weighed for the lattice: each peak's other explanations, and each fold's speed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.lattice.motion import FOLD, MOTION
from lsmjax.decoding.lattice.moves import STEP
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import PoreFit, contour, contour_with
from lsmjax.decoding.prior import Prior

_MOST_ODDS = 30.0


def motion_of(pore: PoreFit, prior: Prior, beam: float) -> NDArray[Any]:
    usual = prior.motion
    spreads = usual.jitter, usual.speed_sd, usual.fold_speed_sd, usual.strand_speed_sd
    jitter, speed, fold, strand = np.square(spreads) * pore.unsteadiness**2
    gains = pore.event_height_sd**2, pore.event_width_sd**2
    row = (jitter, speed, usual.memory, usual.tie, pore.slowdown, fold, strand, *gains, usual.freedom, beam)
    return np.array([row], MOTION)


def backgrounds(seen: Peaks, pore: PoreFit, prior: Prior) -> NDArray[np.float64]:
    """The weight of each peak being nothing at all, a faint bump, a large one, and a stray that looks like a label.

    Like a label's, each is a density over the peak's time, log height and log width.
    """
    peaks, faults = seen.peaks, prior.faults
    any_label = any_label_density(peaks, prior)
    nothing = prior.tracing.peaks * np.exp(-peaks["odds"].clip(-_MOST_ODDS, _MOST_ODDS))
    at_edge = np.exp(-np.stack([peaks["time"], 1 - peaks["time"]]) / faults.edge_time).sum(axis=0) / faults.edge_time
    faint = mark_density(peaks, np.log([pore.bump_height, pore.bump_width]), (pore.bump_height_sd, pore.bump_width_sd))
    large = mark_density(peaks, np.log(np.multiply(faults.large_marks, [pore.height, 1])), faults.large_sd)
    bumps = pore.bumps * (1 - faults.large_bumps) * faint, pore.bumps * faults.large_bumps * large
    return np.stack([(nothing + faults.edge_strays * at_edge) * any_label, *bumps, pore.strays * any_label])


def steps_of(seen: Peaks, pore: PoreFit, prior: Prior) -> NDArray[Any]:
    peaks, event, tracing = seen.peaks, seen.event_of_peak, prior.tracing
    steps = np.zeros(len(peaks), STEP)
    steps["time"], steps["width"] = peaks["time"], np.exp(peaks["log_width"])
    steps["log_width"] = peaks["log_width"] - peaks["folded"] * np.log(pore.folded_width)
    steps["log_height"] = peaks["log_height"] - peaks["folded"] * np.log(pore.folded_height)
    # A faint peak's log height is uncertain only because it is low. A label in its place would be measured well, or
    # half as well on the step at a fold's end.
    from_ends = (peaks["time"][:, None] - seen.fold_time[event, 1:]) / steps["width"][:, None]
    at_fold_end = np.sum(np.exp(-0.5 * from_ends**2) * seen.fold_chance[event, 1:], axis=1)
    faint = peaks["log_height"] < np.log(prior.pore["height"].median)
    most = np.where(faint, tracing.height_error * (1 + at_fold_end), np.inf)
    steps["height_error"] = np.minimum(peaks["height_error"], most) ** 2
    steps["width_error"] = peaks["width_error"] ** 2
    # Within a fold at the trailing end, a peak may be on either strand.
    either = peaks["trailing"] * seen.trailing[event] ** 2
    place = prior.labels.place_sd * contour(seen, pore)[event]
    steps["time_error"] = place**2 + (0.1 * steps["width"]) ** 2 + either
    steps["stray"] = np.log(backgrounds(seen, pore, prior).sum(axis=0))
    knot = mark_density(peaks, np.log(prior.faults.knot_marks), prior.faults.knot_sd)
    steps["knot"] = np.log(pore.knots * knot + 1e-30)
    pair_odds = np.clip(peaks["pair_odds"] - np.log(tracing.pairs), -_MOST_ODDS, 5)
    steps["pair"] = np.log(tracing.pair_window * steps["width"]) + tracing.pair_weight * pair_odds
    return steps


def folds_of(seen: Peaks, pore: PoreFit, prior: Prior, steps: NDArray[Any]) -> NDArray[Any]:
    faults, folds = prior.faults, np.zeros(seen.fold_time.shape, FOLD)
    folds["time"], folds["error"] = seen.fold_time, np.hypot(seen.fold_error, prior.motion.fold_sd)
    folds["trailing"] = seen.trailing[:, None]
    folds["speed"] = 1 / contour_with(seen.fold_time, seen.trailing[:, None], pore)
    # Both halves of a label on the tip pass at once, so it can have almost any height. But it keeps most of its area.
    first = np.zeros((len(folds), 1), STEP)
    first["stray"], some = np.inf, seen.count > 0
    first[some, 0] = steps[(np.cumsum(seen.count) - seen.count)[some]]
    area = first["log_height"] + first["log_width"] + np.log(folds["speed"] / pore.slowdown)
    marks = first["log_height"] - np.log(faults.tip_marks[0]), area - np.log(faults.tip_marks[1])
    folds["tip_marks"] = np.stack(np.broadcast_arrays(*marks, *np.square(faults.tip_sd)), axis=-1)
    on_tip, shown = pore.kink + faults.tip_reach, np.exp(-first["time"] / faults.edge_time - first["stray"])
    folds["hidden_tip"], folds["tip"] = (
        on_tip * (1 - faults.tip_seen),
        on_tip * faults.tip_seen * shown / faults.edge_time,
    )
    return folds


def any_label_density(peaks: NDArray[Any], prior: Prior) -> NDArray[np.float64]:
    return mark_density(peaks, np.log(prior.tracing.any_marks), prior.tracing.any_sd) + 1e-4


def mark_density(peaks: Any, mean: Any, sd: Any) -> NDArray[np.float64]:
    """A density of the peaks' log heights and log widths."""
    misfit = ((peaks["log_height"] - mean[0]) / sd[0]) ** 2 + ((peaks["log_width"] - mean[1]) / sd[1]) ** 2
    return np.exp(-0.5 * misfit.astype(float)) / (2 * np.pi * sd[0] * sd[1])
