"""Gather the events of long recordings without holding their samples in memory."""

import tempfile
from collections.abc import Iterable
from dataclasses import replace
from typing import IO

import numpy as np
from numpy.typing import NDArray

from lsmjax.errors import InputError
from lsmjax.formats.npy import is_mapped, map_file, release_pages
from lsmjax.signal.events import PA_PER_UNIT, Events, Samples

_MEMORY_BYTES = 1 << 24
_BLOCK_SAMPLES = 1 << 20


def spool(parts: Iterable[Events]) -> Events:
    """`Events.concatenate` for parts that arrive one by one.

    Past 16 MB their samples go to a nameless temporary file, and the result is mapped from it.
    """
    tables, lengths = [], [np.zeros(1, np.int64)]
    with tempfile.SpooledTemporaryFile(_MEMORY_BYTES) as file:
        for part in parts:
            for start in range(part.offsets[0], part.offsets[-1], _BLOCK_SAMPLES):
                samples = part.current[start : min(start + _BLOCK_SAMPLES, part.offsets[-1])]
                _write(file, np.multiply(samples, PA_PER_UNIT[part.unit], dtype=np.float32, casting="unsafe"))
            release_pages(part.current)
            lengths.append(np.diff(part.offsets))
            tables.append(replace(part, current=np.empty(0, np.float32), offsets=np.zeros_like(part.offsets)))
        if file.tell() > _MEMORY_BYTES:
            current = map_file(file, np.dtype(np.float32), file.tell() // 4)
        else:
            file.seek(0)
            current = np.frombuffer(file.read(), np.float32)
    return replace(Events.concatenate(tables), current=current, offsets=np.concatenate(lengths).cumsum(), unit="pA")


def on_disk(samples: Samples) -> Samples:
    """The same samples, mapped from a nameless temporary file."""
    with tempfile.TemporaryFile() as file:
        _write(file, samples)
        return map_file(file, samples.dtype, len(samples))


def selected(events: Events, keep: NDArray[np.bool_]) -> Events:
    """`Events.select` by a mask, for events that may not fit in memory."""
    rows = np.flatnonzero(keep)
    if not is_mapped(events.current) or not len(rows):
        return events.select(rows)
    breaks = np.flatnonzero(np.diff(np.diff(events.offsets)[rows].cumsum() // _BLOCK_SAMPLES)) + 1
    return replace(spool(map(events.select, np.split(rows, breaks))), warnings=events.warnings)


def _write(file: IO[bytes], samples: Samples) -> None:
    try:
        file.write(samples.data)
        file.flush()
    except OSError as error:
        raise InputError(
            f"Cannot keep events in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a folder with room."
        ) from error
