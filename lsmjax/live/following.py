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
from lsmjax.recordings.channel import Channel
from lsmjax.recordings.file import File
from lsmjax.recordings.readers.chimera import read_chimera
from lsmjax.recordings.readers.elements import chunk_of, is_voltage
from lsmjax.recordings.registry import TEXT_SUFFIXES
from lsmjax.recordings.sources import read_growing

# How long a file may look unfinished or damaged, or a chunk be absent, before that is believed.
PATIENCE_S = 2.0
_RAW_SUFFIXES = (".dat", ".bin", ".raw")
_GROWING_SUFFIXES = (".abf", ".log", ".tdms", *_RAW_SUFFIXES)
_HEADER_BYTES = 1 << 20  # No header is longer.
_SHORTEST_CHUNK_S = 0.01
_COMPARED_SAMPLES = 4096
_CHECKS_A_POLL = 64
_WAITING = "The recording cannot be read yet, so its program may have to close the file first. Waiting for that."


class Chunk:
    """One file, and how much of it was read. It is known by its first samples, since a restart may reuse its name."""

    def __init__(self, path: Path, options: ReadOptions, warnings: list[str]) -> None:
        self.path, self._options, self._warnings = path, options, warnings
        self.channels: list[Channel] = []
        self.failure: InputError | None = None
        self.position, self.size = 0, -1
        self.changed_s = time.monotonic()
        self._modified_s: float | None = 0.0  # None while the file is absent
        self._first = b""

    @property
    def samples(self) -> int:
        return min((channel.samples for channel in self.channels), default=0)

    @property
    def unread_s(self) -> float:
        return max(self.samples - self.position, 0) / self.channels[0].sample_rate_hz if self.channels else 0.0

    @property
    def settled(self) -> bool:
        return time.monotonic() - self.changed_s >= PATIENCE_S

    @property
    def faults(self) -> list[str]:
        return [str(self.failure)] if self.failure else [text for channel in self.channels for text in channel.warnings]

    @property
    def unclosed(self) -> bool:
        """Some programs write the header or the settings last, and on Windows some lock the file until then."""
        if not (self.failure and self.size > 0):
            return False
        try:
            blank = not any(File(self.path, self._options).head(16))
        except OSError as error:
            return isinstance(error, PermissionError) and os.access(self.path, os.R_OK)
        growing = self.size > _HEADER_BYTES and not self.settled
        return (blank or growing) and self.path.suffix.lower() not in _RAW_SUFFIXES

    @property
    def hopeless(self) -> bool:
        """An empty file or a bare header is worth waiting for, as is an unclosed file."""
        judged = self.size > _HEADER_BYTES or (self.settled and self.size > 0)
        return bool(self.failure) and judged and not (self.unclosed or "holds no samples" in str(self.failure))

    def refresh(self, current: bool) -> bool:
        """Look at the file again. True if what was read is no longer all there."""
        try:
            status = self.path.stat()
        except OSError as error:
            if current and self._modified_s is not None:
                self._warnings.append(f"{self.path} vanished while it was being followed ({error.strerror}).")
            self.channels, self._modified_s = [], None
            return False
        size, modified_s, faulty, earlier = self.size, self._modified_s, bool(self.faults), self._first
        # A settings file or the header's final count may still be on its way, even if nothing changes.
        if (status.st_size, status.st_mtime) == (size, modified_s) and not (current and faulty):
            return False
        self.size, self._modified_s = status.st_size, status.st_mtime
        if self.size != size:
            self.changed_s = time.monotonic() - (max(time.time() - status.st_mtime, 0) if size < 0 else 0)
        self._read()
        if not self.position:
            return False
        if not (self._first.startswith(earlier) or earlier.startswith(self._first)):
            if modified_s is not None or not current:
                self._warnings.append(f"{self.path} holds a new recording. It is read as if it followed the old one.")
            self.position = 0
        elif self.size < size and self.samples < self.position:
            self._warnings.append(
                f"{self.path} shrank from {size:,} to {self.size:,} bytes, as when a recording is restarted. What was "
                "read is kept, and it is followed from its new end."
            )
            self.position = self.samples
        else:
            if (
                self.size == size
                and not faulty
                and modified_s is not None
                and status.st_mtime > modified_s + PATIENCE_S
            ):
                self._warnings.append(f"{self.path} was written again. It begins as before, so it is not read twice.")
            return False
        return True

    def _read(self) -> None:
        try:
            self.channels = only_channels(read_growing(self.path, self._options).items, self.path)
            self._first = next(self.channels[0].blocks(_COMPARED_SAMPLES)).raw.tobytes()
            self.failure = None
        except InputError as error:
            self.channels, self.failure = [], error


