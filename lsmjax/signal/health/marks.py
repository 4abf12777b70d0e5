"""Which samples of a stream were bad in one way, such as saturated: exactly for the recent past, and in stretches."""

import numpy as np
from numpy.typing import NDArray

from lsmjax.signal.health.record import REASONS, Stretch

_SLOT_S, _SLOT_SAMPLES = 1e-3, 8
# Stretches this many slots apart are one, as when events leave the limit that the open pore lies beyond.
_JOINED_SLOTS = 4
_MOST = 0.7


class Marks:
    """`stretches_s` has the times during which most samples were marked."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self._slot = max(round(_SLOT_S * sample_rate_hz), _SLOT_SAMPLES)
        self.total = 0
        self.stretches_s: list[list[float]] = []
        self.restart(0.0)

    def restart(self, origin_s: float) -> None:
        """Count positions from this time on."""
        self._origin_s = origin_s
        self.recent: list[NDArray[np.int64]] = []
        self._last_slot, self._last_count = -1, 0

    def add(self, positions: NDArray[np.int64]) -> None:
        if not len(positions):
            return
        self.total += len(positions)
        self.recent.append(positions)
        first = int(positions[0]) // self._slot
        counts = np.bincount(positions // self._slot - first)
        counts[0] += self._last_count * (first == self._last_slot)
        self._last_slot, self._last_count = first + len(counts) - 1, int(counts[-1])
        slot_s = self._slot / self._rate_hz
        for slot in (first + np.flatnonzero(counts > _MOST * self._slot)).tolist():
            start_s = self._origin_s + slot * slot_s
            if self.stretches_s and -1.5 < (start_s - self.stretches_s[-1][1]) / slot_s < _JOINED_SLOTS + 0.5:
                self.stretches_s[-1][1] = start_s + slot_s
            else:
                self.stretches_s.append([start_s, start_s + slot_s])

    def count(self, first: int, last: int) -> int:
        return sum(int(np.diff(part.searchsorted((first, last)))[0]) for part in self.recent)

    def forget_before(self, position: int) -> None:
        self.recent = [part for part in self.recent if part[-1] >= position]


def time_within(inner_s: NDArray[np.float64], outer_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each row of `outer_s`, a start and a stop, the time within it that the rows of `inner_s` cover."""
    starts_s, stops_s = np.sort(inner_s, axis=0).T

    def elapsed_s(times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        passed = times_s.searchsorted(outer_s)
        return passed * outer_s - np.concatenate([[0], times_s.cumsum()])[passed]

    return np.diff(elapsed_s(starts_s) - elapsed_s(stops_s))[:, 0]


def without_overlaps(stretches: list[Stretch]) -> list[Stretch]:
    """The same time in order, each moment with its foremost reason."""
    reasons, active = list(REASONS), [0] * len(REASONS)
    changes = [(stretch["start_s"], reasons.index(stretch["reason"]), 1) for stretch in stretches]
    changes += [(stretch["stop_s"], reasons.index(stretch["reason"]), -1) for stretch in stretches]
    joined: list[Stretch] = []
    last_s = -np.inf
    for time_s, changed, step in sorted(changes):
        reason = next((reason for reason, count in zip(reasons, active, strict=True) if count > 0), None)
        if reason and time_s > last_s:
            if joined and (joined[-1]["stop_s"], joined[-1]["reason"]) == (last_s, reason):
                joined[-1]["stop_s"] = time_s
            else:
                joined.append({"start_s": last_s, "stop_s": time_s, "reason": reason})
        active[changed] += step
        last_s = time_s
    return joined
