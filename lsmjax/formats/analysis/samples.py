"""The sheet that says which sample each file holds, and the table of each sample's shares."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike
from lsmjax.formats.options import S_PER_TIME_UNIT, time_unit
from lsmjax.formats.tabular.tables import Cell, Row, Table, find_table, unguarded
from lsmjax.formats.tabular.text import key_of, parse_number, split_unit

MAX_ROWS, MAX_SAMPLES = 2000, 500
DIFFERENCE = ("difference", "difference_low", "difference_high")
SHARES_COLUMNS = ("sample", "design", "site", "fraction", "low", "high", "count", "pores", *DIFFERENCE)

_TITLES = {
    **dict.fromkeys(("file", "files", "filename", "filepath", "path"), "file"),
    **dict.fromkeys(("sample", "samples", "samplename", "sampleid"), "sample"),
}
_PORE_TITLES = ("poreid", "pore", "chipid", "chip")
_REPEAT_TITLE = re.compile(r"(rep|replicate|repeat|run)(id|no|number)?")
_LENGTH_TITLE = re.compile("diam|size|length|thick|width|radius|depth|height|dist|pore|tip|membrane")
_MOLAR = {"M": 1.0, "mM": 1e-3, "μM": 1e-6, "nM": 1e-9, "pM": 1e-12, "fM": 1e-15}
_MASS_PER_VOLUME = re.compile(r"[pnμum]?g/[μum]?l", re.IGNORECASE)
_TITLE_UNIT = re.compile(r"[(\[]([^()\[\]]+)[)\]]$|[\s_/]([^\s_()\[\]]+)$")


class Entry(NamedTuple):
    """A row of the sheet. `pore` is empty unless the sheet names its pores."""

    where: str
    path: Path
    sample: str
    pore: str


class Quantity(NamedTuple):
    """A column that gives samples a number, in one `unit` whatever the cells had."""

    column: str
    unit: str
    is_concentration: bool
    values: dict[str, float]


@dataclass(frozen=True)
class Sheet:
    """`columns` has each sample's other cells as text. `factors` are the columns that may set samples apart."""

    path: Path
    entries: tuple[Entry, ...]
    columns: dict[str, dict[str, str]]
    factors: tuple[str, ...]
    quantities: tuple[Quantity, ...]
    warnings: tuple[str, ...]


def read_sheet(path: PathLike) -> Sheet:
    """A CSV, TSV or xlsx table with `file`, `sample` and any other columns. Files are found from its folder."""
    path = Path(path)
    table = find_table(path, ("file", "sample"), lambda title: _TITLES.get(key_of(title)), _name_columns)
    if len(table.rows) > MAX_ROWS:
        raise InputError(f"{path} has {len(table.rows):,} rows. Give at most {MAX_ROWS:,}; a row may name a folder.")
    titles = [title for title in table.columns if title not in ("file", "sample")]
    pore = _pore_column(table, titles)
    entries, warnings = [], []
    rows: dict[str, list[Row]] = {}
    spellings: dict[str, str] = {}
    for row in table.rows:
        where, file, name = table.where(row), table.text(row, "file"), table.text(row, "sample")
        if not file:
            warnings.append(f"{where} names no file, and was left out.")
            continue
        if not name:
            raise InputError(f"{where}: {file} has no sample. Name its sample, in every row of a merged cell too.")
        if (first := spellings.setdefault(_loosely(name), name)) != name:
            warnings.append(f"{where}: sample {name!r} was taken to be {first!r}. If it is another, rename it.")
            name = first
        entries.append(Entry(where, _found(file, path, where), name, _loosely(table.text(row, pore))))
        rows.setdefault(name, []).append(row)
    if not 0 < len(rows) <= MAX_SAMPLES:
        raise InputError(f"{path} names {len(rows):,} samples. Give from 1 to {MAX_SAMPLES}, with a row for each file.")
    columns = {
        name: {title: "; ".join(dict.fromkeys(filter(None, (_text(table, r, title) for r in own)))) for title in titles}
        for name, own in rows.items()
    }
    factors = tuple(title for title in titles if title != pore and not _REPEAT_TITLE.fullmatch(key_of(title)))
    quantities = tuple(filter(None, (_quantity(table, title, rows, warnings) for title in factors)))
    return Sheet(path, tuple(entries), columns, factors, quantities, tuple(warnings))


