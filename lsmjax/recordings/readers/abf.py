"""ABF recordings, mapped one block at a time whatever their size."""

from itertools import accumulate

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.options import current_unit, is_volts
from lsmjax.recordings.channel import Channel, file_segment, map_values
from lsmjax.recordings.cut import sweeps_or_events
from lsmjax.recordings.file import File
from lsmjax.recordings.readers.abf_header import BLOCK_BYTES, Header, Signal, read_abf_header
from lsmjax.signal.events import Events


def read_abf(file: File) -> list[Channel] | Events:
    return sweeps_or_events(file, abf_channels(file))


def abf_channels(file: File) -> list[Channel]:
    """The signals that are current, in the file's order."""
    path, header = file.path, read_abf_header(file.path)
    count = len(header.signals)
    samples, warnings = _samples(file, header)
    if header.sweep_values is None:
        warnings += (f"{path} was truncated, and has lost the list of its sweeps. They were read as one stretch.",)
    bounds = sorted({0, *(min(end // count, samples) for end in accumulate(header.sweep_values or ())), samples})
    channels = []
    for position, signal in _currents(file, header.signals):
        rate_hz, pa_per_unit = file.calibrate(header.sample_rate_hz, signal.unit)
        scale, offset = (signal.scale, signal.offset) if header.dtype == "<i2" else (1.0, 0.0)
        segments = file_segment(path, header.data_start, samples, header.dtype, position, count).parts(bounds)
        scaling = scale * pa_per_unit, offset * pa_per_unit
        channels.append(
            Channel(path.name, signal.name, rate_hz, segments, *scaling, warnings, started_s=header.started_s)
        )
    return channels


def _currents(file: File, signals: list[Signal]) -> list[tuple[int, Signal]]:
    """Those in a unit of current, or failing that in none. With --unit, the amplifier's output in volts will do."""
    options, numbered = file.options, list(enumerate(signals))
    currents = [(position, signal) for position, signal in numbered if current_unit(signal.unit)]
    if currents := currents or [(position, signal) for position, signal in numbered if not signal.unit]:
        return currents
    volts = [(position, signal) for position, signal in numbered if is_volts(signal.unit)]
    if options.unit and (options.channel is not None or len(signals) == 1):
        return numbered
    if options.unit and len(volts) == 1:
        return volts
    listed = ", ".join(f"{signal.name} ({signal.unit})" for signal in signals)
    choose = "--channel for it, and " * (len(signals) > 1 and len(volts) != 1)
    raise InputError(
        f"{file.path} holds no current: its signals are {listed}. "
        f"If one is the amplifier's output, give {choose}--unit for what a value of 1 stands for."
    )


def _samples(file: File, header: Header) -> tuple[int, tuple[str, ...]]:
    """The header's count if the file holds that many, and otherwise what it holds."""
    path, frame_bytes = file.path, len(header.signals) * np.dtype(header.dtype).itemsize
    claimed = header.values // len(header.signals)
    present = (header.data_end - header.data_start) // frame_bytes
    counts = f"its header counts {claimed:,} samples, but it holds {present:,}"
    if claimed == present or (0 < claimed < present and not _goes_on(file, header, claimed, present)):
        return claimed, ()
    if 0 < claimed < present and not file.growing:
        return claimed, (f"{path}: {counts}. The rest looks like current, but the header was followed.",)
    return present, (f"{path} was truncated or interrupted: {counts}. Those were read.",)


@np.errstate(all="ignore")
def _goes_on(file: File, header: Header, claimed: int, present: int) -> bool:
    """Whether what follows the counted samples is like them, and not padding or a converter's leftovers."""
    count, size = len(header.signals), np.dtype(header.dtype).itemsize
    if (present - claimed) * count * size < BLOCK_BYTES and header.data_end % BLOCK_BYTES == 0:
        return False
    first, last = max(0, claimed - 4096), min(present, claimed + 4096)
    values = map_values(file.path, header.data_start + first * count * size, (last - first) * count, header.dtype)
    frames = values.astype(np.float64).reshape(-1, count)
    before, after = np.split(np.abs(np.diff(frames, axis=0, prepend=frames[:1])), [claimed - first])
    return bool(frames[claimed - first :].any() and after.mean() <= 5 * before.mean())
