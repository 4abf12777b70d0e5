"""Events that Poriscope or MOSAIC cut and stored in SQLite."""

import base64
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lsmjax.errors import InputError
from lsmjax.events import Events, Samples
from lsmjax.formats.checks import NoCurrent
from lsmjax.formats.events import count_within
from lsmjax.formats.npy import map_file
from lsmjax.formats.options import MAX_SAMPLE_RATE_HZ, ReadOptions
from lsmjax.recordings.channel import File
from lsmjax.recordings.readers.raw import parse_dtype


class _Cut(NamedTuple):
    trace_pa: Samples
    sample_rate_hz: float
    channel: str
    cut_start_s: float


def read_database(file: File) -> Events:
    """Each channel is a run. Of a damaged database, the events before the damage are kept."""
    path, options = file.path, file.options
    if path.suffix.lower() == ".db" and not file.head().startswith(b"SQLite"):
        raise NoCurrent(f"{path} is not an SQLite database. Give Poriscope's or MOSAIC's database of events.")
    try:
        with _connect(path) as database:
            tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
            warnings: list[str] = []
            if {"channels", "events"} <= tables:
                cuts = _poriscope(path, database, options)
            elif {"metadata", "analysisinfo"} <= tables:
                cuts = _mosaic(path, database, options, warnings)
            else:
                raise NoCurrent(f"{path} is neither Poriscope's nor MOSAIC's database of events. Give one of those.")
            return _collect(path, cuts, file.source, warnings)
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not a readable database of events ({error}). Copy or export it again.") from error


@contextmanager
def _connect(path: Path) -> Iterator[sqlite3.Connection]:
    """Even a read-only connection may create files beside a database; an immutable one does not."""
    with ExitStack() as stack:
        address = f"{path.resolve().as_uri()}?mode=ro&immutable=1"
        log = Path(f"{path}-wal")
        if log.is_file() and log.stat().st_size:
            # The latest events are still in the log, and reading that takes a writable folder.
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            shutil.copyfile(log, folder / "copy-wal")
            address = shutil.copyfile(path, folder / "copy").as_uri()
        database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
        database.execute("PRAGMA writable_schema = ON")  # Lets a truncated file open; it stays read-only.
        yield database


def _rate_hz(path: Path, stored: object, options: ReadOptions) -> float:
    return options.require(path, _number(stored) if 0 < _number(stored) <= MAX_SAMPLE_RATE_HZ else None, "pA")[0]


def _number(stored: object) -> float:
    return float(stored) if isinstance(stored, int | float) else np.nan


def _poriscope(path: Path, database: sqlite3.Connection, options: ReadOptions) -> Iterator[_Cut]:
    channels = database.execute("SELECT channel_id, samplerate, data_format FROM channels ORDER BY 1").fetchall()
    for channel, stored_hz, data_format in channels:
        rate_hz = _rate_hz(path, stored_hz, options)
        try:
            dtype = parse_dtype(str(data_format))
        except InputError:
            raise InputError(f"{path}: data_format {data_format!r} is not a type of sample. Export it again.") from None
        query = "SELECT absolute_start, raw_data FROM events WHERE +channel_id = ? ORDER BY rowid"
        for start, stored in database.execute(query, (channel,)):
            whole = isinstance(stored, bytes) and len(stored) % dtype.itemsize == 0
            trace = np.frombuffer(stored if whole else b"", dtype)
            yield _Cut(trace, rate_hz, str(channel), _number(start) / rate_hz)


def _mosaic(path: Path, database: sqlite3.Connection, options: ReadOptions, warnings: list[str]) -> Iterator[_Cut]:
    info = database.execute("SELECT FsHz FROM analysisinfo WHERE FsHz > 0 ORDER BY rowid DESC").fetchone()
    rate_hz, rejected = _rate_hz(path, info and info[0], options), 0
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
        yield _Cut(trace, rate_hz, "0", (_number(row.get("AbsEventStart")) - _number(row.get("EventStart"))) / 1e3)
    if rejected:
        warnings.append(f"{path}: MOSAIC did not mark {rejected} of its events as normal. They were left out.")


def _collect(path: Path, cuts: Iterable[_Cut], source: str, warnings: list[str]) -> Events:
    """Traces pass through a temporary file, since a database may be larger than memory."""
    rows = []
    with tempfile.TemporaryFile() as spool, np.errstate(over="ignore", invalid="ignore"):
        try:
            for trace, *rest in cuts:
                spool.write(trace.astype(np.float32).tobytes())
                rows.append((len(trace), *rest))
        except sqlite3.DatabaseError as error:
            if not rows:
                raise
            warnings.append(f"{path} is damaged or truncated ({error}). Its first {len(rows):,} events were read.")
        current = map_file(spool, np.dtype(np.float32), spool.tell() // 4)
    if not rows:
        return Events.from_traces([], 1.0, warnings=warnings)
    lengths, rates_hz, channels, starts_s = map(np.array, zip(*rows, strict=True))
    if not lengths.all():
        warnings.append(f"{path}: {(lengths == 0).sum():,} of its events have no readable samples.")
    runs = np.strings.add(f"{source}:", channels) if len(set(channels)) > 1 else source
    columns = {"run": runs, "source": source, "channel": channels, "index": count_within(channels, channels)}
    return Events.from_flat(
        current, np.cumsum([0, *lengths]), rates_hz, "pA", warnings, cut_start_s=starts_s, **columns
    )
