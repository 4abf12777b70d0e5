"""Events that an instrument or another tool has already cut: how to know them, and how to gather them."""

import tempfile
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.events import count_within
from lsmjax.formats.npy import map_file
from lsmjax.recordings.channel import Channel, Segment
from lsmjax.recordings.file import File
from lsmjax.signal.events import Events, Samples

LONGEST_CUT_SAMPLES = 1 << 21
_END_SAMPLES = 20
_MOST_LOOKED_AT = 40
# With more open pore than this, and than twice the event, on both sides, the detector finds a sweep's events itself.
_AMPLE_PADDING_SAMPLES = 1000
# The steps of a voltage protocol look like blockades, but are long and all of one length.
_SHORTEST_STEP_S = 0.05
# No instrument cuts events from a slower recording. Its sweeps are a cell's responses, however unequal.
LEAST_RATE_HZ = 5e3


class Cut(NamedTuple):
    trace_pa: Samples
    sample_rate_hz: float
    channel: str = "0"
    cut_start_s: float = np.nan


class Blockade(NamedTuple):
    """`padding` is the shorter of the two stretches of open pore."""

    samples: int
    padding: int


def without_filler(trace: Samples) -> Samples:
    """A row of a matrix is filled up to the longest event's length, with NaN or with zeros."""
    used = np.isfinite(trace)
    if len(trace) and abs(np.median(trace[:_END_SAMPLES])) > 5 * np.std(trace[:_END_SAMPLES]):
        used &= trace != 0
    return trace[: len(trace) - int(used[::-1].argmax())]


@np.errstate(all="ignore")
def lone_blockade(samples: Samples) -> Blockade | None:
    """The blockade, if the current starts and ends at one level and leaves it once, to one side."""
    trace = without_filler(samples).astype(np.float64)
    if len(trace) < 3 * _END_SAMPLES:
        return None
    ends, box = np.stack([trace[:_END_SAMPLES], trace[-_END_SAMPLES:]]), max(4, len(trace) // 200)
    away = trace[: len(trace) // box * box].reshape(-1, box).mean(axis=1) - ends.mean()
    deepest = away[np.abs(away).argmax()]
    depth = away / deepest
    if not (abs(deepest) > 3 * ends.std() and depth.min() > -0.35):
        return None
    # A fold with a label on it is four times as deep as the rest of its event.
    first, last = np.flatnonzero(depth > 0.5)[[0, -1]]
    if np.mean(depth[first : last + 1] > 0.1) < 0.7:
        return None
    open_pore = np.flatnonzero(depth <= 0.1)
    start, stop = open_pore[open_pore < first].max(initial=-1) + 1, open_pore[open_pore > last].min(initial=len(depth))
    return Blockade(int(stop - start) * box, int(min(start, len(depth) - stop)) * box)


def blockades(pieces: Sequence[Segment]) -> list[Blockade | None]:
    """The lone blockade of each of some evenly spread pieces."""
    chosen = pieces[:: -(-len(pieces) // _MOST_LOOKED_AT)]
    return [lone_blockade(p.read(0, p.samples)) if p.samples <= LONGEST_CUT_SAMPLES else None for p in chosen]


def sweeps_or_events(file: File, channels: list[Channel]) -> list[Channel] | Events:
    """The recordings, or their events if the instrument has cut one into each sweep."""
    for channel in channels:
        channel.check(file.path)
    if file.growing or not any(map(_is_cut, channels)):
        return channels
    cuts = (
        Cut(channel.to_pa(block.raw), channel.sample_rate_hz, channel.name, block.start / channel.sample_rate_hz)
        for channel in channels
        for block in channel.blocks(channel.samples)
    )
    return gather(file, cuts, [text for channel in channels for text in channel.warnings])


def _is_cut(channel: Channel) -> bool:
    if len(channel.segments) < 2 or channel.sample_rate_hz < LEAST_RATE_HZ:
        return False
    found = blockades(channel.segments)
    tight = [one.samples for one in found if one and one.padding < max(_AMPLE_PADDING_SAMPLES, 2 * one.samples)]
    if len(tight) < max(2, len(found) / 3):
        return False
    usual = float(np.median(tight))
    return bool(usual < _SHORTEST_STEP_S * channel.sample_rate_hz or np.ptp(tight) > 0.2 * usual)


def gather(file: File, cuts: Iterable[Cut], warnings: list[str]) -> Events:
    """Each channel is a run. Of a damaged file, the events before the damage are kept."""
    rows = []
    # A file may be larger than memory.
    with tempfile.TemporaryFile() as spool, np.errstate(over="ignore", invalid="ignore"):
        try:
            for trace, *rest in cuts:
                spool.write(trace.astype(np.float32).tobytes())
                rows.append((len(trace), *rest))
        except InputError as error:
            if not rows:
                raise
            warnings.append(f"{error} Its first {len(rows):,} events were read.")
        current = map_file(spool, np.dtype(np.float32), spool.tell() // 4)
    if not rows:
        return Events.from_traces([], 1.0, warnings=warnings)
    lengths, rates_hz, channels, starts_s = map(np.array, zip(*rows, strict=True))
    if not lengths.all():
        warnings.append(f"{file.path}: {(lengths == 0).sum():,} of its events have no readable samples.")
    runs = np.strings.add(f"{file.source}:", channels) if len(set(channels)) > 1 else file.source
    columns = {"run": runs, "source": file.source, "channel": channels, "index": count_within(channels, channels)}
    offsets, said = np.cumsum([0, *lengths]), list(dict.fromkeys(warnings))
    return Events.from_flat(current, offsets, rates_hz, "pA", said, cut_start_s=starts_s, **columns)
