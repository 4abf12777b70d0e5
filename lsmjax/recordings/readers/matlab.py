"""MATLAB's files of versions 4 to 7. SciPy's reader loads each array whole and gives nothing of a truncated one."""

import math
import struct
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from lsmjax.formats.checks import NoCurrent
from lsmjax.formats.npy import map_file
from lsmjax.recordings.channel import Channel, usable
from lsmjax.recordings.containers import Container, Place, read_container
from lsmjax.recordings.file import File
from lsmjax.recordings.metadata import scalar
from lsmjax.signal.events import Events, Samples

SIGNATURE = rb"MATLAB 5\.0 MAT-file"

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OLD_OBJECT, _CHAR, _OBJECT = 1, 2, 3, 4, 17
_NUMERIC = range(6, 16)
_COMPLEX_OR_LOGICAL = 0x0A00
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TYPES |= {16: "u1", 17: "u2", 18: "u4"}  # UTF-8, -16 and -32
_TYPES_4 = ("f8", "f4", "i4", "i2", "u2", "u1")
_MOST_DEPTH = 16
_MOST_CHARACTERS = 200
_BLOCK_BYTES = 1 << 20
_DAMAGE = (ValueError, KeyError, IndexError, StopIteration, struct.error, zlib.error)


class _Element(NamedTuple):
    """`stop` is where it claims to end, which may be past the end of a truncated file."""

    kind: int
    start: int
    stop: int


def read_matlab(file: File) -> list[Channel] | Events:
    return read_container(file, variables(file.path))


def variables(path: Path) -> Container:
    """All that can be read before any damage. Compressed variables are unpacked into a temporary file."""
    container = Container()
    with path.open("rb") as file, tempfile.TemporaryFile() as unpacked:
        size = path.stat().st_size  # Windows lets nobody save over a mapped file, so only large ones are mapped.
        stored = map_file(file, np.dtype(np.uint8), size) if size > _BLOCK_BYTES else np.fromfile(file, np.uint8)
        order = {b"IM": "<", b"MI": ">"}.get(stored[126:128].tobytes()) if stored[:4].all() else None
        if order is None and stored[:4].all():
            raise NoCurrent(f"{path} is not a MATLAB file, or its header is damaged. Save it again with save -v7.")
        plain, unpacked_at = _Parser(stored, order or "<", container), []
        try:
            for element in plain.elements(_HEADER_BYTES, size) if order else plain.version_4():
                if element.kind == _COMPRESSED:
                    start = unpacked.tell()
                    _unpack(stored, element, unpacked)
                    unpacked_at.append((start, unpacked.tell()))
                elif element.kind == _MATRIX:
                    plain.matrix(element, ())
                elif order:
                    raise ValueError(f"byte {element.start:,} starts no variable")
                if element.stop > size:
                    container.damage.append(f"{path} was truncated. The samples that it holds were read.")
        except _DAMAGE as error:
            container.damage.append(f"{path} is damaged or truncated ({error}). What comes before that was read.")
        stored = map_file(unpacked, np.dtype(np.uint8), unpacked.tell())
        inner = _Parser(stored, order or "<", container)
        for start, stop in unpacked_at:
            try:
                inner.end = stop
                inner.matrix(next(inner.elements(start, stop)), ())
            except _DAMAGE as error:
                container.damage.append(f"{path} has a damaged variable ({error}). What comes before that was read.")
    del container.damage[1:]
    return container


def _unpack(stored: Samples, element: _Element, out: IO[bytes]) -> None:
    stream, first = zlib.decompressobj(), out.tell()
    for start in range(element.start, min(element.stop, len(stored)), _BLOCK_BYTES):
        packed = stored[start : min(start + _BLOCK_BYTES, element.stop)].tobytes()
        while not stream.eof and (block := stream.decompress(packed, _BLOCK_BYTES)):
            out.write(block)
            packed = stream.unconsumed_tail
            if out.tell() - first > 1 << 32:
                raise ValueError("a variable is larger than the format allows")
    if not stream.eof and element.stop <= len(stored):
        raise ValueError("a compressed variable fails its check")


