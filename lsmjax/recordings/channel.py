"""A recording as every reader hands it over: channels that are read one block at a time."""

import mmap
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, starmap
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from lsmjax.errors import InputError
from lsmjax.formats.options import MAX_SAMPLE_RATE_HZ
from lsmjax.formats.tabular.text import key_of
from lsmjax.signal.events import Samples

# Smaller parts are copied. Touching a mapped file that has just shrunk, as a live one may, kills the process.
_COPIED_BYTES = 6 << 20
_SCAN_SAMPLES, _FEWEST_UNWRITTEN = 1 << 16, 100
UNWRITTEN = "ends in zeros or NaN where nothing was recorded. Those were left out."


class Block(NamedTuple):
    """Consecutive samples in the file's own dtype. `raw` may be a read-only, strided view.

    `start` counts samples from the start of the recording. `after_gap` marks the first block of a new sweep, or the
    first after a missing chunk: no event spans it and the block before.
    """

    start: int
    raw: Samples
    after_gap: bool


class Segment(NamedTuple):
    """A sweep or a chunk. `read(start, stop)` counts from the segment's own first sample."""

    samples: int
    read: Callable[[int, int], Samples]
    after_gap: bool = False

    def first(self, samples: int) -> NDArray[np.float64]:
        """The finite values among its first samples."""
        values = self.read(0, min(self.samples, samples)).astype(np.float64)
        return values[np.isfinite(values)]

    def written(self) -> "Segment":
        """Without the zeros or NaN at its end, where room was made for samples that never came."""
        for stop in range(self.samples, 0, -_SCAN_SAMPLES):
            start = max(0, stop - _SCAN_SAMPLES)
            if len(used := np.flatnonzero(np.nan_to_num(self.read(start, stop)))):
                end = start + int(used[-1]) + 1
                last = self.read(max(0, end - _FEWEST_UNWRITTEN), end)
                # A simulation without noise may truly rest at zero.
                noisy = np.count_nonzero(last[1:] != last[:-1]) > len(last) / 4
                return self._replace(samples=end) if noisy and self.samples - end >= _FEWEST_UNWRITTEN else self
        return self

    def parts(self, bounds: Iterable[int]) -> tuple["Segment", ...]:
        """The stretches between consecutive `bounds`, with a gap between each two."""

        def part(first: int, last: int) -> Segment:
            return Segment(last - first, lambda start, stop: self.read(first + start, first + stop), first > 0)

        return tuple(starmap(part, pairwise(bounds)))

    def scaled(self, pa_per_count: float, offset_pa: float) -> "Segment":
        """In picoamperes, so that it can be joined to segments of another scale."""

        def read(start: int, stop: int) -> Samples:
            return (self.read(start, stop).astype(np.float64) * pa_per_count + offset_pa).astype(np.float32)

        return self._replace(read=read)


@dataclass(frozen=True, eq=False)
class Channel:
    """One current channel with its chunks joined. Picoamperes are `raw * pa_per_count + offset_pa`.

    `warnings` are about samples that are damaged or missing, and `notes` about how the file was understood.
    """

    source: str
    name: str
    sample_rate_hz: float
    segments: tuple[Segment, ...]
    pa_per_count: float = 1.0
    offset_pa: float = 0.0
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    # The part that --start and --stop chose, in samples.
    first: int = 0
    last: int | None = None
    started_s: float | None = None  # on the instrument's clock, if the file says

    @classmethod
    def from_array(
        cls, raw: ArrayLike, sample_rate_hz: float, pa_per_count: float = 1.0, source: str = "array", name: str = "0"
    ) -> "Channel":
        """A channel over samples that are already in memory."""
        return cls(source, name, sample_rate_hz, (array_segment(np.asarray(raw)),), pa_per_count)

    @property
    def samples(self) -> int:
        """The length of the whole recording, whatever part of it was chosen."""
        return sum(segment.samples for segment in self.segments)

    @property
    def window(self) -> range:
        """The samples that `blocks` gives."""
        return range(self.samples)[self.first : self.last]

    def check(self, path: Path) -> None:
        """Refuse a channel whose file gave nothing to read, or nonsense to read it by."""
        if not self.samples:
            raise InputError(f"{path} holds no samples. Check that it was recorded and copied whole.")
        scaled = 0 < abs(self.pa_per_count) < 1e20 and abs(self.offset_pa) < 1e20
        if not (scaled and 1e-3 < self.sample_rate_hz <= MAX_SAMPLE_RATE_HZ):
            raise InputError(
                f"{path} has damaged settings: {self.sample_rate_hz:g} Hz, and {self.pa_per_count:g} pA a count "
                f"from {self.offset_pa:g} pA. Copy or export it again."
            )

    def between(self, start_s: float | None, stop_s: float | None) -> "Channel":
        """The same channel, limited to a stretch of time. Sample numbers and times stay those of the whole."""
        first, last = (
            None if time_s is None else round(min(time_s * self.sample_rate_hz, self.samples))
            for time_s in (start_s, stop_s)
        )
        return replace(self, first=first or 0, last=last)

    def after_gap(self) -> "Channel":
        """As a sweep or chunk that does not continue the one before it."""
        return replace(self, segments=(self.segments[0]._replace(after_gap=True), *self.segments[1:]))

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Block]:
        """The samples of `window` from `start` to `stop`, at most `size` at a time. A block ends with its segment."""
        window = self.window
        start, stop = max(start, window.start), window.stop if stop is None else min(stop, window.stop)
        origin = 0
        for segment in self.segments:
            end = min(origin + segment.samples, stop)
            for position in range(max(origin, start), end, size):
                raw = segment.read(position - origin, min(position + size, end) - origin)
                yield Block(position, raw, segment.after_gap and position == origin and position > start)
            origin += segment.samples

    def to_pa(self, raw: Samples) -> NDArray[np.float64]:
        return raw.astype(np.float64) * self.pa_per_count + self.offset_pa

    def current_pa(self, start: int = 0, stop: int | None = None) -> NDArray[np.float64]:
        """A stretch that is short enough to hold in memory, in picoamperes."""
        return np.concatenate([np.empty(0), *(self.to_pa(block.raw) for block in self.blocks(1 << 22, start, stop))])


