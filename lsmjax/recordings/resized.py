"""A damaged file, shown to a library at the size at which the library can open it."""

import io
import os
from pathlib import Path
from typing import Any


class _Resized(io.RawIOBase):
    def __init__(self, path: Path, size: int) -> None:
        self._file, self._size, self._position = path.open("rb", buffering=0), size, 0
        self._real_size = os.fstat(self._file.fileno()).st_size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = max(0, min(len(buffer), self._size - self._position, 1 << 22))
        self._file.seek(min(self._position, self._real_size))
        buffer[:count] = self._file.read(count).ljust(count, b"\0")
        self._position += count
        return count

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()


class _Reader(io.BufferedReader):
    size = 0

    def read(self, count: int | None = -1, /) -> bytes:
        # Room for `count` bytes is taken before any is read, and a damaged file may claim gigabytes.
        return super().read(count and min(count, self.size))


def resized(path: Path, size: int) -> io.BufferedReader:
    """The file cut off at `size` bytes, or filled up to them with zeros."""
    reader = _Reader(path.open("rb", buffering=0) if size == path.stat().st_size else _Resized(path, size))
    reader.size = size
    return reader


def before_zeros(path: Path) -> int:
    """The size without the zeros that a loss of power leaves where nothing was written yet."""
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(0, end - (1 << 16)))
            if kept := len(file.read(end - start).rstrip(b"\0")):
                return start + kept
            end = start
    return 0
