"""Small tables that people type and keep: CSV, TSV and xlsx, read by column name, and CSV written safely."""

import csv
import difflib
import io
import logging
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike, atomic_file
from lsmjax.formats.checks import read_small
from lsmjax.formats.tabular.text import common_decimal_mark, decode, is_ambiguous, key_of, parse_number, split_unit
from lsmjax.formats.tabular.workbook import MAX_COLUMNS, UNCALCULATED, NumberWithUnit, read_sheets

MAX_TABLE_BYTES = 50_000_000
_HEADER_WITHIN_ROWS = 100
_SEPARATORS = ("\t", ";", ",", "|", " ")
# A spreadsheet takes such text for a formula. Quotes before it are matched so that guarding can be undone.
_FORMULA = re.compile(r"'*(\s*[=+@-]|[\t\r])")

_NOTHING = ("-", "–", "—", "--", "n/a", "none")
_NO_NUMBER = ("na", "null")  # as R and databases write an empty cell. A site may be called NA

Cell = str | float


class Row(NamedTuple):
    """`line` is the row's number as a spreadsheet shows it. `cells` has the named ones among `all_cells`."""

    line: int
    cells: dict[str, Cell]
    all_cells: list[Cell]
    units: Mapping[str, str] = {}

    def at(self, place: int) -> str:
        return str(self.all_cells[place]) if place < len(self.all_cells) else ""


@dataclass(frozen=True)
class Table:
    """The rows under a `header`, whose columns are read under these `names`, or not at all.

    `decimal` is its mark, where that shows. `remarks` are the lines that hold only a comment.
    """

    source: str
    header: Sequence[Cell]
    names: Sequence[str | None]
    rows: list[Row]
    separator: str
    decimal: str | None
    remarks: list[int]
    unit_columns: dict[str, int] = field(default_factory=dict)

    @cached_property
    def titles(self) -> dict[str, Cell]:
        return {name: title for name, title in zip(self.names, self.header, strict=True) if name}

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.titles)

    def without_comments(self, is_data: Callable[[Row], bool] | None = None) -> tuple["Table", list[str]]:
        """A row that starts with # may be data, such as sample #1. By default it is if it has a number."""
        is_data = is_data or (lambda row: any(_is_number(split_unit(str(cell))[0]) for cell in row.cells.values()))
        comments = {row.line: row for row in self.rows if row.at(0).startswith("#") and not is_data(row)}
        said = [f"{self.where(row)} starts with #, and was left out as a comment." for row in comments.values()]
        return replace(self, rows=[row for row in self.rows if row.line not in comments]), said

    def explain(self, meanings: Mapping[str, str]) -> None:
        """Log how each column was understood. `meanings` are by name."""
        parts = []
        for place in range(max([len(self.header), *(len(row.all_cells) for row in self.rows)])):
            title, name = (self.header[place], self.names[place]) if place < len(self.header) else ("", None)
            if served := [repr(self.titles[column]) for column, at in self.unit_columns.items() if at == place]:
                parts.append(f"{title!r} is the unit of {' and '.join(served)}")
            elif name:
                parts.append(f"{title!r} is {meanings[name]}")
            elif title or any(row.at(place) for row in self.rows):
                parts.append(f"{repr(title) if title else f'column {place + 1}, with no title,'} was not read")
        parts += [f"row {line} is a remark" for line in self.remarks[:20]]
        logging.getLogger(__name__).info("%s: %s.", self.source, "; ".join(parts))

    def where(self, row: Row) -> str:
        return f"{self.source}, row {row.line}"

    def text(self, row: Row, column: str) -> str:
        cell = row.cells.get(column, "")
        if cell == UNCALCULATED:
            raise InputError(f"{self.where(row)}: {column} is {cell}. Open the file in a spreadsheet and save it.")
        if isinstance(cell, str):
            return unguarded(cell)
        return f"{cell:.15g}"

    def value(self, row: Row, column: str, is_name: bool = False) -> str:
        """A cell's text, or nothing for the usual ways of saying so."""
        text = self.text(row, column)
        return "" if text.casefold() in _NOTHING + _NO_NUMBER * (not is_name) else text

    def number(self, row: Row, column: str, large: bool | None = False) -> float | None:
        """A cell's number, without a unit that is in `row.units`, or None if it is empty.

        Unless other cells prove the decimal mark, 1.500 is over a thousand if the quantity is `large`, and a fraction
        if it is not. None says that it may be either.
        """
        cell = row.cells.get(column, "")
        if not isinstance(cell, str):
            return float(cell)
        if not (text := self.text(row, column).removeprefix("'")):
            return None
        text = split_unit(text)[0] if column in row.units else text
        decimal = self.decimal or ("," if self.separator == ";" and ("." in text) == bool(large) else ".")
        if is_ambiguous(text) and not (self.decimal or large):
            grouped = large is None and (self.separator == ";" or (self.separator != "," and text.endswith("0")))
            if grouped or ("," in text and decimal == "."):
                raise InputError(
                    f"{self.where(row)}: {column} {text!r} could be {re.sub('[.,]', '', text)} or "
                    f"{text.replace(',', '.')}. Write it with no thousands mark, or with more or fewer than 3 decimals."
                )
        if (value := parse_number(text, decimal)) is None:
            raise InputError(f"{self.where(row)}: {column} {text[:40]!r} is not a number. Write one, in digits.")
        return value