def map_values(path: Path, offset_bytes: int, count: int, dtype: DTypeLike) -> Samples:
    """Part of a file as an array. It is unmapped with its last view, so resident memory does not grow with the file."""
    stored = np.dtype(dtype)
    if count == 0:
        return np.empty(0, stored.newbyteorder("="))
    skip = offset_bytes % mmap.ALLOCATIONGRANULARITY
    try:
        with path.open("rb") as file:
            length = skip + count * stored.itemsize
            if length <= _COPIED_BYTES:
                file.seek(offset_bytes - skip)
                data: bytes | mmap.mmap = file.read(length)
            else:
                data = mmap.mmap(file.fileno(), length, access=mmap.ACCESS_READ, offset=offset_bytes - skip)
        values = np.frombuffer(data, stored, count, skip)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} changed or vanished while it was being read ({error}). Run again.") from error
    return usable(values)


def usable(values: Samples) -> Samples:
    """Compiled loops need aligned values in this machine's byte order, and have no half or extended floats."""
    dtype = np.dtype({"e": "f4", "g": "f8"}.get(values.dtype.char) or values.dtype.newbyteorder("="))
    return values.astype(dtype, copy=not values.flags.aligned)


def array_segment(values: Samples) -> Segment:
    return Segment(len(values), lambda start, stop: values[start:stop])


def joined(name: str, pieces: list[Channel]) -> Channel:
    """The sweeps or chunks of one signal, end to end. Those whose ranges differ are scaled first."""
    scalings = {(piece.pa_per_count, piece.offset_pa) for piece in pieces}
    segments = tuple(
        segment.scaled(piece.pa_per_count, piece.offset_pa) if len(scalings) > 1 else segment
        for piece in pieces
        for segment in piece.segments
    )
    scale, offset = scalings.pop() if len(scalings) == 1 else (1.0, 0.0)
    warnings = tuple(dict.fromkeys(text for piece in pieces for text in piece.warnings))
    return replace(pieces[0], name=name, segments=segments, pa_per_count=scale, offset_pa=offset, warnings=warnings)


def file_segment(
    path: Path, offset_bytes: int, samples: int, dtype: DTypeLike, signal: int = 0, signals: int = 1
) -> Segment:
    """One of `signals` interleaved signals that start at `offset_bytes`."""
    frame_bytes = np.dtype(dtype).itemsize * signals

    def read(start: int, stop: int) -> Samples:
        return map_values(path, offset_bytes + start * frame_bytes, (stop - start) * signals, dtype)[signal::signals]

    return Segment(samples, read)


def position_of(path: Path, names: list[str], wanted: str) -> int:
    """A channel's own name comes before a position that is spelt the same."""
    for same in (str, key_of):
        if same(wanted) in (keys := [same(name) for name in names]):
            return keys.index(same(wanted))
    if wanted in (positions := [str(position) for position in range(len(names))]):
        return positions.index(wanted)
    listed = ", ".join(f"{position}: {name}" for position, name in enumerate(names[:64]))
    raise InputError(f"{path} has no current channel {wanted!r}. Give --channel a position or name of {listed}.")
