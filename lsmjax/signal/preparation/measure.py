"""Measurements on single cut events, as compiled loops. Positions are in samples; sample i covers i to i + 1."""

import numpy as np
from numba.extending import register_jitable

from lsmjax.process.cache import compiled_loop
from lsmjax.signal.preparation.recipe import END_LEVEL, SHORTEST_BOX_S, START_LEVEL, box_at, crossing

OK, NOT_FINITE, TOO_SHORT, NO_BLOCKADE = range(4)
STATUS_NAMES = np.array(["ok", "not_finite", "too_short", "no_blockade"], dtype="U24")
FEWEST_SAMPLES = 24
PLATEAU_BOXES = 24

# The columns of what `survey` returns.
STATUS, BASELINE, SIGN, NOISE, MIDDLE, LENGTH = range(6)

_SEARCH_BOXES = 96

# A step has no wrapper for Python to compile, and LLVM inlines it much sooner than Numba would. No divisor is zero.
_step = register_jitable(error_model="numpy", no_cfunc_wrapper=True)
_step(box_at)
_step(crossing)


@compiled_loop(error_model="numpy")
def survey(current: np.ndarray, offsets: np.ndarray, rate_hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What can be known before the run's level is: each event's baseline, polarity, noise and rough extent.

    Also gives depths from the later part of each event, where it is least often folded, for finding that level.
    """
    count = len(offsets) - 1
    table = np.full((count, 6), np.nan)
    plateau = np.full((count, PLATEAU_BOXES), np.nan, np.float32)
    for row in range(count):
        samples = current[offsets[row] : offsets[row + 1]]
        table[row, STATUS] = _survey_one(samples, rate_hz[row], table[row], plateau[row])
    return table, plateau


@compiled_loop(error_model="numpy")
def cut(
    current: np.ndarray,
    offsets: np.ndarray,
    rate_hz: np.ndarray,
    table: np.ndarray,
    level: np.ndarray,
    fill: float,
    traces: np.ndarray,
) -> np.ndarray:
    """Each event's start, end and area in levels × samples. Fills `traces` with it, resampled, in dsDNA levels."""
    found = np.full((len(table), 3), np.nan)
    points = traces.shape[1]
    for row in range(len(table)):
        if table[row, STATUS] != OK or not level[row] > 0:
            continue
        samples = current[offsets[row] : offsets[row + 1]]
        total = _running_sum(samples, table[row, BASELINE], table[row, SIGN] / level[row])
        start, end = _edges(total, int(table[row, MIDDLE]))
        found[row, 0], found[row, 1], found[row, 2] = start, end, _read(total, end) - _read(total, start)
        for point in range(points):
            centre, width = box_at(np, start, end, point, points, fill, SHORTEST_BOX_S * rate_hz[row])
            # Past a short padding, hold the outermost box.
            centre = min(max(centre, width / 2), len(samples) - width / 2)
            traces[row, point] = (_read(total, centre + width / 2) - _read(total, centre - width / 2)) / width
    return found


@_step
def _survey_one(samples: np.ndarray, rate_hz: float, row: np.ndarray, plateau: np.ndarray) -> int:
    size = len(samples)
    if size < FEWEST_SAMPLES:
        return TOO_SHORT
    origin = float(samples[0])
    total = _running_sum(samples, origin, 1.0)
    if not np.isfinite(total[size]):
        return NOT_FINITE

    baseline = _first_baseline(total)
    boxes = min(_SEARCH_BOXES, size // 2)
    width = size / boxes
    deepest = 0.0
    for box in range(boxes - 2):
        depth = _mean(total, box * width, (box + 3) * width) - baseline
        if abs(depth) > abs(deepest):
            deepest = depth
    if deepest == 0:
        return NO_BLOCKADE
    sign = 1.0 if deepest > 0 else -1.0
    start, end = _deepest_stretch(total, baseline + 0.22 * deepest, sign)
    length = end - start
    # Only what comes before counts as baseline: a nanopipette is slow to recover.
    quiet_end = start - 0.03 * length
    if quiet_end >= 4:
        baseline = _mean(total, max(0.0, quiet_end - 0.3 * length), quiet_end)

    box_width = max(1.0, SHORTEST_BOX_S * rate_hz)
    noise = _noise(total, box_width, quiet_end if quiet_end >= 16 * box_width else size)
    depth = sign * (_mean(total, start, end) - baseline) if length > 0 else 0.0
    row[BASELINE], row[SIGN], row[NOISE] = origin + baseline, sign, noise
    row[MIDDLE], row[LENGTH] = (start + end) / 2, length
    if depth < 1.8 * noise or depth * np.sqrt(length / box_width) < 8 * noise or depth <= 0:
        return NO_BLOCKADE
    if length < FEWEST_SAMPLES / 2:
        return TOO_SHORT
    width = 0.58 * length / len(plateau)
    for box in range(len(plateau)):
        left = start + 0.32 * length + box * width
        plateau[box] = sign * (_mean(total, left, left + width) - baseline)
    return OK


@_step
def _first_baseline(total: np.ndarray) -> float:
    """The first samples, unless the cut began inside the event: then the last lie much further from the bulk."""
    size = len(total) - 1
    width = max(4.0, size / 64)
    head, bulk, tail = _mean(total, 0, width), total[size] / size, _mean(total, size - width, size)
    return tail if abs(tail - bulk) > 2 * abs(head - bulk) else head


@_step
def _deepest_stretch(total: np.ndarray, threshold: float, sign: float) -> tuple[int, int]:
    """The stretch with the largest area beyond the threshold."""
    lowest, lowest_at, best, start, end = 0.0, 0, 0.0, 0, 0
    for index in range(1, len(total)):
        excess = sign * (total[index] - threshold * index)
        if excess < lowest:
            lowest, lowest_at = excess, index
        elif excess - lowest > best:
            best, start, end = excess - lowest, lowest_at, index
    return start, end


@_step
def _noise(total: np.ndarray, box_width: float, stop: float) -> float:
    """The SD of boxes, from differences between boxes three apart, which a step or a slope barely enters."""
    count = min(int(stop / box_width) - 3, 200)
    if count < 1:
        return 0.0
    summed = 0.0
    for box in range(count):
        left = box * box_width
        summed += abs(_mean(total, left + 3 * box_width, left + 4 * box_width) - _mean(total, left, left + box_width))
    return summed / count * np.sqrt(np.pi) / 2


@_step
def _edges(total: np.ndarray, pivot: int) -> tuple[float, float]:
    """The likeliest change points on either side of `pivot`, which noise and brief blips barely move."""
    start, end, lowest, highest = 0, pivot, np.inf, -np.inf
    for index in range(pivot - 1):
        if total[index] - START_LEVEL * index < lowest:
            start, lowest = index, total[index] - START_LEVEL * index
    for index in range(pivot + 2, len(total)):
        if total[index] - END_LEVEL * index > highest:
            end, highest = index, total[index] - END_LEVEL * index
    return _crossing(total, start, START_LEVEL), _crossing(total, end, END_LEVEL)


@_step
def _crossing(total: np.ndarray, edge: int, level: float) -> float:
    if edge == 0 or edge == len(total) - 1:
        return float(edge)
    return crossing(np, edge, total[edge] - total[edge - 1], total[edge + 1] - total[edge], level)


@_step
def _running_sum(samples: np.ndarray, origin: float, scale: float) -> np.ndarray:
    total = np.empty(len(samples) + 1)
    total[0] = summed = 0.0
    for index in range(len(samples)):
        summed += (samples[index] - origin) * scale
        total[index + 1] = summed
    return total


@_step
def _read(total: np.ndarray, position: float) -> float:
    below = min(max(int(position), 0), len(total) - 2)
    low, high = total[np.uintp(below)], total[np.uintp(below + 1)]  # unsigned, so never counted from the end
    return low + (high - low) * (position - below)


@_step
def _mean(total: np.ndarray, left: float, right: float) -> float:
    return (_read(total, right) - _read(total, left)) / (right - left)
