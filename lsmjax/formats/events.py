"""The events file: cut events end to end in a .npz."""

import re
import zipfile
import zlib
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.errors import InputError
from lsmjax.formats import kinds
from lsmjax.formats.atomic import PathLike, atomic_file
from lsmjax.formats.checks import NoCurrent, check_format, reading
from lsmjax.formats.health import health_text, parse_health
from lsmjax.formats.npy import read_member, write_members
from lsmjax.formats.options import MAX_SAMPLE_RATE_HZ, ReadOptions, current_unit
from lsmjax.signal.events import PA_PER_UNIT, Events, Samples

FORMAT = 1

_FILE_KEYS = ("format", "current", "offsets", "sample_rate_hz", "unit", "warnings")
_TEXT_COLUMNS = ("run", "source", "channel", "status")
_NUMBER_COLUMNS = ("index", "cut_start_s")
_DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError, OverflowError)


def read_events(path: PathLike, options: ReadOptions | None = None, source: str | None = None) -> Events:
    """The events of a file. `source`, by default its name, stands in for a source or run that it does not give."""
    path, options = Path(path), options or ReadOptions()
    arrays, warnings = _load(path)
    check_format(path, _scalar(path, arrays, "format", FORMAT), FORMAT)
    current, offsets = _traces(path, arrays)
    if offsets[0] > 0 or offsets[-1] < len(current):
        warnings.append(f"{path}: offsets cover only samples {offsets[0]} to {offsets[-1]} of {len(current)}.")
    rate_hz, unit = _scalar(path, arrays, "sample_rate_hz"), _scalar(path, arrays, "unit")
    if rate_hz is not None and not (type(rate_hz) in (int, float) and 0 < rate_hz <= MAX_SAMPLE_RATE_HZ):
        raise InputError(f"{path}: sample_rate_hz is {rate_hz!r}. Store the rate as a number of hertz, up to 10 GHz.")
    rate_hz = rate_hz or options.sample_rate_hz
    unit = options.unit if unit is None else current_unit(str(unit)) or unit
    if rate_hz is None or unit is None:
        key, flag = ("sample_rate_hz", "--sample-rate") if rate_hz is None else ("unit", "--unit")
        raise InputError(f"{path} has no key {key!r}. Store it in the file, or give {flag}.")
    if unit not in PA_PER_UNIT:
        raise InputError(f"{path}: unit is {unit!r}. Store the current in A, nA or pA, and name that unit.")
    for key, array in arrays.items():
        if re.search(r"scal(e|ing)|gain|conversion", key.lower()) and not array.ndim and array.item() != 1:
            warnings.append(f"{path} states {key}, which was not applied. Store the current itself, in its unit.")
    if "warnings" in arrays:
        warnings += _text(arrays["warnings"]).ravel().tolist()
    health = parse_health(str(_text(arrays["health"]))) if "health" in arrays and not arrays["health"].ndim else ()
    if health is None:
        warnings.append(f"{path}: health is damaged, or is from a later lsmjax. It was left out.")
    columns = _columns(path, arrays, len(offsets) - 1, source or path.name)
    events = Events.from_flat(current, offsets, rate_hz, unit, warnings)
    events.columns.update(columns)
    return replace(events, health=health or ())


def _load(path: Path) -> tuple[dict[str, NDArray[Any]], list[str]]:
    arrays, pickled, key = {}, [], ""
    with reading(path), path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                for member in archive.infolist():
                    if member.filename.endswith(".npy"):
                        key = member.filename.removesuffix(".npy")
                        if (array := read_member(path, archive, member)) is None:
                            pickled.append(key)
                        else:
                            arrays[key] = array
        except (*_DAMAGE, OSError) as error:
            cause = f"key {key!r}: {error}" if key else error
            raise InputError(f"{path} is damaged, or is not a .npz file ({cause}). Copy or write it again.") from error
    for key in pickled:
        if key in (*_FILE_KEYS, "run"):
            raise InputError(f"{path}: {key} is a pickle, which is never loaded. Store plain numbers or strings.")
    return arrays, [f"{path}: {key} is a pickle, and was left out." for key in pickled]


def _scalar(path: Path, arrays: dict[str, NDArray[Any]], key: str, default: Any = None) -> Any:
    if key not in arrays:
        return default
    values = np.unique(_text(arrays[key]) if arrays[key].dtype.kind == "S" else arrays[key])
    if values.size != 1:
        raise InputError(f"{path}: {key} holds {values.size} different values. Store one for the whole file.")
    return values.item()


def _text(array: NDArray[Any]) -> NDArray[np.str_]:
    return np.asarray(np.strings.decode(array, "utf-8", "replace") if array.dtype.kind == "S" else array, dtype=str)


