"""Designs as a spreadsheet: a row for each label, or a row for each design with numbered columns."""

import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike
from lsmjax.formats.designs.columns import column_of, label_columns, name_columns, scale_of
from lsmjax.formats.designs.totals import Entry, without_totals
from lsmjax.formats.designs.values import (
    LABEL_FIELDS,
    at,
    check_count,
    given_circular,
    given_label,
    given_length_bp,
    parse_states,
    plain,
)
from lsmjax.formats.tabular.tables import Cell, Row, Table, find_table, write_csv
from lsmjax.formats.tabular.text import loose_name
from lsmjax.formats.tabular.units import with_units
from lsmjax.molecules.barcode import Design, Label

_FIELDS = ("design", "length_bp", *LABEL_FIELDS)


def write_sheet(path: PathLike, designs: Sequence[Design], separator: str) -> None:
    header = _FIELDS if any(design.sites for design in designs) else _FIELDS[:5]
    rings = any(design.circular for design in designs)
    rows = (
        (design.name, design.length_bp, *cells)[: len(header)] + (str(design.circular).lower(),) * rings
        for design in designs
        for cells in [_cells(label) for label in design.labels] or [(None,) * len(LABEL_FIELDS)]
    )
    write_csv(path, header + ("circular",) * rings, rows, separator)


def _cells(label: Label) -> tuple[object, ...]:
    # With their decimal points, since a spreadsheet takes 1 / 2 for a date.
    states = " / ".join(map(str, label.states or ()))
    return plain(label.centre_bp), plain(label.size_bp), float(label.amplitude), label.site, states


