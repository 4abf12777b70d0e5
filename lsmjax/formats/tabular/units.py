"""The units of a sheet's numbers, wherever people write them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

from lsmjax.formats.tabular.tables import Row, Table
from lsmjax.formats.tabular.text import common_decimal_mark, key_of, split_unit

UNIT_TITLE = re.compile(r"(.*?)(?:units?|uom|einheit|unité|unidad)(?:of|for)?(.*?)\d*")
_UNIT = re.compile(r"[fpnuµμmk]?(m|mol(ar|/l)|g/\w?l|s|v|bp?|nt)|sec\w*|min\w*|h|hours?|days?|%|°c", re.IGNORECASE)


def with_units(table: Table, columns: Sequence[str], names: Sequence[str], shared: str = "") -> Table:
    """The table with the unit of each cell of `columns`, and the decimal mark that those cells prove.

    A cell's own unit comes first, then a column of units, then a row of them under the titles, which leaves the
    `names` empty. A column titled "unit" serves its neighbour, or all on one side with `shared` in their name.
    """
    rows, under_titles = table.rows, {}
    if rows and all(key_of(table.text(rows[0], name)) in ("", "unit", "units", "text", "name") for name in names):
        texts = {column: table.value(rows[0], column).strip("()[] ") for column in columns}
        if any(texts.values()) and not re.search(r"\d", "".join(texts.values())):
            rows, under_titles = rows[1:], texts
    beside = {
        column: place
        for place, title in enumerate(table.header)
        if (match := UNIT_TITLE.fullmatch(key_of(title))) and any(_UNIT.fullmatch(row.at(place)) for row in rows)
        for column in _served(table, place, match[1] + match[2], columns, shared)
    }

    def unit(row: Row, column: str) -> str:
        own = getattr(row.cells.get(column), "unit", "") or split_unit(table.text(row, column))[1]
        return own or (row.at(beside[column]).strip("-–") if column in beside else "") or under_titles.get(column, "")

    cells = (row.cells.get(column) for row in rows for column in columns)
    decimal = common_decimal_mark(split_unit(cell)[0] for cell in cells if isinstance(cell, str))
    rows = [row._replace(units={column: unit(row, column) for column in columns}) for row in rows]
    return replace(table, rows=rows, decimal=decimal, unit_columns=beside)


def _served(table: Table, place: int, subject: str, columns: Sequence[str], shared: str) -> list[str]:
    """The columns whose units are in the one at `place`. Its title may name their `subject`, as "conc unit" does."""
    stem = subject.replace("concentration", "conc")
    if stem and (named := [column for column in columns if stem in key_of(table.titles[column])]):
        return named
    sides = [
        [str(name) for name in takewhile(lambda name: name in columns, side) if shared in str(name)]
        for side in (table.names[:place][::-1], table.names[place + 1 :])
    ]
    nearest = min(filter(None, sides), key=lambda side: _has_unit(str(table.titles[side[0]])), default=[])
    return nearest if shared else nearest[:1]


def _has_unit(title: str) -> bool:
    return any(map(_UNIT.fullmatch, re.split(r"[\s_()\[\]]+", title)[1:]))
