"""Where the two strands are, given the labels seen so far: a Kalman filter that runs backward from the event's end.

Each strand's distance from its end grows with the mean speed, plus a random walk, plus a departure of the speed that
has memory, plus a departure of its own within the fold. The scale of all that varies from event to event, and is
integrated out, so errors follow Student's t. An event's labels share one factor on their heights and one on
their widths, which are followed too.
"""

from math import exp, log, log1p

import numpy as np
from numpy.typing import NDArray

from lsmjax.process.cache import compiled_loop

# All but `memory`, `tie`, `slowdown` and `freedom` are variances. `beam` is the lattice's.
MOTION = np.dtype(
    [(name, np.float64) for name in ("jitter", "speed", "memory", "tie", "slowdown", "fold_speed", "strand_speed")]
    + [(name, np.float64) for name in ("event_height", "event_width", "freedom", "beam")]
)
# One alternative for an event's fold. `speed` is a lone strand's, in lengths a dwell, and `pace` that at the moment.
# The weight of a label on its tip is `hidden_tip`, plus `tip` times the density of the first peak's `tip_marks`: its
# log height and log area as a label's, and their further variances.
# `stride` has the terms of the present stretch of time, on one strand and within the fold.
FOLD = np.dtype(
    [(name, np.float64) for name in ("time", "error", "speed", "trailing", "tip", "hidden_tip", "pace")]
    + [("tip_marks", np.float64, 4), ("stride", np.float64, (2, 3))]
)

# A filter is a 8 × 5 table. Its first five rows are the covariance of the two distances, the speed's departure, and
# the two strands' own. Then come their means, the sums of the errors so far, and the two factors with their variances.
_SPEED, _OWN, MEAN, REST, GAIN, ROWS = 2, 3, 5, 6, 7, 8
MISFIT, SEEN = range(2)
HEIGHT, WIDTH, VARIANCE = range(3)

# These loops allocate nothing and are called only by other loops, which saves most of their time to compile.
inner_loop = compiled_loop(
    fastmath=True, error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True
)


@inner_loop
def begin(state: NDArray[np.float64], way: np.record, low_error: float, high_error: float, motion: np.record) -> None:
    """The filter as the molecule leaves. The errors are the variances of where its two ends are."""
    for row in range(ROWS):
        for column in range(5):
            state[row, column] = 0.0
    state[0, 0], state[1, 1] = high_error, low_error + (way.error * way.speed) ** 2
    state[_SPEED, _SPEED] = motion.speed
    state[GAIN, VARIANCE + HEIGHT], state[GAIN, VARIANCE + WIDTH] = motion.event_height, motion.event_width
    state[_OWN, _OWN] = state[_OWN + 1, _OWN + 1] = motion.fold_speed + motion.strand_speed / 4
    state[_OWN, _OWN + 1] = state[_OWN + 1, _OWN] = motion.fold_speed - motion.strand_speed / 4


@inner_loop
def plan_stride(way: np.record, before: float, now: float, motion: np.record) -> None:
    """The terms of an integrated Ornstein-Uhlenbeck process between two moments, for all filters of this fold."""
    way.pace = way.speed / (motion.slowdown if now < way.time else 1.0)
    alone = max(before - max(now, way.time), 0.0) + max(before - max(now, 1 - way.trailing), 0.0)
    for folded in range(2):
        distance = way.speed * (max(min(before, way.time) - now, 0.0) / motion.slowdown if folded else alone)
        keep = exp(-distance / motion.memory)
        way.stride[folded, 0], way.stride[folded, 1] = distance, keep
        way.stride[folded, 2] = motion.speed * motion.memory * (2 * distance - motion.memory * (3 - keep) * (1 - keep))


@inner_loop
def travel(state: NDArray[np.float64], way: np.record, motion: np.record) -> None:
    """Move a filter through the planned stride."""
    for folded in range(2):
        distance, keep, drift = way.stride[folded, 0], way.stride[folded, 1], way.stride[folded, 2]
        if distance == 0:
            continue
        reach, own = motion.memory * (1 - keep), distance * folded
        for row in range(MEAN + 1):
            state[row, 0] += reach * state[row, _SPEED] + own * state[row, _OWN]
            state[row, 1] += folded * reach * state[row, _SPEED] + own * state[row, _OWN + 1]
            state[row, _SPEED] *= keep
        for column in range(5):
            state[0, column] += reach * state[_SPEED, column] + own * state[_OWN, column]
            state[1, column] += folded * reach * state[_SPEED, column] + own * state[_OWN + 1, column]
            state[_SPEED, column] *= keep
        for strand in range(1 + folded):
            state[MEAN, strand] += distance
            state[strand, strand] += drift + motion.jitter * distance
            state[strand, 1 - strand] += folded * (drift + motion.tie * motion.jitter * distance)
            state[strand, _SPEED] += motion.speed * reach * (1 - keep)
            state[_SPEED, strand] = state[strand, _SPEED]
        state[_SPEED, _SPEED] += motion.speed * (1 - keep * keep)


@inner_loop
def observe(state: NDArray[np.float64], strand: int, distance: float, noise: float) -> None:
    """Learn that a strand is this far from its end, give or take the variance `noise`."""
    variance, error = state[strand, strand] + noise, distance - state[MEAN, strand]
    state[REST, MISFIT] += error * error / variance
    state[REST, SEEN] += 1
    for column in range(5):
        state[MEAN, column] += error * state[strand, column] / variance
    for turn in range(1, 6):  # the strand's own row last, since the others need it unchanged
        row = (strand + turn) % 5
        share = state[row, strand] / variance
        for column in range(5):
            state[row, column] -= share * state[strand, column]


@inner_loop
def log_density(error: float, variance: float, misfit: float, freedom: float) -> float:
    """Of one more error, after earlier ones that add up to `misfit`. `freedom` has grown by one with each."""
    # The series for ln Γ((ν + 1)/2) − ln Γ(ν/2) is within 1e-5 from ν = 6.
    constant = 0.5 * log(freedom / (2 * np.pi * variance * misfit)) - (0.25 - 1 / (24 * freedom * freedom)) / freedom
    return constant - 0.5 * (freedom + 1) * log1p(error * error / (variance * misfit))
