"""Reading and writing designs in the form that a file's name or content calls for."""

import filecmp
import re
import tempfile
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike, atomic_file
from lsmjax.formats.checks import read_small
from lsmjax.formats.designs.sheet import read_sheet, write_sheet
from lsmjax.formats.designs.toml import from_toml, to_toml
from lsmjax.formats.kinds import Kind
from lsmjax.formats.tabular.tables import MAX_TABLE_BYTES
from lsmjax.formats.tabular.text import decode
from lsmjax.molecules.barcode import Design


def read_designs(path: PathLike) -> list[Design]:
    """A file's designs, in its order. What was guessed or left out gets a warning.

    Args:
        path: A TOML, CSV, TSV or xlsx file.
    """
    path = Path(path)
    data = b"" if path.suffix.lower() in (".csv", ".tsv", ".xlsx") else read_small(path, MAX_TABLE_BYTES)
    if path.suffix.lower() == ".toml" or re.search(r"^[ \t]*\[\[\s*\w", decode(data), re.MULTILINE):
        designs = from_toml(path, decode(data, path))
    else:
        designs = read_sheet(path)
    if not designs:
        raise InputError(f"{path} holds no designs. Add a [[design]] in TOML, or a row under the header in a table.")
    return designs


def write_designs(path: PathLike, designs: Sequence[Design]) -> None:
    """Write a designs file.

    Args:
        path: It is a table if the name ends in .csv or .tsv, and otherwise TOML.
        designs: A list of `Design`.
    """
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        raise InputError(f"Cannot write {path}: designs are written as TOML or CSV. End the name in .toml or .csv.")
    with atomic_file(path, kind=designs_kind("a designs file as lsmjax writes it")) as draft:
        _write(draft, designs)


def _write(path: Path, designs: Sequence[Design]) -> None:
    if (suffix := path.suffix.lower()) in (".csv", ".tsv"):
        write_sheet(path, designs, "\t" if suffix == ".tsv" else ",")
    else:
        path.write_text(to_toml(designs), encoding="utf-8", newline="\n")


def designs_kind(name: str, fits: Callable[[list[str], Path], object] = lambda names, path: True) -> Kind:
    """Files whose designs' names fit, and that we would write again byte for byte. No one types a file in that way."""

    def held(path: Path) -> list[Design]:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            return read_designs(path)
        return []

    def test(path: Path) -> bool:
        designs = held(path)
        with tempfile.TemporaryDirectory() as folder:
            _write(again := Path(folder, path.name), designs)
            return filecmp.cmp(path, again, shallow=False) and bool(fits([design.name for design in designs], path))

    return Kind(name, test, held)
