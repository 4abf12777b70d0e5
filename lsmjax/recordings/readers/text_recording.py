"""Recordings exported as text. They are parsed once, a block at a time, into a temporary binary file."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from io import TextIOWrapper
from itertools import islice, takewhile
from pathlib import Path
from typing import IO, TextIO

import numpy as np
from numpy.typing import NDArray

from lsmjax.errors import InputError
from lsmjax.formats.checks import NoCurrent
from lsmjax.formats.npy import map_file
from lsmjax.formats.options import current_unit
from lsmjax.formats.tabular.text import find_encoding, looks_like_text, parse_number, tidy
from lsmjax.recordings.channel import Channel, File, array_segment
from lsmjax.recordings.readers.text_layout import Layout, find_layout, split
from lsmjax.recordings.resized import before_zeros, resized
from lsmjax.recordings.statements import Clock, Facts, Statements

_BLOCK_CHARS = 1 << 22
_HEAD_CHARS = 1 << 18
_HEAD_LINES = 1000
# A shorter table in a folder is a lab book or an I–V curve.
_MIN_ROWS_IN_FOLDER = 500


def read_text(given: File) -> list[Channel]:
    path, size = given.path, given.path.stat().st_size
    damage: list[str] = []
    # A character may end in up to three zeros.
    if (kept := before_zeros(path)) + 4 <= size:
        damage.append(f"{path} ends in zeros, so it was interrupted. The lines before them were read.")
        size = kept + kept % 2 * find_encoding(given.head()[:kept]).startswith("utf-16")
    if not looks_like_text(head := given.head(min(size, _HEAD_CHARS))):
        raise NoCurrent(f"{path} is not text. If it is raw binary, end its name in .bin and give --dtype.")
    with TextIOWrapper(resized(path, size), find_encoding(head), errors="replace") as file:
        lines = tidy(file.read(_HEAD_CHARS) + file.readline(_HEAD_CHARS)).split("\n")[:_HEAD_LINES]
        if given.in_folder and len(lines) < _MIN_ROWS_IN_FOLDER and len(head) < _HEAD_CHARS:
            raise NoCurrent(f"{path} is too short to be a recording. Name it on its own to read it.")
        layout = find_layout(path, lines)
        statements = Statements(given, [_facts([*lines[: layout.skip], *takewhile(_is_comment, lines[layout.skip :])])])
        notes: list[str] = []
        stated_hz = None if layout.time and layout.time.unit else statements.rate_hz(notes)
        units = [column.unit or statements.unit() for column in layout.currents]
        # Before the long work.
        given.options.require(path, 1.0 if layout.time else stated_hz, current_unit(units[0]))
        scalings = [
            statements.scaling(unit, is_scaled=bool(column.unit and not statements.unit()))
            for column, unit in zip(layout.currents, units, strict=True)
        ]
        file.seek(0)
        signals, clock = len(layout.currents), Clock()
        with tempfile.TemporaryFile() as spool:
            bounds = _convert(path, file, layout, spool, clock, damage)
            frames = map_file(spool, np.dtype(np.float32), bounds[-1] * signals)
    if (stated := statements.samples()) and stated > bounds[-1]:
        damage.append(f"{path} was truncated: it states {stated:,} samples, but holds {bounds[-1]:,}. Those were read.")
    elif stated and stated < bounds[-1]:
        notes.append(f"{path} states {stated:,} samples, but all of its {bounds[-1]:,} rows were read.")
    own_hz = stated_hz or (clock.rate_hz(given, layout.time.unit, notes) if layout.time else None)
    rate_hz = given.options.require(path, own_hz, "pA")[0]
    return [
        Channel(
            path.name,
            column.name,
            rate_hz,
            array_segment(frames, signal, signals).parts(bounds),
            scale,
            offset,
            tuple(damage),
            (*notes, *more),
        )
        for signal, (column, (scale, offset, more)) in enumerate(zip(layout.currents, scalings, strict=True))
    ]


def _is_comment(line: str) -> bool:
    return line.startswith("#") or not line.strip()


def _facts(lines: list[str]) -> Facts:
    """Lines such as "# Sample rate: 250 kHz" or "Units,nA" above the samples."""
    pairs = (re.fullmatch(r'([^\W\d][^:=,;\t"]*)"? *[:=,;\t]+[ "\t]*(.+)', line.strip('#% \t,;"')) for line in lines)
    texts = {pair[1].strip(): pair[2] for pair in pairs if pair}
    return {name: float(text) if re.fullmatch(r"[0-9]+", text) else text for name, text in texts.items()}


def _convert(path: Path, file: TextIO, layout: Layout, out: IO[bytes], clock: Clock, notes: list[str]) -> list[int]:
    """Write float32 rows to `out`. Returns the bounds of their unbroken stretches."""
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
    if unread:
        notes.append(f"{path}: {unread:,} line(s), from line {first_unread}, hold no sample and were left out.")
    if jumps:
        notes.append(f"{path}: its time column jumps {jumps:,} time(s). The stretches were put end to end.")
    return sorted({*bounds, samples})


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
        text = _without_broken_line(text + rest, layout)
        values = _parse_fast(text, layout, positions)
        count = text.count("\n")
        if values is not None:
            yield values, np.arange(line, line + len(values))
        else:
            rows = _parse_slowly(tidy(text).split("\n"), layout, positions)
            yield np.array(list(rows.values()), float).reshape(-1, len(positions)), np.array(list(rows), int) + line
        line += count


def _without_broken_line(text: str, layout: Layout) -> str:
    """A file may break off within its last number. That shows if the number is shorter than all those above it."""
    if text.endswith("\n") or len(lines := text.rsplit("\n", 21)[-21:]) < 2:
        return text
    *above, last = (re.split(r"[^\d.eE+-]", line.strip().replace(layout.decimal, "."))[-1] for line in lines)
    if len(last) < min(map(len, above)) and (len(set(map(len, above))) == 1 or ("." not in last and len(above) > 9)):
        return text[: text.rindex("\n") + 1] + "?"
    return text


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
