"""Follow files that an amplifier is still writing: one that grows, or a folder that gains chunks."""

import os
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.checks import NoCurrent
from lsmjax.formats.options import ReadOptions
from lsmjax.live.feeds import Piece, only_channels, pieces_of, step_samples
from lsmjax.recordings.channel import Channel, File
from lsmjax.recordings.readers.chimera import read_chimera
from lsmjax.recordings.readers.elements import chunk_of, is_voltage
from lsmjax.recordings.registry import TEXT_SUFFIXES
from lsmjax.recordings.sources import read_growing

# How long a file may look unfinished or damaged, or a chunk be absent, before that is believed.
PATIENCE_S = 2.0
_GROWING_SUFFIXES = (".abf", ".dat", ".log", ".tdms", ".bin", ".raw")
# No header is longer, so a file of this size that cannot be read never will be.
_HEADER_BYTES = 1 << 20
_SHORTEST_CHUNK_S = 0.01


class Series:
    """The chunks that continue one another, or a single file. Only the current one is open."""

    def __init__(self, source: str, options: ReadOptions, warnings: list[str]) -> None:
        self._source, self._options, self._warnings = source, options, warnings
        self._waiting: dict[int, Path] = {}
        self._number = -1
        self.path: Path | None = None
        self.failure: InputError | None = None
        self.size = 0
        self._changed_s = time.monotonic()
        # The current file's channels, and each channel as it was first seen, with the samples given so far.
        self._channels: list[Channel] = []
        self._known: dict[tuple[str, float], tuple[Channel, int]] = {}
        self._position = 0
        self._gap = False
        self._longest_s = _SHORTEST_CHUNK_S

    def add(self, number: int, path: Path) -> None:
        if number > self._number:
            self._waiting.setdefault(number, path)
        elif number < self._number:
            self._warnings.append(f"{path} came after later chunks, and was left out. Run lsmjax analyze to use it.")

    @property
    def settled(self) -> bool:
        """Whether the current file has stopped changing."""
        return time.monotonic() - self._changed_s > PATIENCE_S

    @property
    def backlog_s(self) -> float:
        """Chunks that are not open yet are taken to be as long as the longest so far."""
        unread_s = 0 if self._drained else (self._samples - self._position) / self._channels[0].sample_rate_hz
        return unread_s + len(self._waiting) * self._longest_s

    def poll(self) -> Iterator[Piece]:
        if self.path is None:
            self._open_next()
        self._refresh()
        while self._drained and self._waiting and self._may_move_on():
            self.close()
            self._open_next()
            self._refresh()
        if self._drained:
            return
        start = self._position
        self._position = min(self._samples, start + step_samples(self._channels[0].sample_rate_hz))
        gap, self._gap = self._gap, False
        try:
            for channel in self._channels:
                for piece in pieces_of(channel, start, self._position):
                    yield self._continued(piece, gap and piece.start == start)
        except InputError:
            # The file was cut while it was being read, which the next poll reports.
            self._gap = True

    def close(self) -> None:
        """Report the current file's faults. While it grew, its header's count was bound to be out of date."""
        self._warnings += (
            [str(self.failure)] if self.failure else [t for c in self._channels for t in c.warnings + c.notes]
        )

    @property
    def _samples(self) -> int:
        return min((channel.samples for channel in self._channels), default=0)

    @property
    def _drained(self) -> bool:
        return self._position >= self._samples

    @property
    def _faulty(self) -> bool:
        return self.failure is not None or any(channel.warnings for channel in self._channels)

    def _may_move_on(self) -> bool:
        return self.settled or (min(self._waiting) == self._number + 1 and not self._faulty)

    def _open_next(self) -> None:
        number = min(self._waiting)
        path = self._waiting.pop(number)
        missing = self.path is not None and number != self._number + 1
        if missing:
            self._warnings.append(
                f"A chunk is missing between {self.path} and {path.name}. Later times leave out its length."
            )
        self._gap |= missing or self._faulty or any(len(channel.segments) > 1 for channel in self._channels)
        self._number, self.path, self.failure, self.size = number, path, None, -1
        self._channels, self._position = [], 0

    def _refresh(self) -> None:
        assert self.path is not None
        try:
            status = self.path.stat()
        except OSError as error:
            if self.size != 0:
                self._warnings.append(f"{self.path} vanished while it was being followed ({error.strerror}).")
            self._channels, self._position, self._gap, self.size = [], 0, True, 0
            return
        # A settings file or the header's final count may still be on its way, even if nothing grows.
        if status.st_size == self.size and not self._faulty:
            return
        shrank = status.st_size < self.size
        if status.st_size != self.size:
            age_s = max(time.time() - status.st_mtime, 0) if self.size < 0 else 0
            self._changed_s = time.monotonic() - age_s
        if shrank:
            self._warnings.append(
                f"{self.path} shrank from {self.size:,} to {status.st_size:,} bytes. What was read is kept, and it "
                "is followed from its new end."
            )
        self.size = status.st_size
        try:
            self._channels, self.failure = only_channels(read_growing(self.path, self._options).items, self.path), None
            self._longest_s = max(self._longest_s, self._samples / self._channels[0].sample_rate_hz)
        except InputError as error:
            self._channels, self.failure = [], error
        if shrank:
            self._position, self._gap = min(self._position, self._samples), True

    def _continued(self, piece: Piece, gap: bool) -> Piece:
        """The piece on the clock and scale of its channel's first chunk."""
        channel, raw = piece.channel, piece.raw
        key = (channel.name, channel.sample_rate_hz)
        first, given = self._known.get(key) or (replace(channel, source=self._source, segments=()), 0)
        if (first.pa_per_count, first.offset_pa) != (channel.pa_per_count, channel.offset_pa):
            raw = ((channel.to_pa(raw) - first.offset_pa) / first.pa_per_count).astype(np.float32)
        self._known[key] = (first, given + len(raw))
        return Piece(first, given, raw, gap or piece.after_gap)


