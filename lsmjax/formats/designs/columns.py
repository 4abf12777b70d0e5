"""What the titles of a designs sheet mean: each column's field, its unit, and which of a row's labels it describes."""

import difflib
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from lsmjax.errors import InputError
from lsmjax.formats.designs.values import LABEL_FIELDS
from lsmjax.formats.tabular.tables import Cell
from lsmjax.formats.tabular.text import key_of
from lsmjax.formats.tabular.units import UNIT_TITLE

BP_PER_UNIT = {
    **dict.fromkeys(("bp", "bps", "b", "base", "bases", "basepair", "basepairs"), 1.0),
    **dict.fromkeys(("nt", "nts", "nucleotide", "nucleotides"), 1.0),
    **dict.fromkeys(("kbp", "kb", "knt", "kilobases"), 1e3),
    **dict.fromkeys(("mbp", "mb"), 1e6),
}
# An amplitude is a ratio, and these are the ways of saying so.
NO_UNIT = ("", "x", "au", "rel", "relative", "ratio", "factor", "optional", "arbunits")

_OF_LABEL, _OF_MOLECULE = "(?:label|site|bit)?", "(?:dna|scaffold|molecule|carrier|design|total)?"
# Titles without their case, punctuation, number and unit. Of two columns for one thing, the higher one here is read.
_TITLES = (
    ("design", "design|name|designname"),
    ("length_bp", "length"),
    ("centre_bp", "centre|center"),
    ("size_bp", "size"),
    ("amplitude", "amplitude"),
    ("site", "site"),
    ("states", "states"),
    ("design", "designs|designid|(?:barcode|molecule|construct)(?:name|id)?"),
    ("length_bp", f"{_OF_MOLECULE}(?:length|len)"),
    ("centre_bp", f"{_OF_LABEL}(?:centres?|centers?|positions?|pos|centreposition|centerposition)"),
    ("size_bp", f"{_OF_LABEL}(?:sizes?|width)|(?:label|site)length"),
    ("amplitude", "(?:label|site)?(?:rel|relative)?amplitudes?(?:rel|relative)?"),
    ("site", "sitename|siteid"),
    ("states", "sitestates"),
    ("circular", "(?:is)?circular|topology"),
)
_UNITS = "|".join([*BP_PER_UNIT, "nm", "um", "μm", "percent", "pct", "frac", "fraction", "repeats", "pa", "na"])
_PATTERNS = [(field, re.compile(f"(?:{title})(?:(?:in)?({_UNITS}))?")) for field, title in _TITLES]
# Words that make a title look like one of ours.
_ALIKE = {
    "length_bp": ("length",),
    "centre_bp": ("centre", "center", "position", "pos"),
    "size_bp": ("size", "width"),
    "amplitude": ("amplitude", "amp", "height", "intensity"),
    "site": ("site",),
    "states": ("states", "levels"),
    "circular": ("circular", "circle"),
}
_UNLIKE = ("status", "weight", "with", "post", "enter")


class Column(NamedTuple):
    """`number` says which label of the row it describes, or is "". `unit` is as typed. A low `rank` is a sure title."""

    field: str
    number: str
    unit: str
    rank: int

    @property
    def name(self) -> str:
        return f"{self.field} {self.number}".strip()


def column_of(title: Cell) -> Column | None:
    """What a title such as "centre_bp_2" or "Label 2 centre (kbp)" means, if it is one of ours."""
    text = str(title)[:200]
    bracket = re.search(r"[(\[]\s*([^)\]]*[^\d\s)\]][^)\]]*)[)\]]|(%)", text)
    stem = text.replace(bracket[0], " ") if bracket else text
    numbers = re.findall(r"\d+", stem)
    key = key_of(re.sub(r"\d+((st|nd|rd|th)(?![a-z]))?", "", stem))
    for rank, (field, pattern) in enumerate(_PATTERNS):
        if len(numbers) <= 1 and (match := pattern.fullmatch(key)):
            unit = match[1] or ((bracket[1] or bracket[2]).strip() if bracket else "")
            if field.endswith("_bp") and (known := re.match(rf"(?i)(?:in )?({'|'.join(BP_PER_UNIT)})\b", unit)):
                unit = known[1]
            # Where a quantity is given in two units, base pairs are read, and last of all what cannot be converted.
            rank += len(_PATTERNS) * (2 * (scale_of(field, unit) is None) + (scale_of(field, unit) != 1))
            return Column(field, str(int(numbers[0])) if numbers else "", unit, rank)
    return None


