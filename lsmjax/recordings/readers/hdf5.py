"""HDF5 in any layout, and so MATLAB's files of version 7.3."""

import importlib
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from lsmjax.errors import InputError
from lsmjax.recordings.channel import Channel, Segment, usable
from lsmjax.recordings.containers import Container, Place, read_container
from lsmjax.recordings.file import File
from lsmjax.recordings.metadata import Metadata, scalar
from lsmjax.recordings.resized import resized
from lsmjax.signal.events import Events, Samples

if TYPE_CHECKING:
    import h5py

# It may follow a block for the user, in which MATLAB names itself.
SIGNATURE = rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n"

_DAMAGE = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError, MemoryError)
_REMEDIES = {
    "h5clear": "Close its writer, or run h5clear -s on a copy",
    "signature not found": "If it is of another format, such as HDF4, export it as HDF5",
}
_MOST_ITEMS = 1_000_000
_MOST_DEPTH = 16
_MOST_CHARACTERS = 200
_BAND_VALUES = 1 << 22


def read_hdf5(file: File) -> list[Channel] | Events:
    with suppress(ImportError):
        importlib.import_module("hdf5plugin")  # which teaches h5py Blosc, Zstandard and LZ4
    walker = _Walker(file)
    with walker.opened() as root:
        walker.visit((), root, None)
        return read_container(file, walker.container)


def _obstacle(dataset: "h5py.Dataset") -> str:
    """Why a sound dataset cannot be read, and the remedy."""
    import h5py

    if dataset.is_virtual or dataset.external:
        return "is kept in other files. Give those"
    properties = dataset.id.get_create_plist()
    for code, *_ in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            name = {32001: "Blosc", 32004: "LZ4", 32015: "Zstandard", 32026: "Blosc2"}.get(code, f"filter {code}")
            return f"is compressed with {name}. Run pip install hdf5plugin, or save it with gzip compression"
    return ""


