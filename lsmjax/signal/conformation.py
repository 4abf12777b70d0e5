"""Whether each molecule passed linear, folded, fully folded or knotted.

A fold and a label both add about one level. A fold is there from the first moment, or until the last, and lasts without
a break; a label has a single strand on either side.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.process.cache import compiled_loop
from lsmjax.signal.density import kernel_density, mixture_means
from lsmjax.signal.preparation.prepare import STANDARD

NAMES = np.array(["linear", "folded", "fully_folded", "knotted"], "U12")

_MARGIN = round(STANDARD.samples * (1 - STANDARD.fill) / 2)
_GRID = np.arange(0.0, 4.0, 0.02)
# A nanopipette's blockade creeps up to its level over about this share of the dwell.
_CREEP_SHARE = 0.15
# Samples in which an edge completes, and that are left out of the comparison with the levels.
_EDGE = 1
# Up to this share of the dwell a doubled stretch may be one large label, so it must be double from its very edge.
_LABEL_SHARE = 0.1
_FULLY_FOLDED_SHARE = 0.85
# A knot adds two strands, less what the pore blurs.
_KNOT_STRANDS = 1.75


class Strands(NamedTuple):
    """A run's blockades in dsDNA levels. `entry` is the share of a level that is reached at once."""

    single: float
    double: float
    entry: float
    knot: float


def fit_strands(traces: NDArray[np.float32]) -> Strands:
    """The levels of a run, from its prepared traces."""
    counts = _level_counts(traces, _GRID[1], len(_GRID))
    density = kernel_density(counts, _GRID, 0.08)
    near_one = np.abs(_GRID - 1) < 0.15
    peak = _GRID[near_one][density[near_one].argmax()] if density[near_one].any() else 1.0
    single, double, _ = mixture_means(counts, _GRID, peak * np.array([1, 1.95, 2.9]), 0.15, 20 + counts.sum() / 200)
    double = float(np.clip(double, 1.7 * single, 2.1 * single))

    # What lingers just after a molecule has left is the part of the level that was slow to arrive.
    lingering = np.median(traces[:, 4 - _MARGIN : 8 - _MARGIN].mean(axis=1)) if len(traces) else 0.0
    entry = np.clip(1 - lingering, 0.6, 1)

    strands = Strands(float(single), double, float(entry), np.inf)
    # Labels may be as tall as a knot, but then many events have them.
    peaks = _measure(traces, *strands[:3])[:, 2]
    middle, upper = np.quantile(peaks, [0.7, 0.9]) if len(peaks) >= 10 else (0.0, 0.0)
    return strands._replace(knot=max(_KNOT_STRANDS, float(upper + min(1.5 * (upper - middle), 0.3 * upper))))


def classify(traces: NDArray[np.float32], strands: Strands) -> NDArray[np.str_]:
    leading, trailing, peak = _measure(traces, *strands[:3]).T
    folded = np.minimum(leading + trailing, 1)
    return NAMES[np.select([folded > _FULLY_FOLDED_SHARE, peak > strands.knot, folded > 0], [2, 3, 1], 0)]


@compiled_loop
def _level_counts(traces: NDArray[np.float32], step: float, size: int) -> NDArray[np.float64]:
    """A histogram of means over four samples, leaving out the start of each event, where the level may still creep."""
    counts = np.zeros(size)
    for trace in traces:
        for first in range(_MARGIN + 24, len(trace) - _MARGIN - 8, 4):
            place = (trace[first] + trace[first + 1] + trace[first + 2] + trace[first + 3]) / (4 * step) + 0.5
            if 0 <= place < size:
                counts[int(place)] += 1
    return counts


@compiled_loop
def _measure(traces: NDArray[np.float32], single: float, double: float, entry: float) -> NDArray[np.float64]:
    """For each event: the share of it folded at the start and at the end, and its tallest spike outside them."""
    size = traces.shape[1] - 2 * (_MARGIN + _EDGE)
    reached = 1 - (1 - entry) * np.exp(-np.arange(size) / (_CREEP_SHARE * size))
    gain = 1 / (reached * (double - single))
    # In such a pore a fold, too, takes a few samples to show.
    slack = int(12 * (1 - entry))
    extra = np.empty(size)
    found = np.zeros((len(traces), 3))
    for row in range(len(traces)):
        for point in range(size):
            extra[point] = traces[row, _MARGIN + _EDGE + point] * gain[point] - single / (double - single)
        leading, trailing = _fold_length(extra, 2, slack), _fold_length(extra[::-1], 4, 0)
        peak = 0.0
        for point in range(leading + 1, size - trailing - 1):
            peak = max(peak, (extra[point - 1] + extra[point]) / 2)
        found[row, 0], found[row, 1], found[row, 2] = leading / size, trailing / size, peak * (double - single) / single
    return found


@compiled_loop
def _fold_length(extra: NDArray[np.float64], shortest: int, slack: int) -> int:
    """For how many samples from the start there is a second strand. `extra` is 0 for one strand and 1 for two."""
    length, total, best = 0, 0.0, 0.0
    for point in range(slack, len(extra)):
        # Capped, so that a tall label cannot make up for the single strand before it.
        total += min(extra[point], 1.0) - 0.5
        if total > best:
            length, best = point + 1, total
        elif total < best - 2.5 - slack:
            break
    if length < _LABEL_SHARE * len(extra) and extra[slack] + extra[slack + 1] < 1:
        return 0
    return length if length >= shortest + 2 * slack and best > 0.2 * (shortest + 2 * slack) else 0
