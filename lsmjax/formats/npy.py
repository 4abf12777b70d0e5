"""NumPy's files, read without pickles and without trusting the sizes that their headers claim."""

import math
import mmap
import shutil
import tempfile
import tokenize
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_MAP_ABOVE_BYTES = 1 << 26
_RELEASE_AFTER_BYTES = 1 << 25
_COPY_BYTES = 1 << 22


class Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def read_header(file: IO[bytes]) -> Header:
    """The header of a .npy stream, which is left at its first value. A damaged one is a ValueError."""
    major, _ = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    try:
        with warnings.catch_warnings(action="ignore"):
            header = Header(*read(file))
    except (SyntaxError, TypeError, tokenize.TokenError) as error:
        raise ValueError("its header cannot be parsed") from error
    if any(size < 0 for size in header.shape):
        raise ValueError(f"its header claims the shape {header.shape}")
    return header


class _Mapped(np.ndarray):
    """A mapped array that hands its pages back as it is sliced, so one pass over it does not make it all resident."""

    mapping: mmap.mmap | None = None
    sliced_bytes = 0

    def __getitem__(self, key: Any) -> Any:
        part = self.view(np.ndarray)[key]
        # The system maps at least this much around any value that is touched.
        self.sliced_bytes += max(part.size * abs(sum(part.strides)), 1 << 16)
        if self.sliced_bytes > _RELEASE_AFTER_BYTES:
            release_pages(self)
        return part


def is_mapped(array: NDArray[Any]) -> bool:
    return isinstance(array, _Mapped)


def release_pages(array: NDArray[Any]) -> None:
    """Let go of what has been read of a mapped array. It is read from disk again when it is next used."""
    if isinstance(array, _Mapped) and array.mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
        array.mapping.madvise(mmap.MADV_DONTNEED)
        array.sliced_bytes = 0


def map_file(file: IO[bytes], dtype: np.dtype, count: int, offset_bytes: int = 0) -> NDArray[Any]:
    """Values of an open file as an array that outlives it."""
    if count == 0:
        return np.empty(0, dtype)
    file.flush()
    mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    array = np.frombuffer(mapping, dtype, count, offset_bytes).view(_Mapped)
    array.mapping = mapping
    return array


def write_members(archive: zipfile.ZipFile, arrays: dict[str, object]) -> None:
    for name, array in arrays.items():
        with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
            np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)


def read_member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any] | None:
    """An array of a .npz, mapped if it is long, or None if it is a pickle. A damaged one is a ValueError."""
    with archive.open(member) as stream:
        header = read_header(stream)
        if header.dtype.hasobject:
            return None
        start = stream.tell()
        if start + header.nbytes != member.file_size or (header.dtype.itemsize == 0 and header.shape):
            raise ValueError(f"its header claims the shape {header.shape}, but it holds {member.file_size} bytes")
        if header.nbytes <= _MAP_ABOVE_BYTES or len(header.shape) != 1 or header.dtype.kind not in "iuf":
            if header.nbytes > 16 * _MAP_ABOVE_BYTES:
                raise ValueError(f"it has the shape {header.shape}, and is too large to load")
            stored = bytearray(stream.read())
            return np.ndarray(header.shape, header.dtype, stored, order="F" if header.fortran_order else "C")
        if member.compress_type != zipfile.ZIP_STORED:
            if header.nbytes > shutil.disk_usage(tempfile.gettempdir()).free:
                raise ValueError(f"it unpacks to {header.nbytes / 1e9:.1f} GB, more than the temporary folder can hold")
            with tempfile.TemporaryFile() as unpacked:
                shutil.copyfileobj(stream, unpacked, _COPY_BYTES)
                return map_file(unpacked, header.dtype, header.shape[0])
        while stream.read(_COPY_BYTES):  # Reading to the end verifies the checksum.
            pass
    with path.open("rb") as file:
        # A member's data follows its local header: 30 bytes that end with the lengths of two more fields.
        file.seek(member.header_offset + 26)
        fields = int(np.frombuffer(file.read(4), "<u2").sum())
        return map_file(file, header.dtype, header.shape[0], member.header_offset + 30 + fields + start)