class _Parser:
    def __init__(self, stored: Samples, order: str, container: Container) -> None:
        self._stored, self._order, self._container, self.end = stored, order, container, len(stored)

    def _bytes(self, start: int, stop: int) -> bytes:
        return self._stored[start : min(stop, self.end, start + _BLOCK_BYTES)].tobytes()

    def _integers(self, element: _Element) -> list[int]:
        return np.frombuffer(self._bytes(element.start, element.stop), self._order + "i4").tolist()

    def elements(self, start: int, stop: int) -> Iterator[_Element]:
        while start < min(stop, self.end):
            kind, size = struct.unpack(self._order + "II", self._bytes(start, start + 8))
            if kind >> 16:  # Up to four bytes are packed into the tag.
                yield _Element(kind & 0xFFFF, start + 4, start + 4 + min(kind >> 16, 4))
                size = 0
            else:
                yield _Element(kind, start + 8, start + 8 + size)
            start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def matrix(self, element: _Element, parent: Place, name: str | None = None) -> None:
        if element.kind != _MATRIX or len(parent) > _MOST_DEPTH:
            raise ValueError("an array is not where one should be")
        if element.start == element.stop:
            return
        parts = self.elements(element.start, element.stop)
        flags = self._integers(next(parts))[0]
        if (kind := flags & 0xFF) in (_OLD_OBJECT, _OBJECT):
            texts = [self._bytes(*next(parts)[1:]).decode("latin-1") for _ in range(3)]
            self._container.add_object((*parent, name or texts[kind == _OLD_OBJECT]), texts[2])
        if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC) or flags & _COMPLEX_OR_LOGICAL:
            return
        shape, own = self._integers(next(parts)), self._bytes(*next(parts)[1:]).decode("latin-1")
        if not (name or own):
            return  # the inner workings of MATLAB's objects
        place = (*parent, name or own)
        if kind == _CELL:
            for number, part in enumerate(parts):
                self.matrix(part, place, str(number))
        elif kind == _STRUCT:
            width, names = self._integers(next(parts))[0], self._bytes(*next(parts)[1:])
            fields = [names[at : at + width].split(b"\0")[0].decode("latin-1") for at in range(0, len(names), width)]
            for position, part in enumerate(parts if fields else ()):
                number, field = divmod(position, len(fields))
                self.matrix(part, place if math.prod(shape) == 1 else (*place, str(number)), fields[field])
        elif math.prod(shape):
            values = next(parts)
            if values.stop > element.stop:
                raise ValueError(f"{'/'.join(place)} is longer than its place")
            self._values(place, shape, np.dtype(self._order + _TYPES[values.kind]), values, kind == _CHAR)

    def version_4(self) -> Iterator[_Element]:
        start = 0
        while start < self.end:
            head = self._bytes(start, start + 20)
            self._order = "<" if int.from_bytes(head[:4], "little") < 100 else ">"
            code, rows, columns, imaginary, length = struct.unpack(self._order + "5I", head)
            dtype, first = np.dtype(self._order + _TYPES_4[code % 1000 // 10]), start + 20 + length
            if code > 1052 or imaginary > 1 or not 1 < length < 100:
                raise ValueError(f"byte {start:,} starts no variable")
            values = _Element(0, first, first + rows * columns * dtype.itemsize)
            if rows * columns and not imaginary and code % 10 < 2:
                name = self._bytes(start + 20, first - 1).decode("latin-1")
                self._values((name,), [rows, columns], dtype, values, code % 10 == 1)
            start = first + (values.stop - first) * (1 + imaginary)
            yield values

    def _values(self, place: Place, shape: list[int], dtype: np.dtype, element: _Element, is_text: bool) -> None:
        stored, size = self._stored, dtype.itemsize

        def flat(start: int, stop: int) -> Samples:
            return stored[element.start + start * size : element.start + stop * size].view(dtype)

        count, present = math.prod(shape), max(0, min(element.stop, self.end) - element.start) // size
        if is_text:
            if count <= present <= _MOST_CHARACTERS:
                codes = flat(0, present)
                text = scalar(
                    codes.tobytes() if size == 1 else codes.astype("<u2").tobytes().decode("utf-16-le", "replace")
                )
                self._container.attributes[place[:-1]][place[-1]] = str(text)
            return
        if min(shape) < 0 or count * size != element.stop - element.start:
            raise ValueError(f"{'/'.join(place)} claims the shape {shape}")
        # MATLAB stores column after column, which is row after row of the transpose.
        lengths = [length for length in reversed(shape) if length > 1]
        if count == present == 1 and (value := scalar(flat(0, 1))) is not None:
            self._container.attributes[place[:-1]][place[-1]] = value
        elif lengths:
            columns = lengths[-1]

            def read(axis: int, line: int, start: int, stop: int) -> Samples:
                if axis:
                    return usable(flat(line * columns + start, line * columns + stop))
                return usable(flat(start * columns + line, (stop - 1) * columns + line + 1)[::columns])

            self._container.add_array(place, lengths, present, read)
