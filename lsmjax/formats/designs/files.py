"""Reading and writing designs in the form that a file's name or content calls for."""

import re
from collections.abc import Sequence
from pathlib import Path

from lsmjax.barcode import Design
from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike, atomic_file
from lsmjax.formats.checks import read_small
from lsmjax.formats.designs.sheet import read_sheet, write_sheet
from lsmjax.formats.designs.toml import from_toml, to_toml
from lsmjax.formats.tabular.tables import MAX_TABLE_BYTES
from lsmjax.formats.tabular.text import decode


def read_designs(path: PathLike) -> list[Design]:
    """The designs of a TOML, CSV, TSV or xlsx file, in its order. What was guessed or left out gets a warning."""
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
    """A table if the name ends in .csv or .tsv, and otherwise TOML."""
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        raise InputError(f"Cannot write {path}: designs are written as TOML or CSV. End the name in .toml or .csv.")
    if suffix in (".csv", ".tsv"):
        write_sheet(path, designs, "\t" if suffix == ".tsv" else ",")
        return
    with atomic_file(path) as draft:
        draft.write_text(to_toml(designs), encoding="utf-8", newline="\n")
