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
from lsmjax.formats.options import S_PER_TIME_UNIT, short_unit, time_unit
from lsmjax.formats.tabular.tables import Cell, Row, Table, find_table, unguarded
from lsmjax.formats.tabular.text import key_of, loose_name, parse_number, split_unit
from lsmjax.formats.tabular.units import UNIT_TITLE, with_units

MAX_ROWS, MAX_SAMPLES = 2000, 500
DIFFERENCE = ("difference", "difference_low", "difference_high")
SHARES_COLUMNS = ("sample", "design", "site", "fraction", "low", "high", "count", "pores", *DIFFERENCE)

_TITLES = {
    **dict.fromkeys(("file", "files", "filename", "filepath", "path"), "file"),
    **dict.fromkeys(("sample", "samples", "samplename", "sampleid"), "sample"),
}
_NUMBERED = "(id|no|nr|num|number|name)?"
_PORE_TITLE = re.compile(f"((nano)?pore|chip|wafer|device|membrane|flowcell|(nano)?pipette|capillary){_NUMBERED}")
_REPEAT_TITLE = re.compile(f"(rep|replicate|repeat|run){_NUMBERED}")
_CONCENTRATION_TITLE = re.compile(r"conc|konz|dose|dosis|molarit|titrant|浓度|濃度|^\[|^c\b")
_LENGTH_TITLE = re.compile("diam|size|length|thick|width|radius|depth|height|dist|pore|tip|membrane")
_MOLAR = {"M": 1.0, "mM": 1e-3, "μM": 1e-6, "nM": 1e-9, "pM": 1e-12, "fM": 1e-15}
_MASS_PER_VOLUME = re.compile(r"[pnμum]?g/[μum]?l", re.IGNORECASE)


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
    table, warnings = table.without_comments(
        lambda row: "file" in row.cells and os.path.exists(_find(table, row, path))
    )
    titles = [title for title in table.columns if title not in ("file", "sample")]
    pores = [title for title in titles if _names_pores(table, title)]
    if not any(re.search("pore|chip|pipette", key_of(title)) for title in pores):
        pores = []  # Alone, "membrane" may be a material and "device" an amplifier.
    factors = [title for title in titles if title not in pores and not _REPEAT_TITLE.fullmatch(key_of(title))]
    numeric = [title for title in factors if any(_holds_number(table, row, title) for row in table.rows)]
    table = with_units(table, numeric, ["file", "sample"])
    factors = [title for title in factors if table.names.index(title) not in table.unit_columns.values()]
    entries = []
    rows: dict[str, list[Row]] = {}
    spellings: dict[str, str] = {}
    for row in table.rows:
        where, file, name = table.where(row), table.text(row, "file"), table.text(row, "sample")
        if not file:
            warnings.append(f"{where} names no file, and was left out.")
            continue
        if not name:
            raise InputError(f"{where}: {file} has no sample. Name its sample, in every row of a merged cell too.")
        if (first := spellings.setdefault(loose_name(name), name)) != name:
            warnings.append(f"{where}: sample {name!r} was taken to be {first!r}. If it is another, rename it.")
            name = first
        if not os.path.exists(found := _find(table, row, path)):
            raise InputError(
                f"{where}: {found} does not exist. Give its path from the sheet's folder, with its ending."
            )
        # Pore 1 of an unknown chip is not known to be pore 1 of any other row.
        pore = [loose_name(table.value(row, title)) for title in pores]
        if any(pore) and not all(pore):
            warnings.append(f"{where} has no {pores[pore.index('')]}, so it counts as a pore of its own. Fill it in.")
        entries.append(Entry(where, found, name, "/".join(pore) if all(pore) else ""))
        rows.setdefault(name, []).append(row)
    if not 0 < len(rows) <= MAX_SAMPLES:
        raise InputError(f"{path} names {len(rows):,} samples. Give from 1 to {MAX_SAMPLES}, with a row for each file.")
    columns = {
        name: {title: "; ".join(dict.fromkeys(filter(None, (_text(table, r, title) for r in own)))) for title in titles}
        for name, own in rows.items()
    }
    quantities = [one for title in factors if (one := _quantity(table, title, rows, warnings))]
    meanings = dict.fromkeys(titles, "only copied to the results") | dict.fromkeys(pores, "part of the pore's name")
    meanings |= {"file": "the file", "sample": "the sample"} | dict.fromkeys(pores[:1] * (len(pores) == 1), "the pore")
    for title, unit, is_concentration, values in quantities:
        low, high = min(values.values()), max(values.values())
        kind = "a concentration" if is_concentration else "a number to plot against"
        meanings[title] = f"{kind}, from {low:g} to {high:g} {unit}".strip()
        like_titration = len(set(values.values())) > 3 and high >= 10 * low >= 0
        if like_titration and not (unit or any(one.is_concentration for one in quantities)):
            warnings.append(f"{table.source}: {title} gets no binding curve. If it is a concentration, give its unit.")
    warnings += [
        f"{table.source}: it is unclear whose unit {title!r} gives, so it was not used. Put it after the number."
        for title in factors
        if re.fullmatch(r"units?\d*", key_of(title)) and not all(one.unit for one in quantities)
    ]
    table.explain(meanings)
    return Sheet(path, tuple(entries), columns, tuple(factors), tuple(quantities), tuple(warnings))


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
    # Each quantity may have a column "unit" after it.
    header = [
        f"{text} {place + 1}" if UNIT_TITLE.fullmatch(key_of(text)) and text in texts[:place] else text or None
        for place, text in enumerate(texts)
    ]
    for name in ("file", "sample"):
        # Beside "Sample", a "Sample ID" is one of the other columns.
        keys = {key_of(text): position for position, text in enumerate(texts) if _TITLES.get(key_of(text)) == name}
        if sum(key_of(text) == name for text in texts) > 1 or (name not in keys and len(keys) > 1):
            raise InputError(f"{where}: two columns give the {name}. Title only one of them {name!r}.")
        header[keys.get(name, max(keys.values()))] = name
    if repeated := [title for title, count in Counter(header).items() if title and count > 1]:
        raise InputError(f"{where}: two columns are titled {repeated[0]!r}. Remove or rename one.")
    return header


