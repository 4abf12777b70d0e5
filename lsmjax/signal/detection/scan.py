"""The detector's inner loop: follow the baseline and its noise, and report each excursion from it.

It reads ticks, which are means over about 8 µs. All that it remembers is in one record, so it can stop anywhere.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.process.cache import compiled_loop
from lsmjax.signal.detection.baseline import Baseline

# Why a scan stopped.
EXHAUSTED, ENDED, TOO_LONG, STARVED = range(4)

# An excursion begins when a running mean over one of these spans leaves its own noise.
_SPANS = (1.0, 6.0, 32.0)
_TRIGGER_SD = (6.5, 6.5, 7.0)
_NOISE_MEMORY = 16384.0
# A current that stands still for longer is saturated or bridged, and says nothing of the noise.
_MOST_REPEATS = 64
# The baseline learns from a tick only once it is clear that no event began there.
_LAG = 8
LOOKBACK = 256
# Under a half, since the typical depth of a folded molecule is twice that of its single strand.
_EDGE_SHARE = 0.3

STATE = np.dtype(
    [
        ("position", "i8"),
        ("baseline_pa", "f8"),
        ("baseline_span", "f8"),
        ("mean_pa", "f8", 3),
        ("variance", "f8", 3),
        ("least_variance", "f8"),
        ("noise_weight", "f8"),
        # The last open-pore tick, and how often it has come in a row.
        ("tick_pa", "f8"),
        ("repeats", "i8"),
        # Ticks spent away from the baseline, less 16 for each tick spent on it.
        ("hunger", "i8"),
        ("longest", "i8"),
        # Excursions against this sign, if it is not 0, are reported as too long after `longest_against` ticks.
        ("expected", "i8"),
        ("longest_against", "i8"),
        # The mean depth of unfolded events, or 0 until there have been some.
        ("usual_pa", "f8"),
        # The excursion under way: its sign (0 for none), extent and sum, and the evidence that it has ended.
        ("sign", "i8"),
        ("start", "i8"),
        ("end", "i8"),
        ("total_pa", "f8"),
        ("beyond_pa", "f8"),
        ("evidence_pa", "f8"),
        ("limit", "i8"),
        # What lingers after the last one, as in a nanopipette.
        ("last_sign", "i8"),
        ("tail_pa", "f8"),
        ("frozen_until", "i8"),
    ],
    align=True,
)
# One such record. Compiled code reads its fields as attributes, which no Python type describes.
State = Any


def start_scan(baseline: Baseline, position: int, tick_rate_hz: float, longest: int) -> NDArray[np.void]:
    """The state for a scan that begins on open pore. The slowest noise starts high, and falls to what is there."""
    states = np.zeros(1, STATE)
    states["position"] = states["end"] = position
    states["frozen_until"] = position + _LAG
    states["baseline_pa"] = baseline.current_pa
    states["baseline_span"] = max(2e-3 * tick_rate_hz, 96)
    states["variance"] = np.square([baseline.noise_pa, baseline.slow_noise_pa, baseline.slow_noise_pa])
    states["least_variance"] = baseline.floor_pa**2
    states["noise_weight"] = 512
    states["longest"] = longest
    states["longest_against"] = max(1e-3 * tick_rate_hz, 32)
    return states


@compiled_loop(error_model="numpy")
def scan(ticks: NDArray[np.float32], origin: int, stop: int, states: NDArray[np.void]) -> int:
    """Advance to tick `stop`, or until something happens. `ticks[0]` is tick `origin` of the stream."""
    state = states[0]
    while state.position < stop:
        offset_pa = ticks[np.uint64(state.position - origin)] - state.baseline_pa
        state.position += 1
        if state.sign:
            state.hunger += 1
            if _has_ended(state, state.sign * offset_pa):
                return ENDED
            length = state.position - state.start
            if length == state.longest_against and state.total_pa < 0.4 * state.usual_pa * length:
                # Far shallower than this pore's events: probably a step of the baseline.
                state.limit = length - 1
            if length > state.limit:
                return TOO_LONG
            continue
        scale = _triggered_scale(state, offset_pa)
        if scale >= 0:
            _begin(state, ticks, origin, scale)
        elif state.position > state.frozen_until:
            _follow(state, ticks[np.uint64(state.position - _LAG - origin)])
        else:
            state.hunger += 1
            if state.hunger > 3 * state.longest:
                return STARVED
    return EXHAUSTED


@compiled_loop(inline="always")
def _triggered_scale(state: State, offset_pa: float) -> int:
    found = -1
    for scale in range(2, -1, -1):
        state.mean_pa[scale] += (offset_pa - state.mean_pa[scale]) * (1 / _SPANS[scale])
        if state.mean_pa[scale] ** 2 <= _TRIGGER_SD[scale] ** 2 * state.variance[scale]:
            continue
        size_pa = abs(state.mean_pa[scale]) - (state.tail_pa if state.mean_pa[scale] * state.last_sign > 0 else 0.0)
        if size_pa > 0 and size_pa**2 > _TRIGGER_SD[scale] ** 2 * state.variance[scale]:
            found = scale
    if state.tail_pa > 0:
        bound_pa = state.last_sign * state.mean_pa[1] + 3 * np.sqrt(state.variance[1])
        state.tail_pa = max(0.0, min(state.tail_pa, bound_pa))
    return found


@compiled_loop(inline="always")
def _follow(state: State, tick_pa: float) -> None:
    """Move the baseline and the noise towards an open-pore tick. Clipping keeps outliers from moving them far."""
    offset_pa = tick_pa - state.baseline_pa
    # Most ticks need no square root, for which every later tick would have to wait.
    if offset_pa**2 > 8.9 * state.variance[0] or state.tail_pa > 0:
        clip_pa = 3 * np.sqrt(state.variance[0])
        offset_pa = min(max(offset_pa, -clip_pa), clip_pa)
        state.tail_pa = state.tail_pa * (1 - 1 / state.baseline_span) if state.tail_pa > 1e-3 * clip_pa else 0.0
    state.baseline_pa += offset_pa / state.baseline_span
    state.hunger = max(0, state.hunger - 16)
    state.repeats = state.repeats + 1 if tick_pa == state.tick_pa else 0
    state.tick_pa = tick_pa
    if state.repeats > _MOST_REPEATS:
        return
    state.noise_weight = min(state.noise_weight + 1, _NOISE_MEMORY)
    share = 1 / state.noise_weight
    for scale in range(3):
        square = max(min(state.mean_pa[scale] ** 2, 12 * state.variance[scale]), state.least_variance)
        state.variance[scale] += (square - state.variance[scale]) * share


@compiled_loop(inline="always")
def _begin(state: State, ticks: NDArray[np.float32], origin: int, scale: int) -> None:
    """Go back from the trigger to the step that explains it best."""
    sign = 1 if state.mean_pa[scale] > 0 else -1
    half_pa = abs(state.mean_pa[scale]) / 2
    total_pa, best_pa = 0.0, -np.inf
    for tick in range(state.position - 1, max(state.end, state.position - int(8 * _SPANS[scale])) - 1, -1):
        total_pa += sign * (ticks[tick - origin] - state.baseline_pa)
        score_pa = total_pa - half_pa * (state.position - tick)
        if score_pa > best_pa:
            best_pa, state.start, state.total_pa = score_pa, tick, total_pa
    state.sign, state.end = sign, state.position
    state.beyond_pa = state.evidence_pa = 0.0
    state.limit = state.longest_against if sign == -state.expected else state.longest


@compiled_loop(inline="always")
def _has_ended(state: State, depth_pa: float) -> bool:
    """A cumulative-sum test for a return to the baseline.

    The bar is low at first, so that the single strand after a deep fold stays above it. Once the usual depth is known
    it can be higher, above a nanopipette's tail, which would otherwise join an event to the next.
    """
    mean_pa = max(state.total_pa / (state.end - state.start), 1e-9)
    bar_pa = min(max(2.5 * np.sqrt(state.variance[0]), 0.2 * mean_pa), 0.3 * mean_pa)
    bar_pa = max(bar_pa, 0.4 * min(mean_pa, state.usual_pa))
    state.beyond_pa += depth_pa
    state.evidence_pa += bar_pa - depth_pa
    if state.evidence_pa <= 0:
        state.total_pa += state.beyond_pa
        state.end = state.position
        state.beyond_pa = state.evidence_pa = 0.0
        return False
    # A running mean over 6 ticks has the noise of 11 independent ones.
    if state.evidence_pa < max(2 * bar_pa, min(12 * 11 * state.variance[1] / mean_pa, 32 * bar_pa)):
        return False
    state.last_sign, state.tail_pa = state.sign, bar_pa
    state.mean_pa[0] = state.mean_pa[1] = state.sign * bar_pa
    state.mean_pa[2] = 0.0
    state.frozen_until = state.position + _LAG + int(min((state.end - state.start) / 2, 2 * state.baseline_span))
    state.sign = 0
    return True


@compiled_loop(fastmath={"reassoc"}, error_model="numpy")
def tick_means(current_pa: NDArray[np.float32], tick: int) -> NDArray[np.float32]:
    means = np.empty(len(current_pa) // tick, np.float32)
    for position in range(len(means)):
        total_pa = 0.0
        for sample in range(tick):
            total_pa += current_pa[np.uint64(position * tick + sample)]  # Unsigned, so it is not checked for a minus.
        means[position] = total_pa / tick
    return means


@compiled_loop(error_model="numpy")
def find_edges(current_pa: NDArray[np.float32], baseline_pa: float, sign: int, tick: int) -> tuple[int, int, float]:
    """The blockade within an excursion: its first sample, the one after its last, and its mean depth."""
    # Weighted by area, the typical depth ignores any shallow wander that the event sits in.
    area_pa = weighted_pa2 = 0.0
    for tick_pa in tick_means(current_pa, tick):
        depth_pa = max(sign * (tick_pa - baseline_pa), 0.0)
        area_pa += depth_pa
        weighted_pa2 += depth_pa**2
    bar_pa = _EDGE_SHARE * weighted_pa2 / max(area_pa, 1e-12)
    start = best_start = best_end = 0
    total_pa = best_pa = 0.0
    for sample in range(len(current_pa)):
        total_pa += sign * (current_pa[sample] - baseline_pa) - bar_pa
        if total_pa <= 0:
            start, total_pa = sample + 1, 0.0
        elif total_pa > best_pa:
            best_start, best_end, best_pa = start, sample + 1, total_pa
    return best_start, best_end, bar_pa + best_pa / max(best_end - best_start, 1)
