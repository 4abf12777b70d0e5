"""What the public calls are given: samples as files or `Events`, and designs as a file or a list."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from lsmjax.api.detect import load_events
from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike
from lsmjax.formats.designs import read_designs
from lsmjax.formats.options import ReadOptions
from lsmjax.molecules.barcode import Design
from lsmjax.process.progress import Progress
from lsmjax.process.repeats import once_each
from lsmjax.signal.events import Events

Sample = Events | PathLike | Iterable[PathLike]
Designs = PathLike | Sequence[Design]


def given_events(sample: Sample, reading: ReadOptions | None = None, progress: Progress | None = None) -> Events:
    return sample if isinstance(sample, Events) else load_events(sample, reading, progress)


def warn(texts: Iterable[str]) -> None:
    """From within a public call, at the line that made it."""
    for text in once_each(texts):
        warnings.warn(text, stacklevel=5)  # beyond the two wrappers of a public call


def given_paths(sample: Sample | None) -> list[Path]:
    if sample is None or isinstance(sample, Events):
        return []
    return [Path(sample)] if isinstance(sample, str | os.PathLike) else [Path(path) for path in sample]


def given_designs(designs: Designs | None) -> tuple[list[Design], Path | None]:
    """Designs from a file or a list, and the file if there was one."""
    if designs is None:
        return [], None
    if isinstance(designs, str | os.PathLike):
        return read_designs(designs), Path(designs)
    names = Counter(design.name for design in designs)
    if not names:
        raise InputError("The list of designs is empty. Give at least one.")
    if repeated := [name for name, count in names.items() if count > 1]:
        raise InputError(f"The name {repeated[0]!r} is repeated. Give each design its own.")
    return list(designs), None
