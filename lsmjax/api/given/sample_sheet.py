"""The events of a sheet's files, each with its sample and its pore."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lsmjax.analysis.samples.series import Origin
from lsmjax.api.detect import detect
from lsmjax.api.given.inputs import Sample, given_paths
from lsmjax.errors import InputError
from lsmjax.formats.analysis.samples import Entry, Sheet, read_sheet
from lsmjax.formats.atomic import PathLike
from lsmjax.formats.options import ReadOptions
from lsmjax.process.progress import Progress
from lsmjax.recordings.finding import Found, find
from lsmjax.recordings.sources import read
from lsmjax.signal.events import Events


def given_sheet(sample: Sample | None, samples: PathLike | None) -> tuple[Sample, Sheet | None]:
    """All that is to be analysed, the sheet's files first, and the sheet."""
    if samples is None:
        if sample is None:
            raise InputError("There is nothing to analyse. Give files or folders, or a sheet of them as --samples.")
        return sample, None
    if isinstance(sample, Events):
        raise InputError(
            "--samples names files, and cannot label events that are given beside it. Give one of the two."
        )
    sheet = read_sheet(samples)
    return list(dict.fromkeys([*(entry.path for entry in sheet.entries), *given_paths(sample)])), sheet


def sheet_events(sheet: Sheet, paths: Sequence[Path], reading: ReadOptions | None, progress: Progress) -> Events:
    """`paths` are all that is to be read. The events gain the columns `sample` and `pore`."""
    rows, warnings = _rows_by_file(sheet), list(sheet.warnings)
    sources = read(paths, reading, progress)
    by_source: dict[str, Entry] = {}
    for found, item in zip(sources.found, sources.items, strict=True):
        own = [rows[file] for file in _files(found) if file in rows]
        if not own:
            warnings.append(f"{found.path} is not in {sheet.path}, so its events belong to no sample.")
        elif other := next((row for row in own if row.sample != own[0].sample), None):
            raise InputError(
                f"{other.where}: {other.path} continues the recording of {own[0].where}, which is of another sample. "
                "Move each sample's chunks to a folder of its own."
            )
        else:
            by_source |= dict.fromkeys(
                set(item.columns["source"]) if isinstance(item, Events) else [item.source], own[0]
            )
    events = detect(sources, progress)
    names, which = np.unique(events.columns["source"], return_inverse=True)
    columns = {
        column: np.array([getattr(by_source.get(name), column, "") for name in names], str)[which]
        for column in ("sample", "pore")
    }
    return replace(events, columns=events.columns | columns, warnings=(*warnings, *events.warnings))


def origins_of_runs(events: Events) -> dict[str, Origin]:
    """Each run is a pore of its own, unless the sheet names its pore. Two channels are always two pores."""
    runs, first = np.unique(events.columns["run"], return_index=True)
    columns = (events.columns[name][first].tolist() for name in ("sample", "pore", "channel"))
    return {
        run: Origin(sample, f"{pore}:{channel}" if pore else run)
        for run, sample, pore, channel in zip(runs.tolist(), *columns, strict=True)
    }


def _rows_by_file(sheet: Sheet) -> dict[str, Entry]:
    rows: dict[str, Entry] = {}
    for row in sheet.entries:
        for file in (file for found in find([row.path])[0] for file in _files(found)):
            if (earlier := rows.setdefault(file, row)).sample != row.sample:
                raise InputError(f"{row.where}: {row.path} is also in {earlier.where}. Give each file one sample.")
    return rows


def _files(found: Found) -> list[str]:
    return [os.path.realpath(path) for path in [chunk.path for chunk in found.chunks] or [found.path]]
