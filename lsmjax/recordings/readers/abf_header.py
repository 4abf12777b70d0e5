"""The headers of Axon Binary Format 1 and 2. No size that they claim is trusted."""

import os
import struct
from datetime import date
from math import isfinite
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from lsmjax.errors import InputError

BLOCK_BYTES = 512
_MAX_SIGNALS = 64
_MAX_SWEEPS = 1_000_000
_MAX_DATA_BYTES = 1 << 40
_MAX_STRINGS_BYTES = 1 << 20
_VARIABLE_LENGTH, _GAP_FREE, _EPISODIC = 1, 3, 5
_PROTOCOL, _ADC, _STRINGS, _DATA, _SYNCH = 0, 1, 9, 10, 15


class Signal(NamedTuple):
    """A value in `unit` is the stored one times `scale`, plus `offset`."""

    name: str
    unit: str
    scale: float
    offset: float


class Header(NamedTuple):
    """Values are counted over all signals. `data_end` is the next section's first byte, or else the file's size."""

    signals: list[Signal]
    sample_rate_hz: float
    dtype: str
    data_start: int
    data_end: int
    values: int
    sweep_values: list[int] | None
    started_s: float | None


class _File:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path, self.file, self.size = path, file, os.fstat(file.fileno()).st_size

    def require(self, condition: bool, claim: str) -> None:
        if not condition:
            raise InputError(f"{self.path} has a damaged ABF header: it claims {claim}. Copy or export the file again.")

    def get(self, offset: int, layout: str) -> tuple[Any, ...]:
        length = struct.calcsize("<" + layout)
        self.require(0 <= offset <= self.size - length, f"a field at byte {offset:,} of a file of {self.size:,} bytes")
        self.file.seek(offset)
        return struct.unpack("<" + layout, self.file.read(length))

    def one(self, offset: int, layout: str) -> Any:
        return self.get(offset, layout)[0]


