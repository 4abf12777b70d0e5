"""One way in for every file: recordings become channels, and cut events stay events."""

import logging
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike
from lsmjax.formats.checks import NoCurrent, isolated
from lsmjax.formats.npy import is_mapped
from lsmjax.formats.options import ReadOptions
from lsmjax.formats.spool import on_disk, selected
from lsmjax.process.progress import Progress
from lsmjax.recordings.channel import UNWRITTEN, Channel, position_of
from lsmjax.recordings.file import File
from lsmjax.recordings.finding import Found, find
from lsmjax.recordings.readers.elements import read_chunks
from lsmjax.recordings.readers.raw import parse_frame
from lsmjax.recordings.registry import format_of
from lsmjax.signal.events import Events

_MOST_HELD_BYTES = 1 << 26


@dataclass(frozen=True)
class Sources:
    """`items` are in input order. `warnings` holds theirs too, and names each file that could not be read."""

    items: list[Channel | Events]
    warnings: tuple[str, ...]
    found: tuple[Found, ...] = ()  # the file of each item


def read(
    paths: PathLike | Iterable[PathLike],
    options: ReadOptions | None = None,
    progress: Progress | None = None,
) -> Sources:
    """Open files and folders. A file that cannot be read is a warning, unless none can.

    Args:
        paths: A file, a folder, or a list of them.
        options: How to read the files, as `ReadOptions`.
        progress: Called with a stage's name, the work done and the work in all.
    """
    given = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    return _read(given, options or ReadOptions(), progress, growing=False)


def read_growing(path: Path, options: ReadOptions) -> Sources:
    """What a file that is still being written holds so far."""
    return _read([path], options, None, growing=True)


def _read(given: list[Path], options: ReadOptions, progress: Progress | None, growing: bool) -> Sources:
    if options.dtype:
        parse_frame(options.dtype)
    entries, failures = find(given)
    _allow_open_files(len(entries))
    files = [File(entry.path, options, entry.source, entry.in_folder, growing) for entry in entries]
    contents = list(_open_all(entries, files, progress))
    # An option that fits some files was given for those. Otherwise it comes before what the files state.
    fitting = {flag for file in files for flag, fits in file.fits.items() if fits}
    if overruling := {flag for file in files for flag in file.fits} - fitting:
        files = [File(entry.path, options, entry.source, entry.in_folder, growing, overruling) for entry in entries]
        contents = list(_open_all(entries, files, progress))
    opened: list[tuple[Found, Channel | Events]] = []
    guesses: dict[str, list[Path]] = {}
    for entry, file, content in zip(entries, files, contents, strict=True):
        if not isinstance(content, InputError):
            opened += [(entry, item) for item in content]
            guesses.setdefault("; ".join(dict.fromkeys(file.guesses)), []).append(entry.path)
        elif not (isinstance(content, NoCurrent) and entry.in_folder):
            failures.append(str(content))
    for text, (path, *more) in guesses.items():
        if text and not growing:
            logging.getLogger(__name__).info("%s%s: %s.", path, f" and {len(more):,} more" * bool(more), text)
    if not opened:
        raise InputError(_nothing_read(given, failures))
    opened = _without_copies(opened, failures)
    items = _told_apart(opened)
    said = (text for item in items for text in (*item.warnings, *(item.notes if isinstance(item, Channel) else ())))
    return Sources(items, tuple(dict.fromkeys([*failures, *said])), tuple(entry for entry, _ in opened))


def _open_all(
    entries: list[Found], files: list[File], progress: Progress | None
) -> Iterator[list[Channel | Events] | InputError]:
    held_bytes = 0
    for done, (entry, file) in enumerate(zip(entries, files, strict=True)):
        if progress:
            progress("Reading", done, len(entries))
        try:
            with isolated(entry.path):
                items = _open(entry, file)
        except InputError as error:
            yield type(error)(str(error))  # Its traceback would keep the file's samples in memory.
            continue
        if isinstance(events := items[0], Events) and not is_mapped(events.current):
            held_bytes += events.current.nbytes
            items = [replace(events, current=on_disk(events.current))] if held_bytes > _MOST_HELD_BYTES else items
        yield items


