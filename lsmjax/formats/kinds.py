"""The kinds of file that we write, each known by its content, whichever release wrote it.

An output takes the place only of its own kind, so a new kind of output needs an entry here.
"""

import json
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from lsmjax.errors import InputError

_HEAD_BYTES = 1 << 17
_MAX_JSON_BYTES = 1 << 29
_MAX_PICTURE_BYTES = 1 << 25
_DAMAGE = (ValueError, LookupError, TypeError, EOFError, RecursionError, zipfile.BadZipFile)


class Kind(NamedTuple):
    """`test` says whether a file is of this kind, and `holds_results` whether one that is has anything in it."""

    name: str
    test: Callable[[Path], object]
    holds_results: Callable[[Path], object] = lambda path: True

    def describes(self, path: Path) -> bool:
        try:
            return path.is_file() and bool(self.test(path))
        except _DAMAGE:
            return False

    def check(self, target: Path, draft: Path | None = None) -> None:
        """Refuse to put a file of this kind at `target` if something would be lost. `draft` is that file."""
        if not target.is_file() or not target.stat().st_size:
            return
        if not self.describes(target):
            raise InputError(
                f"{target} already exists, and is not {self.name}, so it is not replaced. "
                "Choose another name for the output, or move that file away."
            )
        if draft is not None and not self.holds_results(draft) and self.holds_results(target):
            raise InputError(
                f"This run found nothing usable, so the earlier results in {target} are not replaced. "
                "Check the input and its options, or choose another name for the output."
            )


def _holds(pattern: bytes) -> Callable[[Path], object]:
    def test(path: Path) -> object:
        with path.open("rb") as file:
            return re.match(pattern, file.read(_HEAD_BYTES), re.DOTALL)

    return test


def _document(path: Path) -> dict[str, Any]:
    ours = _holds(rb'\{\s*"format": \d')(path) and path.stat().st_size < _MAX_JSON_BYTES
    return json.loads(path.read_bytes()) if ours else {}


def _has_keys(*keys: str) -> Callable[[Path], object]:
    return lambda path: set(keys) <= _document(path).keys()


def _members(pattern: str) -> Callable[[Path], object]:
    """Users write .npz files with the same keys, but not in our order."""

    def test(path: Path) -> object:
        with zipfile.ZipFile(path) as archive:
            return re.fullmatch(pattern, " ".join(name.removesuffix(".npy") for name in archive.namelist()))

    return test


def _has_events(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive, archive.open("offsets.npy") as offsets:
        return b"'shape': (1,)" not in offsets.read(128)


def _embedded_rows(path: Path) -> int:
    """How many rows are unit vectors. If any other is not NaN, this is a ValueError."""
    import numpy as np  # The command line starts without it.

    rows = np.load(path, mmap_mode="r", allow_pickle=False)
    if not isinstance(rows, np.ndarray) or rows.dtype != np.float32 or rows.ndim != 2:
        raise ValueError("not a table of float32")
    with np.errstate(all="ignore"):
        squares = np.einsum("ij,ij->i", rows, rows)
    if (np.abs(squares - 1) > 1e-2).any():
        raise ValueError("not unit vectors")
    return int(np.isfinite(squares).sum())


def _unedited_picture(path: Path) -> bool:
    content = path.read_bytes() if path.stat().st_size < _MAX_PICTURE_BYTES else b""
    signed = re.search(rb"lsmjax picture, format \d+, CRC (\w{8})( -->\n|.{8}IEND.{4})\Z", content, re.DOTALL)
    return bool(signed and int(signed[1], 16) == zlib.crc32(content[: signed.start()]))


def _in_analysis(path: Path) -> bool:
    return path.name == "embeddings.npy" and any(
        kind.describes(path.with_name(name)) for name, kind in (("summary.json", _SUMMARY), ("events.csv", _TABLE))
    )


_SUMMARY = Kind(
    "the summary of an analysis by lsmjax",
    _has_keys("version", "model", "settings", "events"),
    lambda path: _document(path)["events"]["ok"],
)
_TABLE = Kind("the table of an analysis by lsmjax", _holds(rb"(\w+,)?source,channel,run,[\w,]*area_pc,status,"))

ANALYSIS = {
    "summary.json": _SUMMARY,
    "events.csv": _TABLE,
    "shares.csv": Kind("the shares of an analysis by lsmjax", _holds(rb"sample,design,site,fraction,low,high,count,")),
    "labels.csv": Kind("the labels of an analysis by lsmjax", _holds(rb"source,channel,index,time_s,position_bp,")),
    "embeddings.npy": Kind(
        "part of an analysis by lsmjax", lambda path: _in_analysis(path) and _embedded_rows(path) >= 0
    ),
    "explain.npz": Kind("part of an analysis by lsmjax", _members("format samples bounds start_s step_s .*")),
    "report.html": Kind("the report of an analysis by lsmjax", _holds('.*"kind">lsmjax · analysis'.encode())),
}
SCREENING = {
    "screen.json": Kind("a screening by lsmjax", _has_keys("data", "model", "accuracy")),
    "report.html": Kind("the report of a screening by lsmjax", _holds('.*"kind">lsmjax · Screening'.encode())),
}
EMBEDDINGS = Kind(
    "an array that lsmjax embed wrote",
    lambda path: not _in_analysis(path) and _embedded_rows(path) >= 0,
    _embedded_rows,
)
EVENTS = Kind(
    "an events file that lsmjax detect wrote",
    _members(
        r"current run source channel cut_start_s status index sample_rate_hz( .*)? format offsets unit"
        r"( warnings)?( health)?"
    ),
    _has_events,
)
SIMULATED_EVENTS = Kind("an events file that lsmjax simulated", _members("current sample_rate_hz format offsets unit"))
SIMULATED_RECORDING = Kind("a recording that lsmjax simulated", _holds(rb"ABF2.{2044}SSCH.{40}lsmjax\0"))
TRUTH = Kind(
    "the truth table of a simulation by lsmjax",
    _holds(rb"index,design,orientation,conformation,fold_position,start_s,dwell_s(,word)?\r?\n"),
)
MAP = Kind("a map that lsmjax saved", _members("format landmarks places model_name model_sha256"))
CONSENSUS = Kind(
    "a barcode that lsmjax reconstruct wrote",
    _has_keys("model", "labels", "bins", "events"),
    lambda path: _document(path)["events"],
)
PICTURE = Kind("an unedited picture that lsmjax explain drew", _unedited_picture)
ONNX = Kind("a model that lsmjax exported", _holds(rb"\x08.\x12\x06lsmjax"))
METRICS = Kind("the log of a training run of lsmjax", _holds(rb'\{"step": \d[^\n]*("seconds": |$)'))
