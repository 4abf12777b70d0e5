"""Recordings exported as text. They are parsed once, a block at a time, into a temporary binary file."""

import tempfile
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, TextIO

import numpy as np
from numpy.typing import NDArray

from lsmjax.errors import InputError
from lsmjax.formats.checks import NoCurrent
from lsmjax.formats.npy import map_file
from lsmjax.formats.options import S_PER_TIME_UNIT, ReadOptions
from lsmjax.formats.tabular.text import find_encoding, looks_like_text, parse_number, tidy
from lsmjax.recordings.channel import Channel, File, array_segment
from lsmjax.recordings.readers.text_layout import Layout, find_layout, split

_BLOCK_CHARS = 1 << 22
_HEAD_CHARS = 1 << 18
_HEAD_LINES = 1000
# A shorter table in a folder is a lab book or an I–V curve.
_MIN_ROWS_IN_FOLDER = 500
# A time column with no unit that gives a lower rate in seconds is more likely in ms or µs.
_MIN_UNSTATED_RATE_HZ = 5000


class _Clock:
    """The mean step of a time column, and the places where it jumps."""

    def __init__(self) -> None:
        self.latest = np.empty(0)
        self.steps, self.span, self.usual = 0, 0.0, 0.0

    def jumps(self, times: NDArray[np.float64]) -> NDArray[np.bool_]:
        steps = np.diff(np.concatenate([self.latest, times]))
        # Times are rounded, so steps vary and may be zero. A jump is well beyond nearly all of them.
        if (steps > 0).sum() > (100 if self.usual else 0):
            self.usual = float(np.percentile(steps[steps > 0], 98, method="lower"))
        steady = (steps >= 0) & (steps <= 1.5 * self.usual)
        self.steps, self.span = self.steps + int(steady.sum()), self.span + float(steps[steady].sum())
        self.latest = times[-1:] if len(times) else self.latest
        return np.concatenate([np.zeros(len(times) - len(steps), bool), ~steady])


def read_text(given: File) -> list[Channel]:
    path, options, head = given.path, given.options, given.head(_HEAD_CHARS)
    if not looks_like_text(head):
        raise NoCurrent(f"{path} is not text. If it is raw binary, end its name in .bin and give --dtype.")
    with path.open(encoding=find_encoding(head), errors="replace") as file:
        lines = tidy(file.read(_HEAD_CHARS) + file.readline(_HEAD_CHARS)).split("\n")[:_HEAD_LINES]
        if given.in_folder and len(lines) < _MIN_ROWS_IN_FOLDER and len(head) < _HEAD_CHARS:
            raise NoCurrent(f"{path} is too short to be a recording. Name it on its own to read it.")
        layout = find_layout(path, lines)
        # Before the long work.
        for column in layout.currents:
            options.require(path, 1.0 if layout.time else None, column.unit)
        file.seek(0)
        signals, clock = len(layout.currents), _Clock()
        with tempfile.TemporaryFile() as spool:
            bounds, notes = _convert(path, file, layout, spool, clock)
            frames = map_file(spool, np.dtype(np.float32), bounds[-1] * signals)
    rate_hz = _rate_hz(path, layout, clock, options, notes)
    if stated := {column.unit for column in layout.currents if column.unit and options.unit} - {options.unit}:
        notes.append(f"{path} states its own unit, {min(map(str, stated))}, which was used in place of --unit.")
    return [
        Channel(
            path.name,
            column.name,
            rate_hz,
            array_segment(frames, signal, signals).parts(bounds),
            options.require(path, rate_hz, column.unit)[1],
            warnings=tuple(notes),
        )
        for signal, column in enumerate(layout.currents)
    ]