def shares_rows(samples: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
    """The header and rows of shares.csv, from the `samples` of summary.json."""
    titles = next((list(sample["columns"]) for sample in samples.values()), [])
    header = [*SHARES_COLUMNS, *(f"sheet_{title}" if title.lower() in SHARES_COLUMNS else title for title in titles)]
    rows = []
    for name, sample in samples.items():
        for design, site, share in shares_of(sample):
            cells = {"sample": name, "design": design, "site": site, "pores": sample["pores"], **share}
            rows.append([*map(cells.get, SHARES_COLUMNS), *sample["columns"].values()])
    return header, rows


def shares_of(entry: dict[str, Any]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each design and site of a sample or a run, with its share. A design's own share has an empty site."""
    for design, share in entry["mixture"].items():
        yield design, "", share
        for site, occupancy in entry.get("sites", {}).get(design, {}).items():
            yield design, site, occupancy


def _name_columns(where: str, titles: Sequence[Cell]) -> list[str | None]:
    texts = [unguarded(title) if isinstance(title, str) else f"{title:g}" for title in titles]
    header = [text or None for text in texts]
    for name in ("file", "sample"):
        # Beside "Sample", a "Sample ID" is one of the other columns.
        keys = {key_of(text): position for position, text in enumerate(texts) if _TITLES.get(key_of(text)) == name}
        if sum(key_of(text) == name for text in texts) > 1 or (name not in keys and len(keys) > 1):
            raise InputError(f"{where}: two columns give the {name}. Title only one of them {name!r}.")
        header[keys.get(name, max(keys.values()))] = name
    if repeated := [title for title, count in Counter(header).items() if title and count > 1]:
        raise InputError(f"{where}: two columns are titled {repeated[0]!r}. Remove or rename one.")
    return header


def _loosely(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).removesuffix(".")


def _pore_column(table: Table, titles: list[str]) -> str:
    """The column that names each file's pore, unless it gives a size such as 10 nm."""
    for title in (title for key in _PORE_TITLES for title in titles if key_of(title) == key):
        if not any(split_unit(_text(table, row, title))[1] == "nm" for row in table.rows):
            return title
    return ""


def _found(file: str, sheet: Path, where: str) -> Path:
    # Windows' "Copy as path" adds the quotation marks.
    spellings = (file, file.strip('"').replace("\\", "/"))
    paths = [sheet.parent / os.path.expanduser(spelling) for spelling in spellings]
    if (path := next(filter(os.path.exists, paths), None)) is None:
        raise InputError(f"{where}: {paths[1]} does not exist. Give its path from the sheet's folder, with its ending.")
    return path


def _text(table: Table, row: Row, title: str) -> str:
    """A cell as the spreadsheet shows it, with any unit that is only its format."""
    return f"{table.text(row, title)} {getattr(row.cells.get(title), 'unit', '')}".strip()


def _quantity(table: Table, title: str, samples: dict[str, list[Row]], warnings: list[str]) -> Quantity | None:
    """The column as numbers, if it mostly holds them, has one for each sample, and is not the same for all."""
    cells = [(name, row, split_unit(_text(table, row, title))) for name, rows in samples.items() for row in rows]
    cells = [cell for cell in cells if cell[2][0]]
    numeric = [(name, row, unit) for name, row, (text, unit) in cells if parse_number(text.lstrip("'")) is not None]
    if len(numeric) <= len(cells) / 2 or key_of(title).endswith("date"):
        return None
    named = "conc" in key_of(title) or title.startswith("[")
    loose = named or not _LENGTH_TITLE.search(key_of(title))
    stated = _title_unit(unicodedata.normalize("NFKC", title), loose)
    units = [_usual(unit, loose) or stated for _, _, unit in numeric]
    unit = stated or Counter(filter(None, units) if any(units) else units).most_common(1)[0][0]
    is_concentration = named or unit in _MOLAR or bool(_MASS_PER_VOLUME.fullmatch(unit))
    values: dict[str, float] = {}
    for (name, row, _), own in zip(numeric, units, strict=True):
        value = table.number(row, title, with_unit=True) or 0.0
        scales = next((scales for scales in (_MOLAR, S_PER_TIME_UNIT) if {own, unit} <= scales.keys()), None)
        if value and own != unit and scales is None:
            warnings.append(
                f"{table.where(row)}: {title} is not in {unit}, so the column is not plotted. Use one unit."
            )
            return None
        value = float(f"{value * (scales[own] / scales[unit] if scales else 1):.12g}")
        if is_concentration and value < 0:
            raise InputError(f"{table.where(row)}: {title} is {value:g}. Give a concentration of zero or more.")
        if values.setdefault(name, value) != value:
            if is_concentration:
                raise InputError(
                    f"{table.where(row)}: sample {name!r} has {title} {value:g} here, and {values[name]:g} in an "
                    "earlier row. Correct it, or give each concentration a sample name of its own."
                )
            return None
    if len(set(values.values())) < 2:
        return None
    if without := [name for name in samples if name not in values]:
        warnings.append(f"{table.source} gives no number as {title} of {', '.join(without)}, so its plots lack them.")
    return Quantity(title, unit, is_concentration, values)


def _title_unit(title: str, may_be_molar: bool) -> str:
    """The unit of "Time (min)" or "protein_nM". In "[IgG]" and "salt level" there is none."""
    match = _TITLE_UNIT.search(title)
    unit = _usual(match[1] or match[2], may_be_molar) if match and match.start() else ""
    known = unit in _MOLAR or unit in S_PER_TIME_UNIT or _MASS_PER_VOLUME.fullmatch(unit)
    return unit if known or (match and match[1]) else ""


def _usual(unit: str, may_be_molar: bool) -> str:
    """One spelling for each unit. Except in a column of lengths, "nm" is taken for "nM"."""
    unit = re.sub(r"^[uU](?=[Mm]|g/)", "μ", unicodedata.normalize("NFKC", unit).replace(" ", ""))
    unit = re.sub(r"mol/[lL]$", "M", unit)
    if may_be_molar and len(unit) > 1:
        unit = next((known for known in _MOLAR if known.lower() == unit.lower()), unit)
    return unit if unit in _MOLAR else time_unit(unit) or unit