class Series:
    """The chunks that continue one another, or a single file.

    They are read in the order of (restarts, number), so those of a restarted recording follow all of the earlier one.
    """

    def __init__(self, source: str, options: ReadOptions, warnings: list[str]) -> None:
        self._source, self._options, self._warnings = source, options, warnings
        self.chunk: Chunk | None = None
        self._opened: dict[int, Chunk] = {}
        self._waiting: dict[tuple[int, int], Chunk] = {}
        self._place = self._last = (0, -1)  # of the current chunk, and of the last in line
        self._polls = 0
        # Each channel as it was first seen, with the samples given so far.
        self._known: dict[tuple[str, float], tuple[Channel, int]] = {}
        self._gap = False
        self._longest_s = _SHORTEST_CHUNK_S

    def add(self, number: int, path: Path) -> None:
        place = (self._last[0], number)
        if place > self._place:
            self._waiting.setdefault(place, Chunk(path, self._options, self._warnings))
            self._last = max(self._last, place)
        elif place < self._place:
            self._warnings.append(f"{path} came after later chunks, and was left out. Run lsmjax analyze to use it.")

    @property
    def backlog_s(self) -> float:
        """Chunks that are not open yet are taken to be as long as the longest so far."""
        return (self.chunk.unread_s if self.chunk else 0) + len(self._waiting) * self._longest_s

    def refresh(self) -> None:
        """Put a file that has been rewritten back in line. Of many earlier files, only some polls check them all."""
        self._polls += 1
        due = self._polls % (1 + len(self._opened) // _CHECKS_A_POLL) == 0
        for number in sorted(self._opened if due else self._opened.keys() & {self._place[1]}):
            chunk = self._opened[number]
            current = chunk is self.chunk
            if chunk.refresh(current) or (chunk.unread_s and not current):
                self._last = (self._last[0] + (number <= self._last[1]), number)
                self._waiting[self._last] = self._opened.pop(number)
                self.chunk = None if current else self.chunk

    def poll(self) -> Iterator[Piece]:
        while self._waiting and self._may_move_on():
            self._open_next()
        if not (chunk := self.chunk) or not chunk.unread_s:
            return
        start, rate_hz = chunk.position, chunk.channels[0].sample_rate_hz
        chunk.position = min(chunk.samples, start + step_samples(rate_hz))
        self._longest_s = max(self._longest_s, chunk.samples / rate_hz)
        gap, self._gap = self._gap, False
        try:
            for channel in chunk.channels:
                for piece in pieces_of(channel, start, chunk.position):
                    yield self._continued(piece, gap and piece.start == start)
        except InputError:
            # The file was cut while it was being read, which the next poll reports.
            self._gap = True

    def close(self) -> None:
        """Report the current file's faults. While it grew, its header's count was bound to be out of date."""
        if self.chunk:
            self._warnings += self.chunk.faults + [text for channel in self.chunk.channels for text in channel.notes]

    @property
    def _next_continues(self) -> bool:
        return min(self._waiting) == (self._place[0], self._place[1] + 1)

    def _may_move_on(self) -> bool:
        if self.chunk is None:
            return True
        overdue = self.chunk.settled and self._waiting[min(self._waiting)].settled
        return not self.chunk.unread_s and (overdue or (self._next_continues and not self.chunk.faults))

    def _open_next(self) -> None:
        self.close()
        last, place = self.chunk, min(self._waiting)
        whole = last and not last.faults and {len(channel.segments) for channel in last.channels} == {1}
        self._gap |= not (whole and self._next_continues)
        self.chunk = self._opened[place[1]] = self._waiting.pop(place)
        if last and place[0] == self._place[0] and place[1] - 1 not in self._opened:
            self._warnings.append(
                f"A chunk is missing between {last.path} and {self.chunk.path.name}. Later times leave out its length."
            )
        self._place = place
        self._gap |= self.chunk.refresh(True)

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
        # In this order, a chunk is seen whole once the next one is listed, and a restart is known before its files are.
        files = list(self._unseen()) if self.grows_channels else []
        for series in self._series.values():
            series.refresh()
        for file in files:
            self._notice(file)
        now_s = time.monotonic()
        for _, series in sorted(self._series.items()):
            for piece in series.poll():
                self._last_samples_s = now_s
                yield piece
        self.backlog_s = max((series.backlog_s for series in self._series.values()), default=0.0)
        chunks = [series.chunk for series in self._series.values() if series.chunk]
        if self._last_samples_s is None:
            self._wait_or_refuse(chunks)
            return
        if _WAITING in self.warnings:
            self.warnings.remove(_WAITING)
        active_s = max([self._last_samples_s, *(chunk.changed_s for chunk in chunks)])
        self.finished = 0 < self._idle_s < now_s - active_s and not self.backlog_s

    def close(self) -> None:
        for series in self._series.values():
            series.close()

    def _wait_or_refuse(self, chunks: list[Chunk]) -> None:
        """Before any sample has come: wait for as long as any file may yet become readable."""
        if any(chunk.unclosed for chunk in chunks) and _WAITING not in self.warnings:
            self.warnings.append(_WAITING)
        if chunks and all(chunk.hopeless for chunk in chunks):
            raise InputError(chunks[0].faults[0])

    def _unseen(self) -> Iterator[str]:
        for parent, folders, names in os.walk(self._path):
            folders[:] = [name for name in folders if not name.startswith(".") and self._base is None]
            for name in names:
                if name.lower().endswith(_GROWING_SUFFIXES) and (file := os.path.join(parent, name)) not in self._seen:
                    yield file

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
