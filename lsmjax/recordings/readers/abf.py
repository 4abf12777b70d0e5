"""ABF recordings, mapped one block at a time whatever their size."""

from itertools import accumulate
from pathlib import Path

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.options import current_unit
from lsmjax.recordings.channel import Channel, File, file_segment, map_values
from lsmjax.recordings.readers.abf_header import BLOCK_BYTES, Header, Signal, read_abf_header


def read_abf(file: File) -> list[Channel]:
    """The signals whose unit is one of current, in the file's order."""
    path, header = file.path, read_abf_header(file.path)
    count, value_bytes = len(header.signals), np.dtype(header.dtype).itemsize
    samples, warnings = _samples(path, header, count * value_bytes)
    ends = (min(end // count, samples) for end in accumulate(header.sweep_values))
    bounds = sorted({0, *ends, samples})
    channels = []
    for position, signal in _currents(path, header.signals):
        _, pa_per_unit = file.options.require(path, header.sample_rate_hz, current_unit(signal.unit))
        scale, offset = (signal.scale, signal.offset) if header.dtype == "<i2" else (1.0, 0.0)
        segments = file_segment(path, header.data_start, samples, header.dtype, position, count).parts(bounds)
        scaling = (scale * pa_per_unit, offset * pa_per_unit)
        channels.append(Channel(path.name, signal.name, header.sample_rate_hz, segments, *scaling, warnings))
    return channels


def _currents(path: Path, signals: list[Signal]) -> list[tuple[int, Signal]]:
    currents = [(position, signal) for position, signal in enumerate(signals) if current_unit(signal.unit)]
    currents = currents or [(position, signal) for position, signal in enumerate(signals) if not signal.unit]
    if not currents:
        listed = ", ".join(f"{signal.name} ({signal.unit})" for signal in signals)
        raise InputError(f"{path} holds no current: its signals are {listed}. Give a recording in A, nA or pA.")
    return currents


def _samples(path: Path, header: Header, frame_bytes: int) -> tuple[int, tuple[str, ...]]:
    """The header's count where the file's size bears it out, and otherwise what the file holds."""
    claimed = header.values // len(header.signals)
    present = (header.data_end - header.data_start) // frame_bytes
    claimed_end = header.data_start + claimed * frame_bytes
    spare = header.data_end - claimed_end
    if claimed > 0 and 0 <= spare <= 8 * BLOCK_BYTES:
        padded = spare < BLOCK_BYTES and header.data_end % BLOCK_BYTES == 0
        if padded or not map_values(path, claimed_end, spare, np.uint8).any():
            return claimed, ()
    if claimed == present:
        return present, ()
    return present, (
        f"{path} was truncated or interrupted: its header counts {claimed:,} samples, but it holds {present:,}. "
        "Those were read.",
    )
