"""Gather the events of long recordings without holding their samples in memory."""

import tempfile
from collections.abc import Iterable
from dataclasses import replace
from typing import IO

import numpy as np
from numpy.typing import NDArray

from lsmjax.errors import InputError
from lsmjax.events import PA_PER_UNIT, Events
from lsmjax.formats.npy import map_file

_MEMORY_BYTES = 1 << 24


def spool(parts: Iterable[Events]) -> Events:
    """`Events.concatenate` for parts that arrive one by one.

    Past 16 MB their samples go to a nameless temporary file, and the result is mapped from it.
    """
    tables, lengths = [], [np.zeros(1, np.int64)]
    with tempfile.SpooledTemporaryFile(_MEMORY_BYTES) as file:
        for part in parts:
            samples = part.current[part.offsets[0] : part.offsets[-1]]
            _write(file, np.multiply(samples, PA_PER_UNIT[part.unit], dtype=np.float32, casting="unsafe"))
            lengths.append(np.diff(part.offsets))
            tables.append(replace(part, current=np.empty(0, np.float32), offsets=np.zeros_like(part.offsets)))
        if file.tell() > _MEMORY_BYTES:
            current = map_file(file, np.dtype(np.float32), file.tell() // 4)
        else:
            file.seek(0)
            current = np.frombuffer(file.read(), np.float32)
    return replace(Events.concatenate(tables), current=current, offsets=np.concatenate(lengths).cumsum(), unit="pA")


def _write(file: IO[bytes], samples: NDArray[np.float32]) -> None:
    try:
        file.write(samples.data)
        file.flush()
    except OSError as error:
        raise InputError(
            f"Cannot keep events in {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a folder with room."
        ) from error