class _Grid(NamedTuple):
    source: str
    separator: str
    rows: Iterator[list[Cell]]


def read_table(
    path: PathLike,
    required: Sequence[str],
    optional: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
    headerless: bool = False,
    strict: bool = False,
) -> Table:
    """The table whose header holds the `required` columns, in any order, case and punctuation.

    `aliases` maps other titles to these. Other columns, lines above the header, comments and empty rows are passed
    over. With `headerless`, rows of bare numbers are accepted too, and hold the required columns in order.
    With `strict`, another column is refused.
    """
    names = {key_of(title): name for title, name in (aliases or {}).items()}
    names |= {key_of(name): name for name in (*required, *optional)}

    def name_columns(where: str, titles: Sequence[Cell]) -> list[str | None]:
        header = [names.get(key_of(title)) for title in titles]
        _check_header(where, titles, header, optional)
        if strict and (other := [title for title in titles if title != "" and key_of(title) not in names]):
            raise InputError(f"{where}: column {other[0]!r} is not known. Use {', '.join((*required, *optional))}.")
        return header

    found = find_table(Path(path), required, lambda title: names.get(key_of(title)), name_columns, headerless)
    table, said = found.without_comments()
    for text in said:
        warnings.warn(text, stacklevel=2)
    first = table.rows[0].cells if table.rows else {}
    has_units = len(first) > 1 and all(key_of(name).endswith(key_of(cell)) for name, cell in first.items())
    return replace(table, rows=table.rows[has_units:])


def find_table(
    path: Path,
    required: Sequence[str],
    recognise: Callable[[Cell], str | None],
    name_columns: Callable[[str, Sequence[Cell]], list[str | None]],
    headerless: bool = False,
) -> Table:
    """The table under the first row in which `recognise` finds every required title.

    `name_columns` is given that row's place and titles. It returns the name under which to read each column, or None.
    """
    tables: list[Table] = []
    nearest: set[str] = set()
    for grid in _grids(path):
        if tables and grid.separator:
            break
        for line, titles in enumerate(islice(grid.rows, _HEADER_WITHIN_ROWS), start=1):
            if headerless and len(titles) == len(required) and all(map(_is_number, titles)):
                tables.append(_table(grid, list(required), [titles, *grid.rows], line))
                break
            found = set(required) & set(map(recognise, titles[:MAX_COLUMNS]))
            if len(found) == len(required):
                if any(title != "" for title in titles[MAX_COLUMNS:]):
                    raise InputError(f"{grid.source} has more than the limit of {MAX_COLUMNS:,} columns. Remove some.")
                header = name_columns(f"{grid.source}, row {line}", titles)
                tables.append(_table(grid, header, grid.rows, line + 1, titles))
                break
            nearest = max(nearest, found, key=len)
    if not tables:
        missing = ", ".join(name for name in required if name not in nearest)
        raise InputError(f"{path} has no column named {missing}. Its header must name {', '.join(required)}.")
    filled = [table for table in tables if table.rows] or tables[:1]
    if len(filled) > 1:
        raise InputError(
            f"Both {filled[0].source} and {filled[1].source} hold such a table. Keep one, or hide the rest."
        )
    return filled[0]


