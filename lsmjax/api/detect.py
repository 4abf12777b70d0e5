"""From files to events: read them, cut events out of the recordings, and pool everything in input order."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike
from lsmjax.formats.options import ReadOptions
from lsmjax.formats.spool import spool
from lsmjax.process.progress import Progress
from lsmjax.recordings.channel import Channel
from lsmjax.recordings.sources import Sources, read
from lsmjax.signal.events import Events

if TYPE_CHECKING:
    from lsmjax.signal.detection.detector import Detector
    from lsmjax.signal.detection.outcome import Outcome


_BLOCK_SAMPLES = 1 << 22
_EVENTS_AT_ONCE = 1024


def load_events(
    paths: PathLike | Iterable[PathLike], options: ReadOptions | None = None, progress: Progress | None = None
) -> Events:
    """The events of recordings, events files and folders. Each file, channel and voltage is a run of its own."""
    return detect(read(paths, options, progress), progress)


def detect(sources: Sources | Channel, progress: Progress | None = None) -> Events:
    """Cut the events out of recordings. Events that are already cut pass through.

    Args:
        sources: What `read` opened, or one channel of it.
        progress: Called with a stage's name, the work done and the work in all.
    """
    if isinstance(sources, Channel):
        sources = Sources([sources], sources.warnings + sources.notes)
    if len(sources.items) == 1 and isinstance(sources.items[0], Events):
        return replace(sources.items[0], warnings=sources.warnings)
    warnings = list(sources.warnings)
    outcomes: list[Outcome] = []
    events = spool(_parts(sources.items, warnings, outcomes, progress))
    return concluded(replace(events, warnings=tuple(warnings)), outcomes)


def concluded(events: Events, outcomes: Sequence["Outcome"]) -> Events:
    """The events with their detectors' health and warnings, and without those that proved to be a clog's flicker."""
    warnings = tuple(dict.fromkeys([*events.warnings, *(text for outcome in outcomes for text in outcome.warnings)]))
    health = (*events.health, *(outcome.health for outcome in outcomes))
    flicker = np.zeros(len(events), bool)
    for outcome in outcomes:
        if outcome.retracted:
            flicker |= np.isin(events.columns["run"], outcome.runs) & np.isin(
                events.columns["index"], outcome.retracted
            )
    if flicker.any():
        events = spool(map(events.select, np.array_split(np.flatnonzero(~flicker), 1 + len(events) // _EVENTS_AT_ONCE)))
    return replace(events, warnings=warnings, health=health)


def run_name(source: str, channel: str) -> str:
    return f"{source}:{channel}"


def channel_detector(channel: Channel, first: int) -> "Detector":
    """A detector for a channel's samples from number `first` on."""
    from lsmjax.signal.detection.detector import Detector  # Files of cut events need none of its compiled loops.

    return Detector(
        channel.sample_rate_hz,
        channel.pa_per_count,
        channel.offset_pa,
        source=channel.source,
        channel=channel.name,
        run=run_name(channel.source, channel.name),
        start_s=first / channel.sample_rate_hz,
    )


def _parts(
    items: list[Channel | Events], warnings: list[str], outcomes: list["Outcome"], progress: Progress | None
) -> Iterator[Events]:
    total = sum(len(item.window) for item in items if isinstance(item, Channel))
    done = 0
    for item in items:
        if isinstance(item, Events):
            yield item
            continue
        found = 0
        for samples, events in _cut(item, warnings, outcomes):
            done, found = done + samples, found + len(events)
            if progress:
                progress("Finding events", done, total)
            yield events
        if not found and len(items) > 1:
            warnings.append(f"No events were found in {item.source}, channel {item.name}.")


def _cut(channel: Channel, warnings: list[str], outcomes: list["Outcome"]) -> Iterator[tuple[int, Events]]:
    """For each block, its length and the events that it completes."""
    detector = channel_detector(channel, channel.window.start)
    try:
        for block in channel.blocks(_BLOCK_SAMPLES):
            if block.after_gap:
                yield 0, detector.flush(block.start / channel.sample_rate_hz)
            yield len(block.raw), detector.push(block.raw)
    except InputError as error:
        warnings.append(f"{error} Channel {channel.name} of {channel.source} was used up to {detector.time_s:g} s.")
    yield 0, detector.flush()
    outcomes.append(detector.outcome())
    if channel.started_s is not None:
        outcomes[-1].health["started_s"] = channel.started_s