def _allow_open_files(count: int) -> None:
    """A mapped file stays open, and a process may start with a limit of only 256."""
    if count > 100 and sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = min(limit for limit in (2 * count + 256, hard) if limit != resource.RLIM_INFINITY)
        if 0 < soft < wanted:
            with suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _open(entry: Found, file: File) -> list[Channel | Events]:
    wanted = file.options.channel
    if entry.chunks:
        content: list[Channel] | Events = read_chunks(entry.chunks, file)
    else:
        kind = format_of(file)
        content, wanted = kind.read(file), None if kind.chooses else wanted
    notes = tuple(file.notes.values())
    if isinstance(content, Events):
        return [_chosen_events(entry.path, replace(content, warnings=content.warnings + notes), file.options, wanted)]
    return [replace(channel, notes=notes) for channel in _chosen_channels(file, content, wanted)]


def _nothing_read(given: list[Path], failures: list[str]) -> str:
    if not failures:
        place = ", ".join(map(str, given)) or "an empty list of files"
        return f"No recordings or events files were found in {place}. Name a file itself to learn why it is not one."
    more = f" Nor could {len(failures) - 3} more be read." if len(failures) > 3 else ""
    return " ".join(failures[:3]) + more


def _chosen_channels(file: File, channels: list[Channel], wanted: str | None) -> list[Channel]:
    path, options = file.path, file.options
    counts = Counter(channel.name for channel in channels)
    names = [c.name if counts[c.name] == 1 else f"{c.name} #{position}" for position, c in enumerate(channels)]
    positions = range(len(names)) if wanted is None else [position_of(path, names, wanted)]
    chosen = []
    for position in positions:
        channel = channels[position]
        channel.check(path)
        *earlier, last = channel.segments
        if not file.growing and (used := last.written()) is not last:
            channel = replace(channel, segments=(*earlier, used), warnings=(*channel.warnings, f"{path} {UNWRITTEN}"))
        channel = channel.between(options.start_s, options.stop_s)
        if channel.window:
            chosen.append(replace(channel, source=file.source, name=names[position]))
    if not chosen:
        length_s = max(channel.samples / channel.sample_rate_hz for channel in channels)
        raise InputError(f"{path} lasts {length_s:g} s, and has no samples from --start to --stop. Widen them.")
    return chosen


def _chosen_events(path: Path, events: Events, options: ReadOptions, wanted: str | None) -> Events:
    if not len(events):
        return events
    keep = np.ones(len(events), bool)
    notes: tuple[str, ...] = ()
    if wanted is not None:
        names = list(dict.fromkeys(events.columns["channel"].tolist()))
        keep &= events.columns["channel"] == names[position_of(path, names, wanted)]
    if options.start_s is not None or options.stop_s is not None:
        times_s = events.columns["cut_start_s"]
        keep &= ~((times_s < (options.start_s or -np.inf)) | (times_s >= (options.stop_s or np.inf)))
        if np.isnan(times_s).any():
            notes += (f"{path} does not say when its events happened, so --start and --stop leave them all in.",)
    return replace(events if keep.all() else selected(events, keep), warnings=events.warnings + notes)


def _labels(item: Channel | Events, column: str) -> set[str]:
    return {item.source} if isinstance(item, Channel) else set(item.columns[column].tolist())


def _without_copies(
    opened: list[tuple[Found, Channel | Events]], warnings: list[str]
) -> list[tuple[Found, Channel | Events]]:
    """Events that were saved in a folder beside their recording would be counted twice."""
    recordings = {item.source for _, item in opened if isinstance(item, Channel)}
    kept = []
    for entry, item in opened:
        if isinstance(item, Events) and entry.in_folder and len(item) and _labels(item, "source") <= recordings:
            warnings.append(f"{entry.path} was passed over: its events were cut from recordings that are being read.")
        else:
            kept.append((entry, item))
    return kept


def _told_apart(opened: list[tuple[Found, Channel | Events]]) -> list[Channel | Events]:
    """A source or run that two events files both name is not known to be the same, so each gets its file's name."""
    columns = ("source", "run")
    claims = {(id(item), name, label) for _, item in opened for name in columns for label in _labels(item, name)}
    counts = Counter((name, label) for _, name, label in claims)
    items = []
    for entry, item in opened:
        if isinstance(item, Events):
            clashes = [name for name in columns if any(counts[name, label] > 1 for label in _labels(item, name))]
            for name in columns if "source" in clashes else clashes:
                own = item.columns[name]
                renamed = np.where(own == entry.source, own, np.strings.add(f"{entry.source}:", own))
                item = replace(item, columns={**item.columns, name: renamed})
        items.append(item)
    return items
