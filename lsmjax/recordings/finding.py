"""From the paths that users give to the recordings behind them, each with a name of its own."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from lsmjax.errors import InputError
from lsmjax.formats.checks import isolated
from lsmjax.recordings.readers.chimera import settings_of
from lsmjax.recordings.readers.elements import Chunk, chunk_of, current_beside, files_of_header
from lsmjax.recordings.registry import FORMATS

_SUFFIXES = (".edh", *(suffix for kind in FORMATS for suffix in kind.suffixes))
MAX_FILES = 100_000


@dataclass
class Found:
    """One recording or events file. For a recording in `chunks`, `path` is the stem that they share."""

    path: Path
    in_folder: bool
    chunks: list[Chunk] = field(default_factory=list)
    source: str = ""


def find(paths: Iterable[Path]) -> tuple[list[Found], list[str]]:
    """What there is to read, in the order given, and why some paths gave nothing. A file counts once."""
    found: dict[Path, Found] = {}
    failures: list[str] = []
    seen = set()
    for file, in_folder in _files(paths, failures):
        real = Path(os.path.realpath(file))
        if real in seen:
            if real in found:
                found[real].in_folder &= in_folder
            continue
        seen.add(real)
        if len(seen) > MAX_FILES:
            raise InputError(f"{file} is past the limit of {MAX_FILES:,} files. Give the recordings' own folder.")
        if chunk := chunk_of(file):
            stem = Path(os.path.realpath(file.parent)) / chunk.base.name / "chunks"
            found.setdefault(stem, Found(chunk.base, in_folder)).chunks.append(chunk)
        else:
            found[real] = Found(file, in_folder)
    for entry in found.values():
        if len(entry.chunks) == 1:
            entry.path = entry.chunks[0].path
    _name(list(found.values()))
    return list(found.values()), failures


def _files(paths: Iterable[Path], failures: list[str]) -> Iterator[tuple[Path, bool]]:
    for path in paths:
        in_folder = os.path.isdir(path)
        for file in _walk(path, failures) if in_folder else [path]:
            try:
                with isolated(file):
                    file.stat()
                    members = _meant_by(file)
            except InputError as error:
                failures.append(str(error))
                continue
            yield from ((member, in_folder) for member in members)


def _meant_by(file: Path) -> list[Path]:
    """A header stands for its data files, and a shell's * brings along files that only accompany samples."""
    suffix, log = file.suffix.lower(), file.parent / f"{file.stem}.log"
    if suffix == ".edh":
        return files_of_header(file)
    if suffix == ".tdms_index":
        return [file.with_suffix(file.suffix[:5])]
    if suffix in (".mat", ".json") and log.is_file() and settings_of(log):
        return [log]
    return [current_beside(file) or file]


def natural_order(name: str) -> tuple[list[str | int], str]:
    """Orders run2 before run10."""
    return [int(part) if at % 2 else part.casefold() for at, part in enumerate(re.split(r"([0-9]+)", name))], name


def _walk(folder: Path, failures: list[str]) -> Iterator[Path]:
    def failed(error: OSError) -> None:
        failures.append(f"Cannot read {error.filename}: {error.strerror}. Give a folder that you may read.")

    for parent, folders, names in os.walk(folder, onerror=failed):
        folders[:] = sorted((name for name in folders if not name.startswith(".")), key=natural_order)
        results = ("events.csv", "shares.csv", "embeddings.npy", "explain.npz") if "summary.json" in names else ()
        for name in sorted(names, key=natural_order):
            if not name.startswith(".") and name not in results and name.lower().endswith(_SUFFIXES):
                yield Path(parent, name)


def _name(entries: list[Found]) -> None:
    """A source is a file's name, with as many of its folders as tell it from the others."""
    parts = [Path(os.path.abspath(entry.path)).parts for entry in entries]
    for entry in entries:
        entry.source = entry.path.name
    for depth in range(2, max(map(len, parts), default=0)):
        counts = Counter(entry.source for entry in entries)
        for entry, own in zip(entries, parts, strict=True):
            if counts[entry.source] > 1:
                entry.source = "/".join(own[1:][-depth:])
    for entry in entries:
        # A name in another system's encoding could not be written to the results.
        entry.source = entry.source.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