class Follower:
    """A file or folder from its beginning, until nothing has been added for `idle_s` (0 for never)."""

    def __init__(self, path: Path, options: ReadOptions, idle_s: float) -> None:
        self.grows_channels = path.is_dir()
        if not self.grows_channels and not path.is_file():
            cause = "is not an ordinary file" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}. Give the file or folder that is being recorded to, or - for a pipe.")
        if path.suffix.lower() in TEXT_SUFFIXES and not self.grows_channels:
            raise InputError(f"{path} is a text table, which cannot be followed. Use --replay, or lsmjax analyze.")
        # A header stands for its own recording within its folder.
        self._base = path.with_suffix("") if path.suffix.lower() == ".edh" else None
        self.grows_channels |= self._base is not None
        self._path, self._options, self._idle_s = path.parent if self._base else path, options, idle_s
        self.warnings: list[str] = []
        self.backlog_s, self.finished = 0.0, False
        self._series: dict[tuple[Path, str], Series] = {}
        self._seen: set[str] = set()
        self._last_samples_s: float | None = None
        if not self.grows_channels:
            self._add((path, ""), path.name, 0, path)

    def poll(self) -> Iterator[Piece]:
        if self.grows_channels:
            self._look()
        now_s = time.monotonic()
        for _, series in sorted(self._series.items()):
            for piece in series.poll():
                self._last_samples_s = now_s
                yield piece
        everything = self._series.values()
        self.backlog_s = max((series.backlog_s for series in everything), default=0.0)
        if self._last_samples_s is None:
            self._refuse_unreadable()
        else:
            self.finished = 0 < self._idle_s < now_s - self._last_samples_s and not self.backlog_s

    def close(self) -> None:
        for series in self._series.values():
            series.close()

    def _refuse_unreadable(self) -> None:
        """Before any sample has come: an empty file or a bare header is worth waiting for, anything else is not."""
        failures = [
            series.failure
            for series in self._series.values()
            if series.failure
            and (series.size > _HEADER_BYTES or (series.settled and series.size > 0))
            and "holds no samples" not in str(series.failure)
        ]
        if failures and len(failures) == len(self._series):
            raise failures[0]

    def _look(self) -> None:
        for parent, folders, names in os.walk(self._path):
            folders[:] = [name for name in folders if not name.startswith(".") and self._base is None]
            for name in names:
                if name.lower().endswith(_GROWING_SUFFIXES) and (file := os.path.join(parent, name)) not in self._seen:
                    self._notice(file)

    def _notice(self, file: str) -> None:
        path = Path(file)
        chunk = chunk_of(path)
        # A .dat may be ahead of its .edh.
        if chunk is None and path.suffix.lower() == ".dat" and not self._options.dtype:
            return
        if path.suffix.lower() == ".log" and not _may_hold_current(path, self._options):
            return
        self._seen.add(file)
        if is_voltage(path):
            return
        stem = chunk.base if chunk else path
        if not path.name.startswith(".") and self._base in (None, stem):
            source = stem.relative_to(self._path).as_posix()
            self._add((stem, chunk.channel if chunk else ""), source, chunk.number if chunk else 0, path)

    def _add(self, key: tuple[Path, str], source: str, number: int, path: Path) -> None:
        if key not in self._series:
            printable = source.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
            self._series[key] = Series(printable, self._options, self.warnings)
        self._series[key].add(number, path)


def _may_hold_current(log: Path, options: ReadOptions) -> bool:
    """Acquisition software keeps its diary in a .log too, and an empty one may become either."""
    try:
        if not log.stat().st_size:
            return False
        read_chimera(File(log, options))
    except (InputError, OSError) as error:
        return not isinstance(error, NoCurrent)
    return True