def scale_of(field: str, unit: str) -> float | None:
    """What a 1 in this unit stands for, or None if that is not known."""
    if field.endswith("_bp"):
        return BP_PER_UNIT.get(key_of(unit)) if unit.strip("-–— ") else 1.0
    return 1.0 if field != "amplitude" or (key_of(unit) in NO_UNIT and "%" not in unit) else None


def name_columns(where: str, titles: Sequence[Cell]) -> list[str | None]:
    """The name under which each column is read, or None. One that looks like ours and is not read gets a warning."""
    columns = _numbered_repeats([column_of(title) for title in titles])
    best: dict[str, int] = {}
    usable = {place: x for place, x in enumerate(columns) if x and (x.field in LABEL_FIELDS or not x.number)}
    for place, own in sorted(usable.items(), key=lambda item: item[1].rank):
        if (rival := best.setdefault(own.name, place)) != place and usable[rival].rank == own.rank:
            raise InputError(f"{where}: two columns give {own.name}. Remove or rename one.")
    names: list[str | None] = [None] * len(titles)
    for name, place in best.items():
        names[place] = name
    for title, column, chosen in zip(titles, columns, names, strict=True):
        if column and column.number and column.field == "design":
            raise InputError(f"{where}: column {title!r} puts designs side by side. Put them one under another.")
        if not (chosen or (column and column.field == "design") or UNIT_TITLE.fullmatch(key_of(title))):
            _remark_on(where, title, column, {name: titles[place] for name, place in best.items()})
    return names


def _numbered_repeats(columns: list[Column | None]) -> list[Column | None]:
    """Columns that repeat as a group (centre, size, centre, size) are numbered by their group."""
    plain = [column for column in columns if column and not column.number and column.field in LABEL_FIELDS]
    counts = Counter(column.field for column in plain)
    if not counts["centre_bp"] == counts["size_bp"] > 1 or any(column and column.number for column in columns):
        return columns
    first, group, numbered = plain[0].field, 0, []
    if counts[first] != counts["centre_bp"] or len({(column.field, column.rank) for column in plain}) > len(counts):
        return columns
    for column in columns:
        group += column in plain and column.field == first
        numbered.append(column._replace(number=str(group)) if column in plain else column)
    return numbered


def _remark_on(where: str, title: Cell, column: Column | None, read: dict[str, Cell]) -> None:
    field = column.field if column else _resembled(title)
    if field is None:
        return
    # Passing over a misspelt column would put a default in the place of the user's values, or drop a label.
    stem = key_of(re.sub(r"\d+", "", str(title)))
    numbers = re.findall(r"\d+", str(title))
    name = " ".join([field, *numbers[:1]])
    expected = (
        field in ("amplitude", "circular")
        or (field == "states" and "site" in read)
        or (numbers and field in LABEL_FIELDS)
    )
    if expected and name not in read and difflib.get_close_matches(stem, [key_of(field)], 1, 0.8):
        raise InputError(
            f"{where}: column {title!r} is not known. Rename it to {name.replace(' ', '_')}, or remove it."
        )
    remedy = f"{name} is read from {read[name]!r}" if name in read else f"If it gives {field}, rename it to that"
    warnings.warn(f"{where}: column {title!r} was not read. {remedy}.", stacklevel=2)


def _resembled(title: Cell) -> str | None:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(title)[:200]).casefold())
    fields = {word: field for field, alike in _ALIKE.items() for word in alike}
    for word in (*words, "".join(words).removesuffix("bp")):
        if word not in _UNLIKE and (close := difflib.get_close_matches(word, fields, 1, 0.8)):
            return fields[close[0]]
    return None


def label_columns(where: str, names: Sequence[str]) -> list[dict[str, str]]:
    """For each label that a row can hold, the column of each of its fields.

    A column without a number serves every label, unless others of its field have numbers or the sizes do.
    """
    groups: dict[str, dict[str, str]] = {}
    for name in names:
        field, _, number = name.partition(" ")
        if field in LABEL_FIELDS:
            groups.setdefault(number, {})[field] = name
    common = groups.pop("", {})
    if "centre_bp" in common:
        first = groups.pop("1") if "1" in groups and not set(groups["1"]) & set(common) else {}
        each_its_own = any("size_bp" in group for group in groups.values())
        own = {field for group in groups.values() for field in group} | {"site"}
        groups = {"": common | first, **groups}
        common = {field: name for field, name in common.items() if not (each_its_own or field in own)}
    for number, group in groups.items():
        if missing := [field for field in LABEL_FIELDS[:2] if field not in common | group]:
            raise InputError(
                f"{where} has a column for {next(iter(group.values()))} and none for {missing[0]} {number}. "
                "Add the one, or rename the other."
            )
    return [common | group for group in groups.values()]