def _rate_hz(path: Path, layout: Layout, clock: _Clock, options: ReadOptions, notes: list[str]) -> float:
    if layout.time is None or not clock.span > 0 or (options.sample_rate_hz and not layout.time.unit):
        return options.require(path, None, "pA")[0]
    rate_hz = float(f"{clock.steps / clock.span / S_PER_TIME_UNIT[layout.time.unit or 's']:.9g}")
    if not layout.time.unit:
        if rate_hz < _MIN_UNSTATED_RATE_HZ:
            raise InputError(
                f"{path} does not state the unit of its times. Give --sample-rate, or title them 'Time (ms)'."
            )
        notes.append(
            f"{path}: its times have no unit. As seconds they give {rate_hz:,.0f} Hz; if not, give --sample-rate."
        )
    return rate_hz


def _convert(path: Path, file: TextIO, layout: Layout, out: IO[bytes], clock: _Clock) -> tuple[list[int], list[str]]:
    """Write float32 rows to `out`. Returns the bounds of its unbroken stretches, and warnings."""
    samples, unread, first_unread, jumps = 0, 0, 0, 0
    bounds = {0}
    with np.errstate(over="ignore", invalid="ignore"):
        for values, line_numbers in _blocks(path, file, layout):
            good = np.isfinite(values.astype(np.float32)).all(axis=1)
            if not good.all():
                first_unread = first_unread or int(line_numbers[good.argmin()])
                unread += int((~good).sum())
                bounds.update((samples + good.cumsum()[~good]).tolist())
                values = values[good]
            if layout.time:
                places = np.flatnonzero(clock.jumps(values[:, -1]))
                jumps += len(places)
                bounds.update((samples + places).tolist())
            out.write(values[:, : len(layout.currents)].astype(np.float32).tobytes())
            samples += len(values)
            if unread > max(10, samples / 10):
                raise InputError(
                    f"{path}: line {first_unread} and many after it hold no sample. Export the table again."
                )
            if jumps > max(10, samples / 25):
                raise InputError(f"{path}: its times are not evenly spaced. Export the recording itself, at one rate.")
    notes = []
    if unread:
        notes.append(f"{path}: {unread:,} line(s), from line {first_unread}, hold no sample and were left out.")
    if jumps:
        notes.append(f"{path}: its time column jumps {jumps:,} time(s). The stretches were put end to end.")
    return sorted({*bounds, samples}), notes


def _blocks(path: Path, file: TextIO, layout: Layout) -> Iterator[tuple[NDArray[np.float64], NDArray[np.int64]]]:
    """Rows of each current and then the time, NaN where they are no number, with the line that each came from."""
    positions = [column.position for column in (*layout.currents, layout.time) if column]
    line = sum(1 for _ in islice(file, layout.skip)) + 1
    while text := file.read(_BLOCK_CHARS):
        rest = file.readline(_HEAD_CHARS)
        if len(rest) == _HEAD_CHARS:
            raise InputError(
                f"{path} has a line too long to be one sample, after line {line}. Put each on its own line."
            )
        text += rest
        values = _parse_fast(text, layout, positions)
        count = text.count("\n")
        if values is not None:
            yield values, np.arange(line, line + len(values))
        else:
            rows = _parse_slowly(tidy(text).split("\n"), layout, positions)
            yield np.array(list(rows.values()), float).reshape(-1, len(positions)), np.array(list(rows), int) + line
        line += count


def _parse_fast(text: str, layout: Layout, positions: list[int]) -> NDArray[np.float64] | None:
    """NumPy's parser, or None if a line needs more care."""
    if layout.decimal == ",":
        if layout.separator == "," or "." in text:
            return None
        text = text.replace(",", ".")
    separator = None if layout.separator == " " else layout.separator
    try:
        with warnings.catch_warnings(action="ignore"):  # about empty lines
            values = np.loadtxt(text.split("\n"), delimiter=separator, usecols=positions, quotechar='"', ndmin=2)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _parse_slowly(lines: list[str], layout: Layout, positions: list[int]) -> dict[int, list[float | None]]:
    rows = {}
    for number, line in enumerate(lines):
        if line.strip(' \t,;|"') and not line.startswith("#"):
            cells = split(line, layout.separator)
            rows[number] = [parse_number(cells[at], layout.decimal) if at < len(cells) else None for at in positions]
    return rows
