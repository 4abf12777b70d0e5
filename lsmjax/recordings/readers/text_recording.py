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
from lsmjax.formats.options import current_unit, time_unit
from lsmjax.formats.tabular.text import find_encoding, looks_like_text, parse_number, tidy
from lsmjax.recordings.channel import Channel, array_segment, joined
from lsmjax.recordings.clock import Clock
from lsmjax.recordings.cut import sweeps_or_events
from lsmjax.recordings.file import File
from lsmjax.recordings.metadata import LENGTH, Attributes, Metadata, Rate
from lsmjax.recordings.readers.text_layout import Layout, find_layout, split
from lsmjax.recordings.resized import before_zeros, resized
from lsmjax.signal.events import Events

Rows = tuple[NDArray[np.float64], NDArray[np.int64]]

_BLOCK_CHARS = 1 << 22
_HEAD_CHARS = 1 << 20
_HEAD_LINES = 1000
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")  # which would pass for a comment
# A shorter table in a folder is a lab book or an I–V curve.
_MIN_ROWS_IN_FOLDER = 500


def read_text(given: File) -> list[Channel] | Events:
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
        short = len(lines) < _MIN_ROWS_IN_FOLDER and len(head) < _HEAD_CHARS
        if given.in_folder and short and path.suffix.lower() != ".atf":
            raise NoCurrent(f"{path} is too short to be a recording. Name it on its own to read it.")
        layout = find_layout(path, lines, volts_allowed=bool(given.options.unit))
        attributes = _attributes([*lines[: layout.skip], *takewhile(_is_comment, lines[layout.skip :])])
        columns = [column for _, sweeps in layout.signals for column in sweeps]
        clock = layout.time and Clock(path, time_unit(layout.time.unit))

        above = {name: cell for name, cell in columns[0].header.items() if name in ("Delta_X", "Y_Unit_Label")}
        metadata = Metadata(given, [attributes | above])
        rate, unit = metadata.rate(), metadata.unit()
        if not (given.options.unit or current_unit(columns[0].unit or unit)) or not clock:  # Before the long work.
            metadata.calibrate(Rate(1.0) if clock else rate, None, columns[0].unit or unit, columns[0].title)
        file.seek(0)
        with tempfile.TemporaryFile() as spool:
            bounds = _convert(path, _blocks(path, file, layout, lines), spool, clock, damage)
            frames = map_file(spool, np.dtype(np.float32), bounds[-1] * len(columns))
    if (stated := metadata.count(LENGTH)) and stated > bounds[-1]:
        damage.append(f"{path} was truncated: it states {stated:,} samples, but holds {bounds[-1]:,}. Those were read.")
    elif stated and stated < bounds[-1]:
        given.notes["length"] = f"{path} states {stated:,} samples, but all of its {bounds[-1]:,} rows were read."
    if not bounds[-1]:
        raise InputError(f"{path} holds no samples. Export the table again.")
    sweeps = {}
    for place, column in enumerate(columns):
        values = array_segment(frames[place :: len(columns)])
        rate_hz, pa_per_unit = metadata.calibrate(rate, clock, column.unit or unit, column.title)
        scaling = metadata.scaling(values, column.unit or unit, is_scaled=bool(current_unit(column.unit) and not unit))
        scale, offset = (value * pa_per_unit for value in scaling)
        sweeps[column.position] = Channel(path.name, "", rate_hz, values.parts(bounds), scale, offset, tuple(damage))
    channels = [
        joined(name, [sweeps[first.position], *(sweeps[column.position].after_gap() for column in later)])
        for name, (first, *later) in layout.signals
    ]
    return sweeps_or_events(given, channels) if len(columns) > len(channels) or (clock and clock.jumps) else channels


def _is_comment(line: str) -> bool:
    return line.startswith("#") or not line.strip()


def _attributes(lines: list[str]) -> Attributes:
    """Lines such as "# Sample rate: 250 kHz" or "Units,nA" above the samples."""
    pairs = (re.fullmatch(r'([^\W\d][^:=,;\t"]*)"? *[:=,;\t]+[ "\t]*(.+)', line.strip('#% \t,;"')) for line in lines)
    texts = {pair[1].strip(): pair[2] for pair in pairs if pair}
    return {name: float(text) if re.fullmatch(r"[0-9]+", text) else text for name, text in texts.items()}


def _convert(path: Path, blocks: Iterator[Rows], out: IO[bytes], clock: Clock | None, notes: list[str]) -> list[int]:
    """Write float32 rows to `out`. Returns the bounds of their unbroken stretches."""
    samples, unread, first_unread = 0, 0, 0
    bounds = {0}
    with np.errstate(over="ignore", invalid="ignore"):
        for values, line_numbers in blocks:
            good = np.isfinite(values.astype(np.float32)).all(axis=1)
            if not good.all():
                first_unread = first_unread or int(line_numbers[good.argmin()])
                unread += int((~good).sum())
                bounds.update((samples + good.cumsum()[~good]).tolist())
                values = values[good]
            if clock:
                clock.add(values[:, -1])
            out.write(values[:, : -1 if clock else None].astype(np.float32).tobytes())
            samples += len(values)
            if unread > max(10, samples / 10):
                raise InputError(
                    f"{path}: line {first_unread} and many after it hold no sample. Export the table again."
                )
    if unread:
        notes.append(f"{path}: {unread:,} line(s), from line {first_unread}, hold no sample and were left out.")
    if clock:
        bounds.update(clock.jumps)
        notes += clock.warnings
    return sorted({*bounds, samples})


def _blocks(path: Path, file: TextIO, layout: Layout, head: list[str]) -> Iterator[Rows]:
    """Rows of each current and then the time, NaN where they are no number, with the line that each came from."""
    columns = [column for _, sweeps in layout.signals for column in sweeps] + [layout.time] * bool(layout.time)
    positions = [column.position for column in columns if column]
    # LabVIEW and Patchmaster repeat their header before each block or sweep. A lone column's title marks a gap.
    headings = {_heading(split(line, layout.separator)) for line in head[: layout.skip] if any(positions)} - {""}
    line = sum(1 for _ in islice(file, layout.skip)) + 1
    while text := file.read(_BLOCK_CHARS):
        rest = file.readline(_HEAD_CHARS)
        if len(rest) == _HEAD_CHARS:
            raise InputError(
                f"{path} has a line too long to be one sample, after line {line}. Put each on its own line."
            )
        text = _without_broken_line(_SPREADSHEET_ERROR.sub("?", text + rest), layout)
        in_header = _heading(text[-200:].rstrip().split("\n")[-1:]) in headings
        values = None if in_header else _parse_fast(text, layout, positions)
        count = text.count("\n")
        if values is not None:
            yield values, np.arange(line, line + len(values))
        else:
            rows = _parse_slowly(tidy(text).split("\n"), layout, positions, headings)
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


def _parse_slowly(
    lines: list[str], layout: Layout, positions: list[int], headings: set[str]
) -> dict[int, list[float | None]]:
    rows = {}
    for number, line in enumerate(lines):
        cells = split(line, layout.separator)
        if any(cells) and not line.startswith("#") and _heading(cells) not in headings:
            rows[number] = [parse_number(cells[at], layout.decimal) if at < len(cells) else None for at in positions]
    return rows


def _heading(cells: list[str]) -> str:
    """The word that starts a row of the header, as "Sweep" starts "Sweep_1_2_1"."""
    return "".join(re.findall(r"^[\W_]*([^\W\d_]+)", "".join(cells[:1])))