def _names_pores(table: Table, title: str) -> bool:
    """Not if it is empty, or gives a size such as 10 nm."""
    texts = [_text(table, row, title) for row in table.rows if table.value(row, title)]
    return bool(_PORE_TITLE.fullmatch(key_of(title)) and texts) and all(split_unit(text)[1] != "nm" for text in texts)


def _find(table: Table, row: Row, sheet: Path) -> Path:
    # Windows' "Copy as path" adds the quotation marks.
    spellings = (file := table.text(row, "file"), file.strip('"').replace("\\", "/"))
    paths = [sheet.parent / os.path.expanduser(spelling) for spelling in spellings]
    return next(filter(os.path.exists, paths), paths[1])


def _holds_number(table: Table, row: Row, title: str) -> bool:
    return parse_number(split_unit(table.text(row, title))[0].lstrip("'")) is not None


def _text(table: Table, row: Row, title: str) -> str:
    """A cell as the spreadsheet shows it, with any unit that is only its format."""
    return f"{table.text(row, title)} {getattr(row.cells.get(title), 'unit', '')}".strip()


def _quantity(table: Table, title: str, samples: dict[str, list[Row]], warnings: list[str]) -> Quantity | None:
    """The column as numbers, if it mostly holds them, has one for each sample, and is not the same for all."""
    cells = [(name, row) for name, rows in samples.items() for row in rows if table.value(row, title)]
    numeric = [(name, row) for name, row in cells if _holds_number(table, row, title)]
    plain_title = unicodedata.normalize("NFKC", title)
    named = bool(_CONCENTRATION_TITLE.search(plain_title.casefold()))
    loose = named or not _LENGTH_TITLE.search(key_of(title))
    stated = _title_unit(plain_title, loose)
    if not numeric or (len(numeric) <= len(cells) / 2 and not (named or stated)) or key_of(title).endswith("date"):
        return None
    units = [_usual(row.units[title], loose) or stated for _, row in numeric]
    unit = stated or Counter(filter(None, units) if any(units) else units).most_common(1)[0][0]
    is_concentration = named or unit in _MOLAR or bool(_MASS_PER_VOLUME.fullmatch(unit))
    values: dict[str, float] = {}
    for (name, row), own in zip(numeric, units, strict=True):
        value = table.number(row, title, large=None) or 0.0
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
    varies = len(set(values.values())) > 1
    if (without := [name for name in samples if name not in values]) and (varies or len(numeric) < len(cells)):
        warnings.append(f"{table.source} gives no number as {title} of {', '.join(without)}, so its plots lack them.")
    return Quantity(title, unit, is_concentration, values) if varies else None


def _title_unit(title: str, may_be_molar: bool) -> str:
    """The unit of "Time (min)", "protein_nM" or "nM IgG". In "[IgG]" and "salt level" there is none."""
    bracket = re.search(r".[(\[]([^()\[\]]+)[)\]]$", title)
    words = re.findall(r"[^\W_]+/\w?[lL]\b|[^\W_]+?(?=[fpnμu]M\b)|[^\W_]+", title)
    for place, word in enumerate(reversed(words)):
        last = place == 0 and len(words) > 1
        unit = _usual(word, may_be_molar and (last or f"({word})" in title or f"[{word}]" in title))
        is_molar, is_time = unit in _MOLAR and (last or len(word) > 1), last and not bracket and time_unit(unit)
        if is_molar or is_time or _MASS_PER_VOLUME.fullmatch(unit):
            return unit
    return _usual(bracket[1], may_be_molar) if bracket else ""


def _usual(unit: str, may_be_molar: bool) -> str:
    """One spelling for each unit. Except in a column of lengths, "nm" is taken for "nM"."""
    unit = unicodedata.normalize("NFKC", unit).replace(" ", "")
    unit = re.sub(r"(?i)mol(/l|ar)$", "M", short_unit(unit) if unit.lower().endswith("molar") else unit)
    unit = re.sub(r"^[uU](?=[Mm]|g/)", "μ", unit)
    if may_be_molar and len(unit) > 1:
        unit = next((known for known in _MOLAR if known.lower() == unit.lower()), unit)
    return unit if unit in _MOLAR else time_unit(unit) or unit
