"""Designs files: TOML, or a table with a row for each label."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import nan
from pathlib import Path
from typing import Any

from lsmjax.barcode import Design, Label
from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike, atomic_file
from lsmjax.formats.checks import check_format, read_small
from lsmjax.formats.tabular.tables import MAX_TABLE_BYTES, Row, Table, read_table, write_csv
from lsmjax.formats.tabular.text import decode, key_of

FORMAT = 1
MAX_DESIGNS = 10_000
MAX_LENGTH_BP = 10_000_000

_COLUMNS = ("design", "length_bp", "centre_bp", "size_bp", "amplitude")
_ALIASES = {
    "name": "design",
    "design_name": "design",
    "length": "length_bp",
    "centre": "centre_bp",
    "center": "centre_bp",
    "center_bp": "centre_bp",
    "size": "size_bp",
}
_KEY_ALIASES = {"designs": "design", "label": "labels", "centerbp": "centrebp"}
_REMARKS = ("title", "description", "note", "notes", "comment")


def read_designs(path: PathLike) -> list[Design]:
    """The designs of a TOML, CSV, TSV or xlsx file, in its order."""
    path = Path(path)
    data = b"" if path.suffix.lower() in (".csv", ".tsv", ".xlsx") else read_small(path, MAX_TABLE_BYTES)
    if path.suffix.lower() == ".toml" or re.search(r"^[ \t]*\[\[\s*\w", decode(data), re.MULTILINE):
        designs = _from_toml(path, decode(data, path))
    else:
        designs = _from_table(read_table(path, _COLUMNS[:4], _COLUMNS[4:], _ALIASES))
    if not designs:
        raise InputError(f"{path} holds no designs. Add a [[design]] in TOML, or a row under the header in a table.")
    return designs


def write_designs(path: PathLike, designs: Sequence[Design]) -> None:
    """A table if the name ends in .csv or .tsv, and otherwise TOML."""
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        raise InputError(f"Cannot write {path}: designs are written as TOML or CSV. End the name in .toml or .csv.")
    if suffix in (".csv", ".tsv"):
        rows = (
            (design.name, design.length_bp, *values)
            for design in designs
            for values in [tuple(_values(label).values()) for label in design.labels] or [(nan, nan, nan)]
        )
        write_csv(path, _COLUMNS, rows, "\t" if suffix == ".tsv" else ",")
        return
    import tomli_w

    parts = [f"format = {FORMAT}\n"]
    for design in designs:
        head = tomli_w.dumps({"name": str(design.name), "length_bp": int(design.length_bp)})
        labels = [", ".join(f"{key} = {value}" for key, value in _values(label).items()) for label in design.labels]
        body = "".join(f"\n  {{ {label} }}," for label in labels) + ("\n" if labels else "")
        parts.append(f"[[design]]\n{head}labels = [{body}]\n")
    with atomic_file(path) as draft:
        draft.write_text("\n".join(parts), encoding="utf-8", newline="\n")


def _values(label: Label) -> dict[str, float]:
    values = {key: float(getattr(label, key)) for key in _COLUMNS[2:]}
    return {key: int(value) if value.is_integer() and key != "amplitude" else value for key, value in values.items()}


@contextmanager
def _at(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _check_count(source: object, count: int) -> None:
    if count > MAX_DESIGNS:
        raise InputError(f"{source} holds more than the limit of {MAX_DESIGNS:,} designs. Keep the likely ones.")


def _length_bp(value: float | None) -> int:
    if value is None:
        raise InputError("length_bp is missing. Give the molecule's length in base pairs.")
    if not (1 <= value <= MAX_LENGTH_BP and value.is_integer()):
        raise InputError(f"length_bp is {value:g}. Give a whole number of base pairs, from 1 to {MAX_LENGTH_BP:,}.")
    return int(value)


def _label(centre_bp: float | None, size_bp: float | None, amplitude: float | None) -> Label:
    if centre_bp is None or size_bp is None:
        raise InputError(f"{'centre_bp' if centre_bp is None else 'size_bp'} is missing. Give it for each label.")
    return Label(centre_bp, size_bp, 1.0 if amplitude is None else amplitude)


def _from_toml(path: Path, text: str) -> list[Design]:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct it there.") from error
    check_format(path, document.get("format", FORMAT), FORMAT)
    with _at(str(path)):
        entries = _entries(_keys(document, ("format", "design")), "design")
    _check_count(path, len(entries))
    designs: dict[str, Design] = {}
    for number, entry in enumerate(entries, start=1):
        with _at(f"{path}, design {number}" + (f" ({entry['name']})" if "name" in entry else "")):
            design = _toml_design(entry)
            if design.name in designs:
                raise InputError(f"the name {design.name!r} is repeated. Give each design its own.")
        designs[design.name] = design
    return list(designs.values())


def _toml_design(entry: dict[str, Any]) -> Design:
    entry = _keys(entry, ("name", "length_bp", "labels"))
    name = entry.get("name", "")
    if type(name) not in (str, int):
        raise InputError(f"name is {name}. Write it as text, in quotation marks.")
    labels = []
    for number, given in enumerate(_entries(entry, "labels"), start=1):
        with _at(f"label {number}"):
            label = _keys(given, _COLUMNS[2:])
            labels.append(_label(*(_number(label, key) for key in _COLUMNS[2:])))
    return Design(str(name).strip(), _length_bp(_number(entry, "length_bp")), tuple(labels))


def _keys(entry: dict[str, Any], known: Sequence[str]) -> dict[str, Any]:
    """An unknown key is refused: passing over `lables` would turn a barcode into bare DNA."""
    names = {key_of(name): name for name in (*known, *_REMARKS)}
    found = {}
    for key, value in entry.items():
        name = names.get(_KEY_ALIASES.get(key_of(key), key_of(key)))
        if name is None or name in found:
            raise InputError(f"the key {key!r} is {'repeated' if name else 'not known'}. Use {', '.join(known)}.")
        found[name] = value
    return found


def _entries(entry: dict[str, Any], key: str) -> list[dict[str, Any]]:
    entries = entry.get(key, [])
    if not (isinstance(entries, list) and all(isinstance(item, dict) for item in entries)):
        example = "[[design]] above each design" if key == "design" else "labels = [{ centre_bp = 900, size_bp = 150 }]"
        raise InputError(f"{key} is not a list of tables. Write {example}.")
    return entries


def _number(entry: dict[str, Any], key: str) -> float | None:
    value = entry.get(key)
    if value is not None and (type(value) not in (int, float) or abs(value) > 1e300):
        raise InputError(f"{key} is {value!r}. Write a plain number, with no quotation marks or unit.")
    return None if value is None else float(value)


def _from_table(table: Table) -> list[Design]:
    if len(table.rows) > 1 and key_of(table.text(table.rows[-1], "design")) in ("total", "totals", "sum", "grandtotal"):
        raise InputError(f"{table.where(table.rows[-1])} looks like a row of totals. Remove it, or rename the design.")
    groups: dict[str, list[Row]] = {}
    name = ""
    for row in table.rows:
        # Merged cells, and people, name a design only on its first row.
        name = table.text(row, "design") or name
        groups.setdefault(name, []).append(row)
        _check_count(table.source, len(groups))
    return [_table_design(table, name, rows) for name, rows in groups.items()]


def _table_design(table: Table, name: str, rows: list[Row]) -> Design:
    labels: dict[float, Label] = {}
    length_bp, bare = None, False
    for row in rows:
        given_bp, *values = (table.number(row, column, large=column.endswith("_bp")) for column in _COLUMNS[1:])
        with _at(table.where(row)):
            length_bp = length_bp or _length_bp(given_bp)
            label = _label(*values) if any(value is not None for value in values) else None
            Design(name, length_bp, (label,) if label else ())  # checks this row alone, to name it
            clash = ""
            if given_bp not in (None, length_bp):
                clash = f"with length_bp {given_bp:g} in place of {length_bp}"
            elif label and label.centre_bp in labels:
                clash = f"with a second label at {label.centre_bp:g} bp"
            elif row is not rows[0] and "design" in row.cells and (bare or not label):
                clash = "though one of the rows is bare DNA"
            if clash:
                raise InputError(f"the name {name!r} of row {rows[0].line} is repeated {clash}. Correct or rename it.")
        bare = bare or not label
        if label:
            labels[label.centre_bp] = label
    with _at(table.where(rows[-1])):
        return Design(name, length_bp or 0, tuple(labels.values()))
