"""Bare samples, in a .npy or with no header at all. What they do not say must be given."""

import math
import re
import warnings
from typing import NoReturn

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.checks import NoCurrent, beside, whole_frames
from lsmjax.formats.npy import read_header
from lsmjax.formats.tabular.text import looks_like_text
from lsmjax.recordings.channel import Channel, Segment, file_segment, map_values, usable
from lsmjax.recordings.file import File
from lsmjax.recordings.readers.text_recording import read_text
from lsmjax.signal.events import Events, Samples
from lsmjax.signal.health.interleaving import count_signals

HEKA_SIGNATURE = rb"DAT[12A]\0\0\0\0|Nanopore Experiment Data File"

_MAX_CLAIMED_BYTES = 1 << 40
_MAX_SIGNALS = 64
_PROBE = 1 << 13


def parse_dtype(text: str) -> np.dtype:
    """The type of raw samples, as NumPy spells it."""
    if len((frame := parse_frame(text)).names or ()) > 1:
        raise InputError(f"--dtype {text!r} describes several signals. Give the type of one, and --channels.")
    return frame[0]


def parse_frame(text: str) -> np.dtype:
    """A field for each interleaved signal: ">f8,>f8" has two, and so has "2>f8"."""
    try:
        with warnings.catch_warnings(action="ignore"):
            parts = [np.dtype(re.sub(r"^(\d+)", r"(\1,)", part.strip())) for part in text.split(",")]
    except (TypeError, ValueError, SyntaxError):
        parts = [np.dtype(object)]
    counts = [math.prod(part.shape) for part in parts]
    if not (all(_holds_samples(part.base) for part in parts) and 0 < sum(counts) <= _MAX_SIGNALS):
        raise InputError(
            f"--dtype {text!r} is not a type of sample. Use NumPy's spelling: int16, float32 or '>f8', "
            "or '>f8,>f8' for two interleaved signals."
        )
    return np.dtype([("", part.base) for part, count in zip(parts, counts, strict=True) for _ in range(count)])


def _holds_samples(dtype: np.dtype) -> bool:
    return dtype.kind in "iuf" and dtype.itemsize <= 8


def refuse_heka(file: File) -> NoReturn:
    raise InputError(
        f"{file.path} was written by HEKA's software, whose format lsmjax does not read. In Patchmaster, choose MatLab "
        "or ASCII under Replay > Export Format and export the traces; then give the .mat or .asc file."
    )


def read_other(file: File) -> list[Channel] | Events:
    """A file that neither its name nor its first bytes make known."""
    suffix = file.path.suffix.lower()
    if suffix in (".pul", ".pgf") or beside(file.path, file.path.stem, ".pul"):
        refuse_heka(file)
    if looks_like_text(file.head()) and not (file.options.dtype and suffix in (".bin", ".raw")):
        return read_text(file)
    if suffix in (".xlsx", ".xls", ".pdf", ".docx", ".png", ".jpg", ".zip", ".gz", ".pkl"):
        raise NoCurrent(f"{file.path} is in no format that lsmjax reads. Export the current as ABF, CSV or .npy.")
    return read_raw(file)


def read_raw(file: File) -> list[Channel]:
    path, options = file.path, file.options
    flags = {"--dtype": options.dtype, "--sample-rate": options.sample_rate_hz, "--unit": options.unit}
    if missing := [flag for flag, value in flags.items() if not value]:
        header = " If an Elements amplifier wrote it, put its .edh beside it." if path.suffix.lower() == ".dat" else ""
        raise InputError(
            f"{path} is in no format that describes itself. To read it as raw binary, give {' and '.join(missing)} "
            f"(as in --dtype int16 --sample-rate 250kHz --unit pA).{header}"
        )
    frame = parse_frame(str(options.dtype))
    rate_hz, pa_per_unit = file.calibrate()
    samples, damage = whole_frames(path, path.stat().st_size, frame.itemsize)

    def signal(name: str) -> Segment:
        def read(start: int, stop: int) -> Samples:
            stored = map_values(path, start * frame.itemsize, (stop - start) * frame.itemsize, np.uint8)
            return usable(stored.view(frame)[name])

        return Segment(samples, read)

    segments = {str(position): signal(name) for position, name in enumerate(frame.names or ())}
    middle = segments["0"].read(max(0, samples // 2 - _PROBE), min(samples, samples // 2 + _PROBE))
    if len(segments) == 1 and (count := count_signals(middle)) > 1:
        raise InputError(
            f"{path} holds {count} interleaved signals, such as current and voltage. Give --dtype "
            f"'{','.join([str(options.dtype)] * count)}', and --channel with the current's position from 0."
        )
    if options.channel is None and not file.growing and len(segments) > 1:
        # A voltage that was set, and not measured, is constant.
        segments = {name: segment for name, segment in segments.items() if _varies(segment)} or segments
    return [Channel(path.name, name, rate_hz, (part,), pa_per_unit, 0.0, damage) for name, part in segments.items()]


def _varies(signal: Segment) -> bool:
    """Whether it is noisy anywhere. A voltage's few steps do not count."""
    for start in range(0, signal.samples, max(_PROBE, signal.samples // 64)):
        values = signal.read(start, min(start + _PROBE, signal.samples))
        if np.count_nonzero(values[1:] != values[:-1]) > len(values) / 100:
            return True
    return False


def read_npy(file: File) -> list[Channel]:
    path, options = file.path, file.options
    try:
        with path.open("rb") as stream:
            header, data_start = read_header(stream), stream.tell()
    except ValueError as error:
        raise InputError(f"{path} is damaged, or is not a .npy file ({error}). Copy or save it again.") from error
    claimed = math.prod(header.shape)
    if not _holds_samples(header.dtype) or claimed not in header.shape:
        held = (
            "a pickle, which is never loaded" if header.dtype.hasobject else f"{header.dtype} of shape {header.shape}"
        )
        raise NoCurrent(f"{path} holds {held}. Save the current alone, as one flat array of numbers.")
    samples = min(claimed, (path.stat().st_size - data_start) // header.dtype.itemsize)
    if samples < claimed and header.nbytes > _MAX_CLAIMED_BYTES:
        raise InputError(f"{path} has a damaged header: it claims {claimed:,} samples. Copy or save it again.")
    rate_hz, pa_per_unit = file.calibrate()
    cut = f"{path} was truncated: its header counts {claimed:,} samples, but it holds {samples:,}. Those were read."
    if options.dtype and parse_frame(options.dtype)[0] != header.dtype:
        file.notes["--dtype"] = f"{path} states its own type, {header.dtype}, which was used in place of --dtype."
    segment = file_segment(path, data_start, samples, header.dtype)
    return [Channel(path.name, "0", rate_hz, (segment,), pa_per_unit, 0.0, (cut,) * (samples < claimed))]
