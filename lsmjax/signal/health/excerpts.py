"""Evenly spread samples of a stream of any length, in bounded memory, for its timeline and its noise spectrum."""

import numpy as np
from numpy.typing import NDArray

from lsmjax.signal.health.marks import time_within
from lsmjax.signal.health.record import Spectrum, Timeline
from lsmjax.signal.health.spectrum import noise_spectrum, rounded

_MOST_POINTS, _SLICES = 8192, 100
_MOST_PIECES, _PIECE = 48, 4096
# The longest of these that enough stretches without events are as long as.
_SIZES, _ENOUGH, _MOST_SPECTRUM_SAMPLES = (4096, 512, 64), 4, 1 << 15


class Excerpts:
    """Single points and longer pieces. Each time there are too many, every other one goes and the stride doubles."""

    def __init__(self, sample_rate_hz: float) -> None:
        self.sample_rate_hz = sample_rate_hz
        self.spans_s: list[list[float]] = []
        self._count = self._restarted = self._points = 0
        self._origin_s = 0.0
        self._times_s, self._points_pa = np.empty(_MOST_POINTS), np.empty(_MOST_POINTS, np.float32)
        self._point_stride, self._piece_stride = 1, _PIECE
        # Each piece's time and parts, by its position in the stream.
        self._pieces: dict[int, tuple[float, list[NDArray[np.float32]]]] = {}

    @property
    def duration_s(self) -> float:
        return self._count / self.sample_rate_hz

    def restart(self, origin_s: float) -> None:
        """The next sample comes after a gap, at this time."""
        self._origin_s, self._restarted = origin_s, self._count

    def add(self, current_pa: NDArray[np.float32]) -> None:
        first, stop = self._count, self._count + len(current_pa)
        if first == stop:
            return
        if first == self._restarted:
            self.spans_s.append([self._origin_s, 0.0])
        self._count, self.spans_s[-1][1] = stop, self._time_s(stop)
        while stop > _MOST_POINTS * self._point_stride:
            self._point_stride, self._points = 2 * self._point_stride, (self._points + 1) // 2
            for values in (self._times_s, self._points_pa):
                values[: _MOST_POINTS // 2] = values[::2]
        positions = np.arange(self._points * self._point_stride, stop, self._point_stride)
        new = slice(self._points, self._points + len(positions))
        self._times_s[new] = self._origin_s + (positions - self._restarted) / self.sample_rate_hz
        self._points_pa[new], self._points = current_pa[positions - first], new.stop

        while stop > _MOST_PIECES * self._piece_stride:
            self._piece_stride *= 2
            self._pieces = {at: piece for at, piece in self._pieces.items() if at % self._piece_stride == 0}
        for at in range(first - first % self._piece_stride, stop, self._piece_stride):
            if at >= self._restarted and at + _PIECE > first:
                parts = self._pieces.setdefault(at, (self._time_s(at), []))[1]
                parts.append(current_pa[max(at - first, 0) : at + _PIECE - first].copy())

    def _time_s(self, position: int) -> float:
        return self._origin_s + (position - self._restarted) / self.sample_rate_hz

    def timeline(self, starts_s: list[NDArray[np.float64]]) -> Timeline:
        """With the rate of the events that start at these times."""
        size = -(-self._points // _SLICES)
        if not size:
            return {"time_s": [], "current_pa": [], "events_per_s": []}
        used = self._points // size * size
        times_s, points_pa = (values[:used].reshape(-1, size) for values in (self._times_s, self._points_pa))
        # The last slice takes the few points that are left over.
        slices = times_s[1:, 0].searchsorted(np.concatenate([np.empty(0), *starts_s]), "right")
        lengths_s = (
            np.diff(np.arange(len(times_s)) * size * self._point_stride, append=self._count) / self.sample_rate_hz
        )
        return {
            "time_s": rounded(times_s[:, size // 2].astype(float), 8),
            "current_pa": rounded(np.sort(points_pa, axis=1)[:, size // 2].astype(float), 6),
            "events_per_s": rounded(np.bincount(slices, minlength=len(times_s)) / lengths_s, 4),
        }

    def spectrum(self, spans_s: NDArray[np.float64], busy_s: list[NDArray[np.float64]]) -> Spectrum:
        """The noise within these spans of time, and outside those that are busy."""
        pieces = [(time_s, np.concatenate(parts)) for time_s, parts in self._pieces.values()]
        for size in _SIZES:
            length_s = size / self.sample_rate_hz
            places = [
                (row, at) for row, (_, piece) in enumerate(pieces) for at in range(0, len(piece) - size + 1, size)
            ]
            starts_s = np.array([pieces[row][0] + at / self.sample_rate_hz for row, at in places])
            times_s = np.column_stack([starts_s, starts_s + length_s])
            quiet_s = time_within(spans_s, times_s) - time_within(np.vstack(busy_s), times_s)
            quiet = np.flatnonzero(quiet_s > 0.999 * length_s)
            if len(quiet) >= _ENOUGH:
                break
        chosen = [places[place] for place in quiet[:: 1 + len(quiet) * size // _MOST_SPECTRUM_SAMPLES]]
        rows = np.array([pieces[row][1][at : at + size] for row, at in chosen]).reshape(-1, size)
        return noise_spectrum(rows, self.sample_rate_hz)
