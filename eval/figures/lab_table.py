"""A lab's table of its own files: a row for each, with the molecule, chip and voltage."""

import re
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

from lsmjax.errors import InputError
from lsmjax.formats.tabular.tables import read_table
from lsmjax.formats.tabular.text import parse_number

_NEEDED = ("file", "molecule", "chip", "voltage")
_OPTIONAL = ("diameter_nm", "manufacturer", "notes")
_ALIASES = {
    "path": "file",
    "filename": "file",
    "design": "molecule",
    "voltage_v": "voltage",
    "voltage_mv": "voltage",
    "diameter": "diameter_nm",
} | dict.fromkeys(("note", "remark", "remarks", "comment", "comments"), "notes")
# No nanopore holds this many volts, so a bare number above it is in millivolts.
_MOST_VOLTS = 5


@dataclass(frozen=True)
class Condition:
    molecule: str
    chip: str
    voltage_v: float
    diameter_nm: float | None = None
    manufacturer: str = ""


@dataclass(frozen=True)
class Entry:
    where: str  # the table and its row, for messages
    path: Path
    condition: Condition


def read_entries(path):
    """Every row, checked before any file is read. Files are found from the table's own folder."""
    table = read_table(path, _NEEDED[:1], _NEEDED[1:] + _OPTIONAL, _ALIASES, strict=True)
    if not table.rows:
        raise InputError(f"{path} has no rows. Add one for each file, with its molecule, chip and voltage.")
    entries, spellings = [], {}
    for row in table.rows:
        where = table.where(row)
        text = {name: table.text(row, name) for name in (*_NEEDED, "manufacturer")}
        if missing := [name for name in _NEEDED if not text[name]]:
            raise InputError(f"{where}: {missing[0]} is missing. Give {', '.join(_NEEDED)} in every row.")
        # "db5" and "DB5" would otherwise be two molecules, and never be compared.
        molecule, chip, manufacturer = (
            spellings.setdefault((name, normalize("NFKC", text[name]).casefold().rstrip(".")), text[name])
            for name in ("molecule", "chip", "manufacturer")
        )
        file = Path(path).parent / Path(text["file"].replace("\\", "/")).expanduser()
        if not file.exists():
            raise InputError(f"{where}: {file} does not exist. Give its path from the table's folder, or in full.")
        voltage_v, diameter_nm = _volts(text["voltage"], where), table.number(row, "diameter_nm")
        if diameter_nm is not None and diameter_nm <= 0:
            raise InputError(f"{where}: diameter_nm is {diameter_nm:g}. Give a number above zero, or leave it empty.")
        if same_chip := next((other.condition for other in entries if other.condition.chip == chip), None):
            diameter_nm, manufacturer = diameter_nm or same_chip.diameter_nm, manufacturer or same_chip.manufacturer
        entry = Entry(where, file, Condition(molecule, chip, voltage_v, diameter_nm, manufacturer))
        if earlier := next((other for other in entries if other.path.samefile(file)), None):
            raise InputError(f"{where}: {file} is also in {earlier.where}. Give each file one row.")
        entries.append(entry)
    conditions = {entry.condition for entry in entries}
    if len({condition.molecule for condition in conditions}) == len(conditions):
        raise InputError(f"{path} has no molecule under two conditions. Add another chip or voltage.")
    return entries


def _volts(text, where):
    digits, unit = re.fullmatch(r"(.*?)\s*(m?v|)", text.lower(), re.DOTALL).groups()
    value = parse_number(digits)
    if not value:
        raise InputError(f"{where}: voltage {text!r} is not a voltage. Write 0.3 or 300 mV.")
    return abs(value) / (1000 if unit == "mv" or (not unit and abs(value) > _MOST_VOLTS) else 1)
