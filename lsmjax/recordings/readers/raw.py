"""Bare samples, in a .npy or with no header at all. What they do not say must be given."""

import math

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.checks import NoCurrent, whole_frames
from lsmjax.formats.npy import read_header
from lsmjax.formats.tabular.text import looks_like_text
from lsmjax.recordings.channel import Channel, File, file_segment
from lsmjax.recordings.readers.text_recording import read_text

_MAX_CLAIMED_BYTES = 1 << 40


def parse_dtype(text: str) -> np.dtype:
    """The type of raw samples, as NumPy spells it."""
    try:
        dtype = np.dtype(text)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if not _holds_samples(dtype):
        raise InputError(f"--dtype {text!r} is not a type of sample. Use NumPy's spelling: int16, float32 or '>f8'.")
    return dtype


def _holds_samples(dtype: np.dtype) -> bool:
    return dtype.kind in "iuf" and dtype.itemsize <= 8


def read_other(file: File) -> list[Channel]:
    """A file that neither its name nor its first bytes make known."""
    suffix = file.path.suffix.lower()
    if looks_like_text(file.head()) and not (file.options.dtype and suffix in (".bin", ".raw")):
        return read_text(file)
    if suffix in (".xlsx", ".xls", ".pdf", ".docx", ".png", ".jpg", ".zip", ".gz", ".mat", ".h5", ".hdf5", ".pkl"):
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
    dtype = parse_dtype(str(options.dtype))
    rate_hz, pa_per_unit = options.require(path)
    samples, warnings = whole_frames(path, path.stat().st_size, dtype.itemsize)
    return [Channel(path.name, "0", rate_hz, (file_segment(path, 0, samples, dtype),), pa_per_unit, 0.0, warnings)]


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
    rate_hz, pa_per_unit = options.require(path)
    cut = f"{path} was truncated: its header counts {claimed:,} samples, but it holds {samples:,}. Those were read."
    segment = file_segment(path, data_start, samples, header.dtype)
    return [Channel(path.name, "0", rate_hz, (segment,), pa_per_unit, 0.0, (cut,) if samples < claimed else ())]