def _grids(path: Path) -> Iterator[_Grid]:
    """Each way to see the file as rows of cells: a workbook's sheets, or text split at each separator."""
    data = read_small(path, MAX_TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        for name, rows in read_sheets(path, data).items():
            yield _Grid(f"{path}, sheet {name!r}", "", ([_cell(value) for value in row] for row in rows))
        return
    text = decode(data, path if b"\0" not in data else None)
    if "\0" in text:
        raise InputError(f"{path} is neither text nor an .xlsx workbook. Save it as CSV or .xlsx.")
    if not text.strip():
        raise InputError(f"{path} is empty. Check that it was saved.")
    for separator in _SEPARATORS:
        yield _Grid(str(path), separator, _split(path, text, separator))


def _split(path: Path, text: str, separator: str) -> Iterator[list[Cell]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            # An unclosed quotation mark swallows the rest of the file, rows and all, into one cell.
            if row and "\n" in row[-1].strip() and text.endswith(row[-1]):
                raise csv.Error("a quotation mark is never closed")
            yield [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotation marks.") from error


def _cell(value: Any) -> Cell:
    if isinstance(value, NumberWithUnit):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else decode(str(value).encode()).strip()


def _is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or parse_number(cell) is not None


def _check_header(where: str, titles: Sequence[Cell], header: list[str | None], optional: Sequence[str]) -> None:
    absent = {key_of(name): name for name in optional if name not in header}
    for title, name in zip(titles, header, strict=True):
        if name and header.count(name) > 1:
            raise InputError(f"{where}: two columns give {name}. Remove or rename one.")
        # Passing over a misspelt optional column would silently put its default in the user's values' place.
        if not name and (close := difflib.get_close_matches(key_of(title), absent, 1, 0.8)):
            raise InputError(f"{where}: column {title!r} is not known. Rename it to {absent[close[0]]}, or remove it.")


def _table(
    grid: _Grid, header: Sequence[str | None], body: Iterable[list[Cell]], first_line: int, titles: Sequence[Cell] = ()
) -> Table:
    rows, remarks = [], []
    for line, cells in enumerate(body, start=first_line):
        named = {name: cell for name, cell in zip(header, cells, strict=False) if name and cell != ""}
        filled = [str(cell) for cell in cells if cell != ""]
        if not filled or cells == titles:
            continue
        if not named or (len(filled) == 1 and re.match(r"#(?!\d+$)|```", str(cells[0]))):
            remarks.append(line)
            continue
        spilt = any(_is_number(split_unit(str(cell))[0]) for cell in cells[len(header) :])
        if spilt and grid.separator and not filled[0].startswith("# "):
            raise InputError(
                f"{grid.source}, row {line} has more cells than the header's {len(header)}. "
                f"Put quotation marks around a value that holds {grid.separator!r}."
            )
        rows.append(Row(line, named, cells))
    decimal = common_decimal_mark(cell for row in rows for cell in row.cells.values() if isinstance(cell, str))
    return Table(grid.source, titles or list(map(str, header)), header, rows, grid.separator, decimal, remarks)


def csv_cell(value: object) -> object:
    """None and NaN as an empty cell; text that a spreadsheet would run as a formula behind a quote."""
    if value is None or value != value:
        return ""
    if isinstance(value, str) and _FORMULA.match(value) and not re.fullmatch(r"[+-]?[\d.]*(\d[eE][+-]?\d+)?", value):
        return "'" + value
    return value


def unguarded(text: str) -> str:
    """Text as it was before `csv_cell`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]], separator: str = ",") -> None:
    """A UTF-8 table, whole or not at all."""
    with atomic_file(path) as draft, draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file, delimiter=separator)
        writer.writerow(map(csv_cell, header))
        writer.writerows(map(csv_cell, row) for row in rows)
