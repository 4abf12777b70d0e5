"""The journal of `lsmjax live`: events appended as they are found, so that it can be read wherever it breaks off.

After a line that names the format, each record is four little-endian uint32 (the channel's position, the bytes of
JSON, the bytes of samples, and a CRC-32 of all else), the JSON, and the events end to end in float32 picoamperes.
From format 2, a record at the position 2**32 - 1 has no samples, and its JSON has the calls of earlier events.
"""

import json
import os
import re
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.checks import check_format, reading
from lsmjax.formats.spool import spool
from lsmjax.signal.events import Events

FORMAT = 2
SIGNATURE = b"lsmjax journal, format "

_SIZES, _CHECK = struct.Struct("<III"), struct.Struct("<I")
# Records hold an event or two, and are joined this many at a time to keep their tables small.
_RECORDS_JOINED = 512
_CALLS = 2**32 - 1
_OF_A_CALL = ("source", "channel", "index", "design", "probability", "word", "word_probability")


class Journal:
    """A new file in `folder`, made with the first event. Earlier journals stay: they may be the only copy."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.path: Path | None = None
        self._positions: dict[object, int] = {}
        self._said: set[str] = set()

    def add(self, channel: object, events: Events, warnings: Iterable[str] = ()) -> None:
        """Channels are read back in the order in which they were first given, with events or without."""
        position = self._positions.setdefault(channel, len(self._positions))
        if not len(events):
            return
        unsaid = [text for text in warnings if text not in self._said]
        self._said.update(unsaid)
        columns = {name: column.tolist() for name, column in events.columns.items()}
        table = json.dumps({"lengths": np.diff(events.offsets).tolist(), "columns": columns, "warnings": unsaid})
        samples = np.concatenate([events.trace_pa(row) for row in range(len(events))], dtype="<f4").tobytes()
        self._append(position, table, samples)

    def add_calls(self, calls: Iterable[Mapping[str, Any]]) -> None:
        """What was said of events at the time, which a later analysis of the whole run may improve on."""
        if named := [call for call in calls if call["design"] is not None]:
            self._append(_CALLS, json.dumps({key: [call[key] for call in named] for key in _OF_A_CALL}), b"")

    def _append(self, position: int, table: str, samples: bytes) -> None:
        record = _SIZES.pack(position, len(table), len(samples)), table.encode() + samples
        try:
            with (self.path or self._create()).open("ab") as file:
                file.write(_CHECK.pack(_checksum(*record)).join(record))
        except OSError as error:
            kept = f" The events so far are in {self.path}, which lsmjax analyze reads." if self.path else ""
            raise InputError(
                f"Cannot write to {self._folder}: {error.strerror}. Give an --out that is writable and has room.{kept}"
            ) from error

    def _create(self) -> Path:
        self._folder.mkdir(parents=True, exist_ok=True)
        path = next(path for number in count(1) if not os.path.lexists(path := self._folder / f"live-{number}.journal"))
        with path.open("xb") as file:
            file.write(b"%s%d\n" % (SIGNATURE, FORMAT))
        self.path = path
        return path


def read_journal(path: Path) -> Events:
    """The events of all whole records, channel by channel, as `detect` orders them."""
    with _opened(path) as (file, records, spare_bytes):
        events = spool(_parts(file, sorted(record for record in records if record[0] != _CALLS)))
    cut = f"{path} breaks off in the middle of a record. The {len(events):,} events before it were read."
    return replace(events, warnings=(*events.warnings, cut)) if spare_bytes else events


def read_calls(path: str | Path) -> list[dict[str, Any]]:
    """The design and word that each usable event was given while it was live, in the order of the calls."""
    calls = []
    with _opened(Path(path)) as (file, records, _):
        for _, start, table_bytes, _ in (record for record in records if record[0] == _CALLS):
            file.seek(start)
            table = json.loads(file.read(table_bytes))
            calls += [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    return calls


@contextmanager
def _opened(path: Path) -> Iterator[tuple[BinaryIO, list[tuple[int, int, int, int]], int]]:
    with reading(path), path.open("rb") as file:
        named = re.fullmatch(SIGNATURE + rb"(\d+)\n", file.readline(100))
        if not named:
            raise InputError(f"{path} is damaged, or is not a journal of lsmjax live. Copy it again.")
        check_format(path, int(named[1]), FORMAT)
        try:
            yield file, *_whole_records(file)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} has a record that lsmjax did not write ({error}). Copy it again.") from error


def _checksum(sizes: bytes, body: bytes) -> int:
    return zlib.crc32(body, zlib.crc32(sizes))


def _whole_records(file: BinaryIO) -> tuple[list[tuple[int, int, int, int]], int]:
    """For each record its channel, where its JSON starts and its two sizes; and the bytes after the last one."""
    records, end, size = [], file.tell(), os.fstat(file.fileno()).st_size
    while (start := end + _SIZES.size + _CHECK.size) <= size:
        sizes, (checksum,) = file.read(_SIZES.size), _CHECK.unpack(file.read(_CHECK.size))
        position, table_bytes, sample_bytes = _SIZES.unpack(sizes)
        body_bytes = table_bytes + sample_bytes
        if start + body_bytes > size or _checksum(sizes, file.read(body_bytes)) != checksum:
            break
        records.append((position, start, table_bytes, sample_bytes))
        end = start + body_bytes
    return records, size - end


def _parts(file: BinaryIO, records: list[tuple[int, int, int, int]]) -> Iterator[Events]:
    for first in range(0, len(records), _RECORDS_JOINED):
        parts = []
        for _, start, table_bytes, sample_bytes in records[first : first + _RECORDS_JOINED]:
            file.seek(start)
            table, samples = json.loads(file.read(table_bytes)), np.frombuffer(file.read(sample_bytes), "<f4")
            columns = {name: np.array(values) for name, values in table["columns"].items()}
            parts.append(Events(samples, np.cumsum([0, *table["lengths"]]), "pA", columns, tuple(table["warnings"])))
        yield Events.concatenate(parts)
