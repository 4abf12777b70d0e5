"""Elements' recordings: a folder of numbered chunks, as ABF or as .dat beside a text header (.edh)."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import isclose
from pathlib import Path
from typing import NamedTuple

from lsmjax.errors import InputError
from lsmjax.formats.checks import beside, isolated, read_small, whole_frames
from lsmjax.formats.options import current_unit, parse_rate_hz
from lsmjax.formats.tabular.text import decode, key_of
from lsmjax.recordings.channel import Channel, file_segment, joined
from lsmjax.recordings.file import File
from lsmjax.recordings.readers.abf import abf_channels

_CHUNK = re.compile(r"(.+?)(?:_(CH\d+))?_(\d+)\.(abf|dat)", re.IGNORECASE)


class Chunk(NamedTuple):
    """`base` is the path that a recording's files share. `channel` is "" where one file holds every channel."""

    base: Path
    channel: str
    number: int
    path: Path


class Settings(NamedTuple):
    channels: list[str]
    unit: str | None
    nominal_rate_hz: float | None


def chunk_of(path: Path) -> Chunk | None:
    """The place of a file in an Elements recording, if it has one."""
    match = _CHUNK.fullmatch(path.name)
    # pCLAMP numbers separate recordings in the same way, so a number alone is not enough.
    if match and ((match[2] and match[4].lower() == "abf") or beside(path, match[1], ".edh")):
        return Chunk(path.with_name(match[1]), (match[2] or "").upper(), int(match[3]), path)
    return None


def is_voltage(path: Path) -> bool:
    """Newer software writes the voltage to NAME_000V.abf, beside each chunk."""
    return bool(re.fullmatch(r".+_CH\d+_\d+V\.abf", path.name, re.IGNORECASE) or current_beside(path))


def current_beside(path: Path) -> Path | None:
    """The chunk whose voltage this file holds, if it is such a file."""
    match = re.fullmatch(r"(.+_\d{3,})V\.abf", path.name, re.IGNORECASE)
    return beside(path, match[1], ".abf") if match else None


def files_of_header(path: Path) -> list[Path]:
    """The data files that go with an .edh."""
    settings = read_settings(path)
    chunks = [
        file for file in sorted(path.parent.iterdir()) if (chunk := chunk_of(file)) and chunk.base.name == path.stem
    ]
    if not chunks:
        rate = f" at {settings.nominal_rate_hz:,.0f} Hz" if settings.nominal_rate_hz else ""
        raise InputError(
            f"{path} is the header of a recording{rate}, but its data files are missing. "
            f"Put {path.stem}_CH001_000.abf or {path.stem}_000.dat, and the rest, beside it."
        )
    return chunks


def read_settings(path: Path) -> Settings:
    lines = (line.partition(":") for line in decode(read_small(path, 1_000_000)).splitlines())
    fields = {key_of(key): value.strip() for key, _, value in lines}
    active = re.findall(r"\d{1,4}", fields.get("activechannels", ""))
    if not active and re.fullmatch(r"\d{1,3}", fields.get("channels", "")):
        active = [str(number + 1) for number in range(int(fields["channels"]))]
    try:
        rate_hz = parse_rate_hz(fields.get("samplingfrequencysr") or fields.get("samplingfrequency", ""))
    except InputError:
        rate_hz = None
    unit = current_unit(re.sub(r"[\d.,\s±+/-]", "", fields.get("range", "")))
    return Settings([f"CH{int(number):03d}" for number in active], unit, rate_hz)


def _read_dat(chunk: Chunk, file: File) -> list[Channel]:
    header = beside(chunk.path, chunk.base.name, ".edh") or chunk.path
    settings = read_settings(header)
    if not settings.channels:
        raise InputError(f"{header} lists no 'Active channels', so its .dat files cannot be read. Copy it again.")
    # The header's rate is only nominal, so an option that is near it corrects it.
    corrected = isclose(file.options.sample_rate_hz or 0, settings.nominal_rate_hz or 0, rel_tol=0.1)
    stated_hz = None if corrected else settings.nominal_rate_hz
    rate_hz, pa_per_unit = replace(file, path=header).calibrate(stated_hz, settings.unit or "")
    signals = len(settings.channels) + 1  # The voltage comes last.
    samples, warnings = whole_frames(chunk.path, chunk.path.stat().st_size, 4 * signals)
    segments = [file_segment(chunk.path, 0, samples, "<f4", position, signals) for position in range(signals - 1)]
    return [
        Channel(chunk.path.name, name, rate_hz, (segment,), pa_per_unit, 0.0, warnings)
        for name, segment in zip(settings.channels, segments, strict=True)
    ]


def read_chunks(chunks: Sequence[Chunk], file: File) -> list[Channel]:
    """The channels of one recording, each with its chunks joined in numeric order."""
    # A recording that was converted to ABF may still have its .dat files.
    chunks = [chunk for chunk in chunks if chunk.path.suffix.lower() == ".abf"] or chunks
    parts: dict[tuple[str, float], list[tuple[Chunk, Channel]]] = {}
    failures = []
    for chunk in sorted(chunks, key=lambda chunk: (len(chunk.channel), chunk.channel, chunk.number)):
        try:
            with isolated(chunk.path):
                is_abf = chunk.path.suffix.lower() == ".abf"
                channels = abf_channels(replace(file, path=chunk.path)) if is_abf else _read_dat(chunk, file)
            for channel in channels:
                channel.check(chunk.path)
        except InputError as error:
            failures.append(str(error))
            continue
        for channel in channels:
            name = chunk.channel if chunk.channel and len(channels) == 1 else f"{chunk.channel} {channel.name}".strip()
            parts.setdefault((name, channel.sample_rate_hz), []).append((chunk, channel))
    if not parts:
        raise InputError(failures[0])
    return [_joined(name, pieces, failures) for (name, _), pieces in parts.items()]


def _joined(name: str, pieces: list[tuple[Chunk, Channel]], failures: list[str]) -> Channel:
    channels, warnings = [pieces[0][1]], list(failures)
    for (earlier, before), (chunk, channel) in pairwise(pieces):
        if missing := chunk.number != earlier.number + 1:
            warnings.append(
                f"A chunk is missing between {earlier.path} and {chunk.path.name}. Later times leave out its length."
            )
        # A chunk with a warning was cut short, and one with sweeps is not continuous.
        channels.append(channel.after_gap() if missing or before.warnings or len(before.segments) > 1 else channel)
    whole = joined(name, channels)
    return replace(whole, warnings=(*warnings, *whole.warnings))
