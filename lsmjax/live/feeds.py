"""Where live samples come from: the shape that all feeds share, standard input, and a finished file replayed."""

import os
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from lsmjax.errors import InputError
from lsmjax.formats.options import ReadOptions
from lsmjax.recordings.channel import Channel
from lsmjax.recordings.readers.raw import parse_dtype
from lsmjax.recordings.sources import read
from lsmjax.signal.events import Events

# A poll gives at most this much of each channel, so that calls keep coming while a backlog is worked off.
STEP_S = 0.2
BLOCK_SAMPLES = 1 << 18
MAX_CHANNELS = 256
_PIPE_BYTES = 1 << 20
_BUFFER_BYTES = 1 << 28


class Piece(NamedTuple):
    """The next samples of a channel. `start` counts from the channel's first sample."""

    channel: Channel  # for its names, rate and scale only
    start: int
    raw: NDArray[Any]
    after_gap: bool = False


class Feed(Protocol):
    warnings: list[str]
    # How much has been recorded that `poll` has not given yet.
    backlog_s: float
    finished: bool
    # Whether more channels may appear after the first samples.
    grows_channels: bool

    def poll(self) -> Iterator[Piece]:
        """What is new, without waiting."""

    def close(self) -> None:
        """Add the warnings that only the end can tell."""


def step_samples(sample_rate_hz: float) -> int:
    return max(round(STEP_S * sample_rate_hz), BLOCK_SAMPLES // 4)


def only_channels(items: list[Channel | Events], path: Path) -> list[Channel]:
    channels = [item for item in items if isinstance(item, Channel)]
    if not channels:
        raise InputError(f"{path} holds cut events, not a recording. Use lsmjax analyze for it.")
    return channels


class Replay:
    """A finished recording at its true speed. Its clock starts with the first poll."""

    grows_channels = False

    def __init__(self, path: Path, options: ReadOptions, start_s: float = 0.0) -> None:
        sources = read(path, options)
        self._channels = only_channels(sources.items, path)
        self._positions = [round(start_s * channel.sample_rate_hz) for channel in self._channels]
        self._start_s = start_s
        self._origin_s: float | None = None
        self.warnings, self.backlog_s, self.finished = list(sources.warnings), 0.0, False

    def poll(self) -> Iterator[Piece]:
        if self._origin_s is None:
            self._origin_s = time.monotonic() - self._start_s
        now_s = time.monotonic() - self._origin_s
        self.backlog_s, self.finished = 0.0, True
        for number, channel in enumerate(self._channels):
            start, rate_hz = self._positions[number], channel.sample_rate_hz
            due = min(int(now_s * rate_hz), channel.samples)
            stop = self._positions[number] = max(start, min(due, start + step_samples(rate_hz)))
            self.backlog_s = max(self.backlog_s, (due - stop) / rate_hz)
            self.finished &= stop >= channel.samples
            yield from pieces_of(channel, start, stop)

    def close(self) -> None:
        pass


def pieces_of(channel: Channel, start: int, stop: int) -> Iterator[Piece]:
    """Part of a channel. Reading from one sample earlier shows a sweep that begins exactly at `start`."""
    for block in channel.blocks(BLOCK_SAMPLES, max(start - 1, 0), stop):
        skip = max(start - block.start, 0)
        if len(block.raw) > skip:
            yield Piece(channel, block.start + skip, block.raw[skip:], block.after_gap)


class Pipe:
    """Raw interleaved samples. A thread keeps the pipe drained, so that a slow moment here never stalls the writer."""

    grows_channels = False

    def __init__(self, descriptor: int, options: ReadOptions, channels: int = 1, scale: float = 1.0) -> None:
        flags = {"--dtype": options.dtype, "--sample-rate": options.sample_rate_hz, "--unit": options.unit}
        if missing := [flag for flag, value in flags.items() if not value]:
            raise InputError(
                f"Standard input does not describe its samples. Give {' and '.join(missing)} "
                "(as in --dtype int16 --sample-rate 10MHz --unit pA)."
            )
        if not (1 <= channels <= MAX_CHANNELS and 0 < abs(scale) < np.inf):
            raise InputError(f"Give --channels from 1 to {MAX_CHANNELS}, and a --scale that is a number but not 0.")
        self._dtype = parse_dtype(str(options.dtype))
        self._rate_hz, pa_per_unit = options.require("Standard input")
        self._channels = [Channel("stdin", str(n), self._rate_hz, (), scale * pa_per_unit) for n in range(channels)]
        self._frame_bytes = channels * self._dtype.itemsize
        self._chunks: deque[bytes] = deque()
        self._rest = b""
        self._received = self._taken = self._position = 0
        self._ended = False
        self.warnings: list[str] = []
        self.backlog_s, self.finished = 0.0, False
        # On Windows, a library that touches standard input as it loads would wait for a pending read to end.
        own = os.dup(descriptor)
        with open(os.devnull, "rb") as nothing:
            os.dup2(nothing.fileno(), descriptor)
        threading.Thread(target=self._receive, args=(own,), daemon=True).start()

    def _receive(self, descriptor: int) -> None:
        with suppress(ImportError, AttributeError, OSError):
            import fcntl

            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        while True:
            try:
                chunk = None if self._received - self._taken > _BUFFER_BYTES else os.read(descriptor, _PIPE_BYTES)
            except BlockingIOError:
                chunk = None
            except OSError as error:
                self.warnings.append(f"Standard input broke off: {error.strerror}.")
                break
            if chunk == b"":
                break
            if chunk is None:
                time.sleep(0.002)
            else:
                self._received += len(chunk)
                self._chunks.append(chunk)
        os.close(descriptor)
        self._ended = True

    def poll(self) -> Iterator[Piece]:
        ended = self._ended
        parts, enough = [self._rest], self._taken + step_samples(self._rate_hz) * self._frame_bytes
        while self._chunks and self._taken < enough:
            parts.append(self._chunks.popleft())
            self._taken += len(parts[-1])
        data = b"".join(parts)
        samples = len(data) // self._frame_bytes
        self._rest = data[samples * self._frame_bytes :]
        self.backlog_s = (self._received - self._taken) / self._frame_bytes / self._rate_hz
        self.finished = ended and not self._chunks
        if samples:
            frames = np.frombuffer(data, self._dtype, samples * len(self._channels)).reshape(samples, -1)
            start, self._position = self._position, self._position + samples
            yield from (Piece(channel, start, raw) for channel, raw in zip(self._channels, frames.T, strict=True))

    def close(self) -> None:
        if self.finished and self._rest:
            self.warnings.append(
                f"Standard input ended in the middle of a sample. Its {self._position:,} whole samples were analysed."
            )
