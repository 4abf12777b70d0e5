"""Chimera's VC100 and VC400: bare 16-bit samples in a .log, with the settings beside or before them."""

import json
import re
from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.checks import NoCurrent, beside, read_small, whole_frames
from lsmjax.formats.tabular.text import decode, looks_like_text
from lsmjax.recordings.channel import Channel, file_segment
from lsmjax.recordings.file import File
from lsmjax.recordings.readers.matlab import variables
from lsmjax.recordings.readers.raw import read_raw

_END_OF_HEADER = b"<END HEADER>"
_MAX_SETTINGS_BYTES = 1_000_000
_CODES = 65536
_VC400_RANGE_V = 8.192


def read_chimera(file: File) -> list[Channel]:
    path, head = file.path, file.head(_MAX_SETTINGS_BYTES)
    if _END_OF_HEADER in head:
        header = head[: head.index(_END_OF_HEADER)]
        channel = _vc400(path, path, header, len(header) + len(_END_OF_HEADER))
    elif settings := settings_of(path):
        is_vc100 = settings.suffix.lower() == ".mat"
        channel = (
            _vc100(path, settings) if is_vc100 else _vc400(path, settings, read_small(settings, _MAX_SETTINGS_BYTES), 0)
        )
    else:
        return _without_settings(file, head)
    rate_hz, pa_per_unit = file.calibrate(channel.sample_rate_hz, "pA")
    scale, offset = channel.pa_per_count * pa_per_unit, channel.offset_pa * pa_per_unit
    return [replace(channel, sample_rate_hz=rate_hz, pa_per_count=scale, offset_pa=offset)]


def settings_of(log: Path) -> Path | None:
    """The settings beside a .log. Beside a diary of the same name, a .mat is a recording of its own."""
    with log.open("rb") as file:
        is_diary = re.match(rb"[\t\r\n -~]{20}", head := file.read(4096)) and looks_like_text(head)
    return None if is_diary else beside(log, log.stem, ".mat") or beside(log, log.stem, ".json")


def _without_settings(file: File, head: bytes) -> list[Channel]:
    path = file.path
    if head and looks_like_text(head):
        raise NoCurrent(f"{path} is a log in text, not a Chimera recording. If it is a table, end its name in .txt.")
    if head and file.options.dtype:
        return read_raw(file)
    raise InputError(
        f"{path} {'has' if head else 'is empty, and has'} no settings file. Put {path.stem}.mat (VC100) or "
        f"{path.stem}.json (VC400) beside it, or read it as raw binary with --dtype, --sample-rate and --unit."
    )


def _setting(path: Path, settings: Any, key: str, zero_allowed: bool = False) -> float:
    try:
        for part in key.split("."):
            settings = settings[part]
        value = float(settings)
    except (KeyError, IndexError, TypeError, ValueError, OverflowError):
        raise InputError(f"{path} has no number for {key}. Use the settings that the amplifier wrote.") from None
    if not isfinite(value) or not (zero_allowed or abs(value) > 1e-30):
        raise InputError(f"{path} gives {value:g} for {key}. Use the settings that the amplifier wrote.")
    return value


def _vc100(path: Path, settings_path: Path) -> Channel:
    stored = variables(settings_path)
    if stored.damage:
        raise InputError(f"{settings_path} is not a readable .mat file. Copy it again.")
    settings = stored.attributes[()]
    bits, reference_v, amplifier_ohm, gain, rate_hz = (
        _setting(settings_path, settings, key)
        for key in ("SETUP_ADCBITS", "SETUP_ADCVREF", "SETUP_TIAgain", "SETUP_preADCgain", "ADCSAMPLERATE")
    )
    if bits not in range(1, 17):
        raise InputError(
            f"{settings_path} gives {bits:g} for SETUP_ADCBITS. Use the settings that the amplifier wrote."
        )
    offset_a = _setting(settings_path, settings, "SETUP_pAoffset", zero_allowed=True)  # amperes, despite its name
    samples, warnings = whole_frames(path, path.stat().st_size, 2)
    codes, mask = file_segment(path, 0, samples, "<u2"), np.uint16(_CODES - (1 << 16 - int(bits)))
    masked = codes._replace(read=lambda start, stop: np.bitwise_and(codes.read(start, stop), mask))
    reference_pa = 1e12 * reference_v / (amplifier_ohm * gain)
    scaling = (2 * reference_pa / _CODES, 1e12 * offset_a - reference_pa)
    return Channel(path.name, "0", rate_hz, (masked,), *scaling, warnings)


def _vc400(path: Path, settings_path: Path, stored: bytes, data_start: int) -> Channel:
    try:
        settings = json.loads(decode(stored).strip("\0"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"The settings in {settings_path} are not valid JSON ({error}). Copy it again.") from error
    gain, amplifier_ohm, rate_hz = (
        _setting(settings_path, settings, key)
        for key in ("global.filter_gain", "channel.tia_gain", "global.f_sampling")
    )
    offset_a = _setting(settings_path, settings, "channel.i_offset", zero_allowed=True)
    samples, warnings = whole_frames(path, path.stat().st_size - data_start, 2)
    scaling = (1e12 * _VC400_RANGE_V / _CODES / gain / amplifier_ohm, -1e12 * offset_a)
    return Channel(path.name, "0", rate_hz, (file_segment(path, data_start, samples, "<i2"),), *scaling, warnings)
