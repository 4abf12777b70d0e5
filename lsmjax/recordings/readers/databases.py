"""Events that Poriscope or MOSAIC cut and stored in SQLite."""

import base64
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.checks import NoCurrent
from lsmjax.formats.options import MAX_SAMPLE_RATE_HZ
from lsmjax.recordings.cut import Cut, gather
from lsmjax.recordings.file import File
from lsmjax.recordings.readers.raw import parse_dtype
from lsmjax.signal.events import Events


def read_database(file: File) -> Events:
    """Each channel is a run. Of a damaged database, the events before the damage are kept."""
    path = file.path
    if path.suffix.lower() == ".db" and not file.head().startswith(b"SQLite"):
        raise NoCurrent(f"{path} is not an SQLite database. Give Poriscope's or MOSAIC's database of events.")
    warnings: list[str] = []
    try:
        with _connect(file, warnings) as database:
            tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
            if {"channels", "events"} <= tables:
                cuts = _poriscope(file, database)
            elif {"metadata", "analysisinfo"} <= tables:
                cuts = _mosaic(file, database, warnings)
            else:
                raise NoCurrent(f"{path} is neither Poriscope's nor MOSAIC's database of events. Give one of those.")
            return gather(file, _until_damage(path, cuts), warnings)
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not a readable database of events ({error}). Copy or export it again.") from error


@contextmanager
def _connect(file: File, warnings: list[str]) -> Iterator[sqlite3.Connection]:
    """Even a read-only connection may create files beside a database; an immutable one does not."""
    path, size, head = file.path, file.path.stat().st_size, file.head(32)
    page_bytes = max(512, int.from_bytes(head[16:18].replace(b"\0\1", b"\1\0\0")))
    with ExitStack() as stack:
        address = f"{path.resolve().as_uri()}?mode=ro&immutable=1"
        log = Path(f"{path}-wal")
        if log.is_file() and log.stat().st_size:
            # The latest events are still in the log, and reading that takes a writable folder.
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            shutil.copyfile(log, folder / "copy-wal")
            address = shutil.copyfile(path, folder / "copy").as_uri()
        elif size % page_bytes or size < page_bytes * int.from_bytes(head[28:]):
            warnings.append(f"{path} was truncated. The events that it holds were read.")
            # SQLite would fill up the last page with zeros, and give those as samples.
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "copy")
            os.truncate(shutil.copyfile(path, copy), size - size % page_bytes)
            address = f"{copy.as_uri()}?mode=ro&immutable=1"
        # SQLite takes a Windows share as file:////SERVER/share, with nothing in the host's place.
        address = address if address.startswith("file:///") else address.replace("file://", "file:////", 1)
        database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
        database.execute("PRAGMA writable_schema = ON")  # Lets a truncated file open; it stays read-only.
        yield database


def _calibrate(file: File, stored_hz: object) -> tuple[float, float]:
    return file.calibrate(_number(stored_hz) if 0 < _number(stored_hz) <= MAX_SAMPLE_RATE_HZ else None, "pA")


def _number(stored: object) -> float:
    return float(stored) if isinstance(stored, int | float) else np.nan


def _poriscope(file: File, database: sqlite3.Connection) -> Iterator[Cut]:
    channels = database.execute("SELECT channel_id, samplerate, data_format FROM channels ORDER BY 1").fetchall()
    for channel, stored_hz, data_format in channels:
        rate_hz, pa_per_unit = _calibrate(file, stored_hz)
        try:
            dtype = parse_dtype(str(data_format))
        except InputError:
            raise InputError(f"{file.path}: data_format {data_format!r} is no type of sample. Export again.") from None
        query = "SELECT absolute_start, raw_data FROM events WHERE +channel_id = ? ORDER BY rowid"
        for start, stored in database.execute(query, (channel,)):
            whole = isinstance(stored, bytes) and len(stored) % dtype.itemsize == 0
            trace = np.frombuffer(stored if whole else b"", dtype)
            yield Cut(trace * pa_per_unit, rate_hz, str(channel), _number(start) / rate_hz)


def _mosaic(file: File, database: sqlite3.Connection, warnings: list[str]) -> Iterator[Cut]:
    info = database.execute("SELECT FsHz FROM analysisinfo WHERE FsHz > 0 ORDER BY rowid DESC").fetchone()
    (rate_hz, pa_per_unit), path, rejected = _calibrate(file, info and info[0]), file.path, 0
    rows = database.execute("SELECT * FROM metadata ORDER BY rowid")
    names = [column[0] for column in rows.description]
    if not {"ProcessingStatus", "TimeSeries"} <= set(names):
        raise InputError(f"{path} holds no TimeSeries. Run MOSAIC again with writeEventTS on.")
    for values in rows:
        row = dict(zip(names, values, strict=True))
        if row["ProcessingStatus"] != "normal":
            rejected += 1
            continue
        try:
            trace = np.frombuffer(base64.b64decode(row["TimeSeries"]), "<f8")
        except (ValueError, TypeError):
            trace = np.empty(0)
        start_ms = _number(row.get("AbsEventStart")) - _number(row.get("EventStart"))
        yield Cut(trace * pa_per_unit, rate_hz, "0", start_ms / 1e3)
    if rejected:
        warnings.append(f"{path}: MOSAIC did not mark {rejected} of its events as normal. They were left out.")


def _until_damage(path: Path, cuts: Iterator[Cut]) -> Iterator[Cut]:
    try:
        yield from cuts
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} is damaged or truncated ({error}).") from error