def _traces(path: Path, arrays: dict[str, NDArray[Any]]) -> tuple[Samples, NDArray[np.int64]]:
    for key in ("current", "offsets"):
        if key not in arrays:
            raise (InputError if {"current", "offsets"} & set(arrays) else NoCurrent)(
                f"{path} has no key {key!r}. An events file needs current, offsets, sample_rate_hz and unit; "
                f"this one has {', '.join(list(arrays)[:10]) or 'nothing'}."
            )
        if arrays[key].ndim != 1 or arrays[key].dtype.kind not in "iuf":
            array = arrays[key]
            raise InputError(f"{path}: {key} is {array.dtype} of shape {array.shape}. Store one flat array of numbers.")
    current, offsets = arrays["current"], np.asarray(arrays["offsets"])
    remedy = f"Store N + 1 whole numbers that rise from 0 to {len(current)}, the length of current."
    if len(offsets) == 0:
        raise InputError(f"{path}: offsets is empty. {remedy}")
    wrong = ~((offsets >= 0) & (offsets <= len(current)) & (offsets == np.floor(offsets)))
    wrong[1:] |= offsets[1:] < offsets[:-1]
    if wrong.any():
        raise InputError(f"{path}: offsets[{wrong.argmax()}] is {offsets[wrong.argmax()]}. {remedy}")
    if current.dtype == np.float16:  # Picoamperes would overflow it.
        current = current.astype(np.float32)
    return current, offsets.astype(np.int64)


def _columns(path: Path, arrays: dict[str, NDArray[Any]], count: int, source: str) -> dict[str, NDArray[Any]]:
    columns = {}
    for key, array in arrays.items():
        if key in (*_TEXT_COLUMNS, *_NUMBER_COLUMNS):
            if array.shape not in ((), (count,)) or array.dtype.kind not in (
                "iufSU" if key in _TEXT_COLUMNS else "iuf"
            ):
                raise InputError(
                    f"{path}: {key} is {array.dtype} of shape {array.shape}, but there are {count} events. "
                    f"Store one {'string' if key in _TEXT_COLUMNS else 'number'} for each."
                )
            columns[key] = np.broadcast_to(_text(array) if key in _TEXT_COLUMNS else array, (count,))
        elif key not in _FILE_KEYS and array.shape[:1] == (count,):
            columns[key] = array
    for key in ("source", "run"):
        given = columns.get(key, np.full(count, ""))
        columns[key] = np.where(given == "", source, given)
    if "index" not in columns and ("source" in arrays or "channel" in arrays):
        columns["index"] = count_within(columns["source"], columns.get("channel", columns["source"]))
    return columns


def count_within(source: NDArray[Any], channel: NDArray[Any]) -> NDArray[np.int64]:
    """Each event's place, from 0, among those of its source and channel."""
    seen: Counter[tuple[str, str]] = Counter()
    index = np.empty(len(source), np.int64)
    for row, origin in enumerate(zip(source.tolist(), channel.tolist(), strict=True)):
        index[row] = seen[origin]
        seen[origin] += 1
    return index


def write_events(path: PathLike, events: Events) -> None:
    """Write events and their columns. The file has one rate, so events at a lower one are raised to the highest."""
    rates_hz = events.columns["sample_rate_hz"]
    rate_hz = float(rates_hz.max()) if len(events) else 1.0
    same = np.isclose(rates_hz, rate_hz, rtol=1e-6, atol=0)
    lengths = np.diff(events.offsets)
    lengths = np.where(same, lengths, np.rint(lengths * rate_hz / rates_hz)).astype(np.int64)
    arrays: dict[str, object] = {
        **{name: _text(column) if column.dtype.kind in "OT" else column for name, column in events.columns.items()},
        "format": FORMAT,
        "offsets": np.concatenate([[0], lengths.cumsum()]),
        "sample_rate_hz": rate_hz,
        "unit": events.unit,
    }
    if events.warnings:
        arrays["warnings"] = events.warnings
    if events.health:
        arrays["health"] = health_text(events.health)
    dtype = events.current.dtype if same.all() else np.dtype(np.float32)
    with atomic_file(path, kind=kinds.EVENTS) as draft, zipfile.ZipFile(draft, "w") as archive:
        with archive.open("current.npy", "w", force_zip64=True) as stream:
            header = {"descr": dtype.str, "fortran_order": False, "shape": (int(lengths.sum()),)}
            np.lib.format.write_array_header_1_0(stream, header)
            for start, stop, length in zip(events.offsets[:-1], events.offsets[1:], lengths, strict=True):
                stream.write(_stretched(events.current[start:stop], length).astype(dtype, copy=False).tobytes())
        write_members(archive, arrays)


def _stretched(trace: Samples, length: int) -> Samples:
    """Band-limited interpolation. Mirroring the trace first keeps a difference between its ends from ringing."""
    if length == len(trace):
        return trace
    spectrum = np.fft.rfft(np.concatenate([trace, trace[::-1]]).astype(np.float64))
    return np.fft.irfft(spectrum, 2 * length)[:length] * (length / len(trace))
