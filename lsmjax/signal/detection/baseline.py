"""Find the open-pore current and its noise in a stretch of current that may be full of events."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SD_PER_MAD = 1.4826
_GROUP = 8
# The outermost level is the open pore if the current spends this much time there, relative to its commonest level.
_OPEN_SHARE = 1 / 3


class Baseline(NamedTuple):
    """The open pore at position `first` of a stretch. `slow_noise_pa` is the noise of a mean of 8 values."""

    first: int
    current_pa: float
    noise_pa: float
    slow_noise_pa: float
    floor_pa: float  # the least noise that the digitisation allows
    flat: bool  # no noise at all, as at an amplifier's limit
    fast_noise_pa: float  # the part of `slow_noise_pa` that is neither drift nor hum


def find_baseline(current_pa: NDArray[np.float32], direction: int = 0) -> Baseline:
    """The level from which events depart. `direction` is their sign, or 0 to assume that they lower the current."""
    group = _GROUP if len(current_pa) >= 8 * _GROUP else 1
    grouped = current_pa[: len(current_pa) // group * group].astype(np.float64).reshape(-1, group)
    smooth = grouped.mean(axis=1)
    floor_pa = _noise_floor_pa(grouped.ravel())
    # Differences see an event only at its edges, and no drift.
    slow_noise_pa = max(spread(smooth[2:] - smooth[:-2]) / np.sqrt(2), floor_pa)
    fast_noise_pa = slow_noise_pa
    fitted = np.full(len(smooth), _open_level_pa(smooth, slow_noise_pa, direction))
    is_open = np.abs(smooth - fitted) <= 3 * slow_noise_pa
    # The band widens until it holds the slow noise and hum too, and tilts with the drift.
    for _ in range(6):
        fitted = _line(smooth, is_open)
        slow_noise_pa = max(slow_noise_pa, spread((smooth - fitted)[is_open]))
        is_open = np.abs(smooth - fitted) <= 3 * slow_noise_pa
    noise_pa = max(spread((grouped - fitted[:, None])[is_open]), slow_noise_pa)
    # A transient may pass through the band before the current settles in it.
    settled = np.flatnonzero(is_open[:-2] & is_open[1:-1] & is_open[2:])
    first = int(settled[0] if len(settled) else is_open.argmax())
    level_pa = float(np.median(smooth[first:][is_open[first:]][:8]))
    flat = bool(np.mean(np.diff(grouped[is_open].ravel()) == 0) > 0.97) if is_open.sum() > 1 else False
    return Baseline(first * group, level_pa, noise_pa, slow_noise_pa, floor_pa, flat, fast_noise_pa)


def spread(deviations: NDArray[np.float64]) -> float:
    """Their SD about zero, unmoved by outliers."""
    return float(SD_PER_MAD * np.median(np.abs(deviations))) if deviations.size else 0.0


def _noise_floor_pa(current_pa: NDArray[np.float64]) -> float:
    """Coarse digitisation can leave most steps at zero. A single count is then still no event."""
    steps = np.abs(np.diff(current_pa))
    moved = steps[steps > 0]
    coarse = len(steps) / 200 < len(moved) < len(steps) / 2
    return max(0.3 * float(moved.min()) if coarse else 0.0, 2e-5 * float(np.abs(current_pa).mean()), 1e-4)


def _open_level_pa(smooth: NDArray[np.float64], noise_pa: float, direction: int) -> float:
    ordered = np.sort(smooth)
    low, high = (
        np.searchsorted(ordered, ordered - 2 * noise_pa),
        np.searchsorted(ordered, ordered + 2 * noise_pa, "right"),
    )
    common = np.flatnonzero(high - low >= _OPEN_SHARE * (high - low).max())
    if direction:
        chosen = common[0 if direction > 0 else -1]
    else:
        # A common level at zero means that the open-pore current was subtracted.
        size_pa = np.abs(ordered[common])
        chosen = common[size_pa.argmin() if size_pa.min() < 4 * noise_pa else size_pa.argmax()]
    return float(ordered[(low[chosen] + high[chosen]) // 2])


def _line(values: NDArray[np.float64], used: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The least-squares line through the values used, level if they cover too little of the stretch to fix a slope."""
    position = np.arange(len(values)) - np.flatnonzero(used).mean()
    mean = values[used].mean()
    if np.ptp(position[used]) <= len(values) / 4:
        return np.full(len(values), mean)
    return mean + position * (position[used] @ (values[used] - mean)) / (position[used] @ position[used])