def read_abf_header(path: Path) -> Header:
    with path.open("rb") as handle:
        signature, file = handle.read(4), _File(path, handle)
        if signature == bytes(4):
            raise InputError(
                f"{path} has no header yet: it is still being recorded, or its recording broke off. "
                "Wait until its program closes it, or leave it out."
            )
        if signature not in (b"ABF ", b"ABF2"):
            raise InputError(f"{path} does not start like an ABF file. Copy it again, or export it as ABF 1 or 2.")
        header = _version_2(file) if signature == b"ABF2" else _version_1(file)
    file.require(BLOCK_BYTES <= header.data_start <= file.size, f"data at byte {header.data_start:,} of {file.size:,}")
    # A count that overflowed 32 bits is negative, and wrong in the ordinary way.
    file.require(-(2**31) <= header.values <= max(_MAX_DATA_BYTES, file.size) // 2, f"{header.values:,} values")
    return header


def _version_1(file: _File) -> Header:
    version, mode, values, ignored, sweeps = file.get(4, "fhihi")
    count, interval_us = file.get(120, "hf")
    file.require(1 <= count <= 16, f"{count} signals")
    if mode == _EPISODIC and file.one(126, "f") not in (0, interval_us):
        raise InputError(f"{file.path} changes its rate within each sweep (a split clock). Export it at one rate.")
    dtype = _dtype(file, file.one(100, "h"))
    data_start = file.one(40, "i") * BLOCK_BYTES + ignored * np.dtype(dtype).itemsize
    signals = []
    for adc in file.get(410, f"{count}h"):
        file.require(0 <= adc < 16, f"input number {adc}")
        programmable, instrument, instrument_offset, gain, offset = (
            file.one(table + 4 * adc, "f") for table in (730, 922, 986, 1050, 1114)
        )
        if not file.one(1410, "h"):  # No signal conditioner is connected.
            gain, offset = 1.0, 0.0
        # Where a long header has a telegraph for each input, a short one already has samples. It has one in all.
        if version > 1.59 and data_start >= 6144:
            gain *= file.one(4576 + 4 * adc, "f") if file.one(4512 + 2 * adc, "h") else 1
        elif file.one(262, "h") and file.one(264, "h") == adc:
            gain *= file.one(268, "f")
        scale = _scale(file.one(244, "f"), file.one(252, "i") * programmable * instrument * gain)
        name, unit = _text(file.one(442 + 10 * adc, "10s")), _text(file.one(602 + 8 * adc, "8s"))
        signals.append(Signal(name or f"IN {adc}", unit, scale, instrument_offset - offset))
    # Tags, scopes, deltas, voice tags and sweep times may follow the data.
    sections = [file.get(pointer, "ii") for pointer in (44, 52, 60, 68, 92)]
    data_end = _data_end(file, data_start, [block for block, entries in sections if entries > 0])
    sweep_values = _sweeps(file, mode, sweeps, file.one(138, "i"), *sections[-1])
    rate_hz, started_s = _rate_hz(file, interval_us) / count, _started_s(*file.get(20, "ii"))
    return Header(signals, rate_hz, dtype, data_start, data_end, values, sweep_values, started_s)


def _version_2(file: _File) -> Header:
    sections = [file.get(76 + 16 * number, "IIq") for number in range(18)]
    protocol = sections[_PROTOCOL][0] * BLOCK_BYTES
    mode, interval_us = file.get(protocol, "hf")
    adc_block, adc_bytes, count = sections[_ADC]
    file.require(1 <= count <= _MAX_SIGNALS, f"{count:,} signals")
    strings = _strings(file, *sections[_STRINGS][:2])
    signals = []
    for number in range(count):
        entry = adc_block * BLOCK_BYTES + number * adc_bytes
        instrument, instrument_offset, gain, offset = file.get(entry + 40, "4f")
        if not file.one(protocol + 138, "h"):  # No signal conditioner is connected.
            gain, offset = 1.0, 0.0
        gain *= file.one(entry + 28, "f") * (file.one(entry + 6, "f") if file.one(entry + 2, "h") else 1)
        scale = _scale(file.one(protocol + 110, "f"), file.one(protocol + 118, "i") * instrument * gain)
        name, unit = (strings.get(index, "") for index in file.get(entry + 74, "ii"))
        signals.append(Signal(name or f"IN {number}", unit, scale, instrument_offset - offset))
    dtype = _dtype(file, file.one(30, "h"))
    data_block, value_bytes, values = sections[_DATA]
    file.require(value_bytes in (0, np.dtype(dtype).itemsize), f"{value_bytes:,} bytes for each value")
    data_start = data_block * BLOCK_BYTES
    data_end = _data_end(file, data_start, [block for block, _, entries in sections if entries > 0])
    sweep_values = _sweeps(file, mode, file.one(12, "I"), file.one(protocol + 22, "i"), *sections[_SYNCH][::2])
    started_s = _started_s(file.one(16, "I"), file.one(20, "I") / 1e3)
    return Header(signals, _rate_hz(file, interval_us), dtype, data_start, data_end, values, sweep_values, started_s)


def _started_s(day: int, since_midnight_s: float) -> float | None:
    """`day` is written as 20260131. Some writers leave it out."""
    try:
        return date(day // 10_000, day // 100 % 100, day % 100).toordinal() * 86_400 + since_midnight_s
    except ValueError:
        return None


def _text(stored: bytes) -> str:
    return stored.split(b"\0")[0].decode("latin-1").strip()


def _strings(file: _File, block: int, length: int) -> dict[int, str]:
    file.require(length <= _MAX_STRINGS_BYTES, f"{length:,} bytes of names")
    stored = file.one(block * BLOCK_BYTES, f"{length}s").rstrip(b"\0")
    # Axon's preamble has 44 bytes. Other writers' differ, but also end in zeros.
    axon = stored.startswith(b"SSCH") and not any(stored[20:44]) and any(stored[44:45])
    names = stored[44:] if axon else stored.rpartition(b"\0\0")[2]
    return dict(enumerate(map(_text, names.split(b"\0")), start=1))


def _dtype(file: _File, code: int) -> str:
    file.require(code in (0, 1), f"sample format {code}")
    return "<f4" if code else "<i2"


def _scale(range_v: float, divisor: float) -> float:
    return range_v / divisor if divisor else float("nan")


def _rate_hz(file: _File, interval_us: float) -> float:
    file.require(isfinite(interval_us) and interval_us >= 1e-4, f"{interval_us:g} µs between samples")
    # The shortest decimal that gives this float32 is what the instrument meant: 0.1 µs is exactly 10 MHz.
    return 1e6 / float(str(np.float32(interval_us)))


def _data_end(file: _File, data_start: int, blocks: list[int]) -> int:
    return min([file.size, *(block * BLOCK_BYTES for block in blocks if block * BLOCK_BYTES > data_start)])


def _sweeps(file: _File, mode: int, sweeps: int, sweep_values: int, synch_block: int, entries: int) -> list[int] | None:
    """The length of each sweep; none for one unbroken recording, and None if their list is lost."""
    if mode == _GAP_FREE:
        return []
    file.require(max(sweeps, entries) <= _MAX_SWEEPS, f"{max(sweeps, entries):,} sweeps")
    if entries > 1 and 0 < synch_block * BLOCK_BYTES <= file.size - 8 * entries:
        return list(file.get(synch_block * BLOCK_BYTES, f"{2 * entries}I")[1::2])
    if mode == _VARIABLE_LENGTH:
        return None if entries > 1 else []
    return [sweep_values] * sweeps if sweeps > 1 and sweep_values > 0 else []