def read_sheet(path: Path) -> list[Design]:
    table, comments = find_table(path, _FIELDS[:4], _field_of, name_columns).without_comments()
    for text in comments:
        warnings.warn(text, stacklevel=3)
    # Before any number is read. Each design may have a row of totals, under a name of its own.
    check_count(table.source, len({row.cells.get("design") for row in table.rows}) // 2 - 1)
    sheet = _Sheet(table)
    groups: dict[str, list[Entry]] = {}
    name, split = "", {}
    for entry in without_totals(sheet.entries()):
        # Merged cells, and people, name a design only on its first row.
        if entry.name not in ("", name) and entry.name in groups:
            split[entry.name] = entry
        name = entry.name or name
        groups.setdefault(name, []).append(entry)
        check_count(sheet.table.source, len(groups))
    designs = [sheet.design(name, entries) for name, entries in groups.items()]
    split |= {name: start for name, entries in groups.items() if (start := _fresh_start(entries))}
    for name, entry in list(split.items())[:1]:
        others = f", as are {len(split) - 1} more" if len(split) > 1 else ""
        warnings.warn(
            f"{entry.where}: the name {name!r} of row {groups[name][0].line} is repeated in a separate block{others}. "
            "All its rows were read as one molecule. If they are two, rename one.",
            stacklevel=3,
        )
    spellings: dict[str, str] = {}
    for name, (entry, *_) in groups.items():
        if (first := spellings.setdefault(loose_name(name), name)) != name:
            warnings.warn(f"{entry.where}: {name!r} was read as another design than {first!r}.", stacklevel=3)
    sheet.explain()
    return designs


def _field_of(title: Cell) -> str | None:
    return column.field if (column := column_of(title)) else None


def _fresh_start(entries: list[Entry]) -> Entry | None:
    """The row, if any, where after an empty one the name is given again and the positions start over."""
    for before, entry in pairwise(entries):
        falls = entry.numbers.get("centre_bp", 0) < before.numbers.get("centre_bp", 0)
        if entry.name and entry.line > before.line + 1 and falls:
            return entry
    return None


class _Sheet:
    """A table whose columns are known, with its quantities in base pairs."""

    def __init__(self, table: Table) -> None:
        self._labels = label_columns(table.source, table.columns)
        self._uses = Counter(name for columns in self._labels for name in columns.values())
        # Each column of numbers, with the unit in its title.
        self._units = {
            name: column.unit
            for name, title in table.titles.items()
            if (column := column_of(title)) and column.field not in ("design", "site", "states", "circular")
        }
        self.table = with_units(table, list(self._units), ["design"], shared="_bp")
        self._rows = {row.line: row for row in self.table.rows}

    def explain(self) -> None:
        """Unless it is written just as we would write it."""
        table, meanings = self.table, {}
        for name in table.columns:
            units = {row.units.get(name) or self._units.get(name, "") for row in table.rows} - {"", "bp"}
            meanings[name] = name + f", from {' and '.join(sorted(units))}" * bool(units)
        if table.remarks or list(meanings.values()) != list(table.header):
            table.explain(meanings)

    def entries(self) -> list[Entry]:
        entries = []
        for row in self.table.rows:
            numbers = {name: value for name in self._units if (value := self._number(row, name)) is not None}
            name = self.table.text(row, "design")
            remarks = tuple(row.at(place) for place, own in enumerate(self.table.names) if not own and row.at(place))
            if name or any(self._text(row, column) for column in row.cells):
                entries.append(Entry(self.table.where(row), row.line, name, numbers, remarks))
        return entries

    def _text(self, row: Row, name: str | None) -> str:
        return self.table.value(row, name, is_name=name.startswith("site")) if name else ""

    def _number(self, row: Row, name: str) -> float | None:
        if not self._text(row, name):
            return None
        field, unit = name.partition(" ")[0], row.units[name] or self._units[name]
        if (scale := scale_of(field, unit)) is None:
            remedy = "base pairs (bp, kbp or nt)" if field != "amplitude" else "a ratio to a dumbbell label's blockade"
            title = f"{self.table.source}: column {self.table.titles[name]!r}"
            where = f"{self.table.where(row)}: {name}" if row.units[name] else title
            raise InputError(f"{where} is in {unit[:20]!r}, which cannot be converted. Give it as {remedy}.")
        value = self.table.number(row, name, large=field != "amplitude" and scale == 1)
        return value if value is None or scale == 1 else round(value * scale, 6)

    def design(self, name: str, entries: list[Entry]) -> Design:
        labels: dict[float, Label] = {}
        length_bp, bare = 0, False
        for entry in entries:
            given_bp = entry.numbers.get("length_bp")
            with at(entry.where):
                length_bp = length_bp or given_length_bp(given_bp)
                own = [label for columns in self._labels if (label := self._label(entry, columns))]
                Design(name, length_bp, tuple(own))  # checks this row alone, to name it
                clash = ""
                if given_bp not in (None, length_bp):
                    clash = f"with length_bp {given_bp:g} in place of {length_bp}"
                elif entry is not entries[0] and entry.name and (bare or not own):
                    clash = "though one of the rows is bare DNA"
                elif entry is not entries[0] and entry.name and len(self._labels) > 1:
                    clash = "though each row holds a whole design"
                elif taken := [label.centre_bp for label in own if label.centre_bp in labels]:
                    clash = f"with a second label at {taken[0]:g} bp"
                if clash:
                    raise InputError(
                        f"the name {name!r} of row {entries[0].line} is repeated {clash}. Correct or rename it."
                    )
                if len({label.centre_bp for label in own}) < len(own):
                    raise InputError("two of its labels have the same centre_bp. Correct or remove one.")
            bare = bare or not own
            labels |= {label.centre_bp: label for label in own}
        with at(entries[-1].where):
            cells = (self._text(self._rows[entry.line], "circular") for entry in entries)
            if len(circular := {given_circular(cell) for cell in cells if cell}) > 1:
                raise InputError(f"design {name!r} is circular in some of its rows and not in others. Correct them.")
            return Design(name, length_bp, tuple(labels.values()), any(circular))

    def _label(self, entry: Entry, columns: dict[str, str]) -> Label | None:
        row = self._rows[entry.line]
        # A size that all the row's labels share does not make a label where there is no position.
        if not any(self._text(row, name) for name in columns.values() if self._uses[name] == 1):
            return None
        centre_bp, size_bp, amplitude = (entry.numbers.get(columns.get(field, "")) for field in LABEL_FIELDS[:3])
        site, states = (self._text(row, columns.get(field)) for field in LABEL_FIELDS[3:])
        try:
            return given_label(centre_bp, size_bp, amplitude, site or None, parse_states(states) if states else None)
        except InputError as error:
            number = columns["centre_bp"].partition(" ")[2]
            raise InputError(f"label {number}: {error}" if number else str(error)) from None