class _Walker:
    """Links to other files are not followed, and no dataset is kept open: each takes far more memory than its name."""

    def __init__(self, file: File) -> None:
        self._file, self.path, self.size, self.container = file, file.path, file.path.stat().st_size, Container()
        self._root: h5py.File | None = None
        self._truncated = False
        self._seen: set[h5py.HLObject] = set()
        self._band = lru_cache(1)(lambda take, first, width: take(slice(None), slice(first, first + width)))

    @contextmanager
    def opened(self) -> Iterator["h5py.File"]:
        """Between blocks the file is closed, so that its owner can write to it again."""
        import h5py

        if self._root is not None:
            yield self._root
            return
        with ExitStack() as stack:
            with self._explained():
                try:
                    root = stack.enter_context(h5py.File(self.path, "r", locking=False))
                except OSError as error:
                    if "locking flag" in str(error):  # This process has it open already.
                        root = stack.enter_context(h5py.File(self.path, "r"))
                    elif "truncated file" in str(error):
                        root = stack.enter_context(h5py.File(stack.enter_context(resized(self.path, 1 << 48)), "r"))
                        self._truncated = True
                        self._damaged(f"{self.path} was truncated. The samples that it holds were read.")
                    else:
                        raise
            try:
                self._root = root
                yield root
            finally:
                self._root = None

    def _damaged(self, warning: str) -> None:
        if not self.container.damage:  # One break may reach thousands of datasets.
            self.container.damage.append(warning)

    @contextmanager
    def _explained(self, place: Place = ()) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except _DAMAGE as error:
            part = f" at {'/'.join(place)}" if place else ""
            remedy = next((remedy for sign, remedy in _REMEDIES.items() if sign in str(error)), "Copy it again")
            raise InputError(f"{self.path} is not readable as HDF5{part} ({error}). {remedy}.") from error

    def visit(self, place: Place, parent: "h5py.Group", address: "str | h5py.Reference | None") -> None:
        """Add the object at `address` in `parent`, and all below it. One that is damaged is left out."""
        import h5py

        try:
            with self._explained(place):
                node = parent if address is None else parent[address]
                for key in node.attrs:
                    with suppress(OSError, TypeError):  # a type that NumPy lacks
                        if (value := scalar(node.attrs[key])) is not None:
                            self.container.attributes[place][str(key)] = value
                if "MATLAB_object_decode" in node.attrs:
                    self.container.add_object(place, str(self.container.attributes[place].get("MATLAB_class")))
                elif isinstance(node, h5py.Dataset):
                    self._dataset(place, node, address if isinstance(address, h5py.Reference) else node.ref)
                elif isinstance(node, h5py.Group) and node not in self._seen and len(place) < _MOST_DEPTH:
                    self._seen.add(node)
                    for name in node:
                        if (link := node.get(name, getclass=True, getlink=True)) is h5py.ExternalLink:
                            self.container.unread.append(f"{name} is a link to another file. Give that file")
                        elif link is h5py.HardLink and name not in ("#refs#", "#subsystem#"):
                            self.visit((*place, str(name)), node, name)
        except InputError as error:
            self._damaged(f"{error} That part was left out.")

    def _dataset(self, place: Place, dataset: "h5py.Dataset", address: "h5py.Reference") -> None:
        import h5py

        attributes, dtype, size = self.container.attributes, dataset.dtype, dataset.size or 0
        matlab = attributes.get(place, {}).get("MATLAB_class")
        if not size or attributes.get(place, {}).get("MATLAB_empty") or matlab == "logical":
            return
        if obstacle := _obstacle(dataset):
            self.container.unread.append(f"{'/'.join(place)} {obstacle}")
            return
        present = self._present(dataset)
        if present < size:
            self._damaged(
                f"{self.path} was truncated or interrupted: {'/'.join(place)} holds {present:,} of its {size:,} "
                "values. Those were read."
            )
        if not present:
            return
        if h5py.check_ref_dtype(dtype) is h5py.Reference:
            if matlab or len(place) > 1:
                self._referenced(place, dataset, is_field=not matlab)
        elif matlab == "char":
            if size <= _MOST_CHARACTERS:
                attributes[place[:-1]][place[-1]] = "".join(map(chr, dataset[()].ravel())).strip()
        elif isinstance(ragged := h5py.check_vlen_dtype(dtype), np.dtype):
            if ragged.kind in "iuf" and dataset.ndim == 1 and size <= _MOST_ITEMS:
                for row in range(present):
                    read = partial(self._read_ragged, place, address, row)
                    self.container.vectors[*place, str(row)] = Segment(len(dataset[row]), read)
        else:
            for name in dtype.names or ("",):
                self._numbers((*place, name) if name else place, dataset, address, name, present)

    def _referenced(self, place: Place, dataset: "h5py.Dataset", is_field: bool) -> None:
        """MATLAB's cells, or one field of each struct in an array."""
        if dataset.size <= _MOST_ITEMS and len(place) < _MOST_DEPTH and dataset not in self._seen:
            self._seen.add(dataset)
            for number, reference in enumerate(np.ravel(dataset[()])):
                inner = (*place[:-1], str(number), place[-1]) if is_field else (*place, str(number))
                self.visit(inner, dataset.file, reference)

    def _numbers(
        self, place: Place, dataset: "h5py.Dataset", address: "h5py.Reference", name: str, present: int
    ) -> None:
        dtype, axes = dataset.dtype[name] if name else dataset.dtype, np.flatnonzero(np.array(dataset.shape) > 1)
        if not len(axes):
            if dtype.kind in "iufSO" and (value := scalar((dataset.fields(name) if name else dataset)[()])) is not None:
                unit = Metadata(self._file, [self.container.attributes.get(place, {})]).unit()
                self.container.attributes[place[:-1]] |= {place[-1]: value, f"{place[-1]} unit": unit}
            return
        if dtype.kind not in "iuf":
            return
        rows, columns = (1, *(dataset.shape[axis] for axis in axes))[-2:]
        dimensions = dataset.ndim

        def take(row: int | slice, column: int | slice) -> Samples:
            index = dict(zip(axes[::-1], (column, row), strict=False))
            with self.opened() as root, self._explained(place):
                opened = root[address]
                return usable((opened.fields(name) if name else opened)[*(index.get(n, 0) for n in range(dimensions))])

        def read(axis: int, line: int, start: int, stop: int) -> Samples:
            # Reading narrow columns one by one would unpack every chunk for each of them.
            if axis == 0 and (width := _BAND_VALUES // rows) > 1 and present == rows * columns:
                return self._band(take, line // width * width, width)[start:stop, line % width]
            return take(line, slice(start, stop)) if axis else take(slice(start, stop), line)

        self.container.add_array(place, [dataset.shape[axis] for axis in axes], present, read)

    def _read_ragged(self, place: Place, address: "h5py.Reference", row: int, start: int, stop: int) -> Samples:
        with self.opened() as root, self._explained(place):
            return usable(root[address][row][start:stop])

    def _present(self, dataset: "h5py.Dataset") -> int:
        """How many values, in C order, come before the first that was never written or is past the file's end."""
        if dataset.chunks is None:
            start, stored = dataset.id.get_offset(), dataset.id.get_storage_size()
            held = stored if start is None else max(0, min(stored, self.size - start))
            return min(dataset.size, held // dataset.id.get_type().get_size())
        grid = [-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
        sound: set[tuple[int, ...]] = set()
        latest = 0

        def note(chunk: "h5py.h5d.StoreInfo") -> None:
            nonlocal latest
            # An address that the end of the file cuts in two points too far back.
            if chunk.size and latest < chunk.byte_offset <= self.size - chunk.size:
                sound.add(chunk.chunk_offset)
                latest = chunk.byte_offset if self._truncated else 0

        with suppress(*_DAMAGE):  # The chunks before a break in their index still count.
            dataset.id.chunk_iter(note)
        for number in range(min(math.prod(grid), len(sound) + 1)):
            origin = tuple(
                int(n) * size for n, size in zip(np.unravel_index(number, grid), dataset.chunks, strict=True)
            )
            if origin not in sound:
                return int(np.ravel_multi_index(origin, dataset.shape))
        return dataset.size
