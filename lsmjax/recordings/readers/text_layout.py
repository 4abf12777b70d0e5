"""How a text table of samples is laid out, judged from its first lines."""

import csv
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.checks import NoCurrent
from lsmjax.formats.options import current_unit, is_volts, time_unit
from lsmjax.formats.tabular.text import decimal_mark, is_ambiguous, key_of, parse_number

# With this separator a line is one cell.
ONE_COLUMN = "\x1f"
_HEADER_ROWS = 3
_MAX_LINE_CHARS = 50_000
_UNIT_AT_END = re.compile(r"(.*?)[\s_/,]*(?:\bin )?(?:[(\[]\s*(\w+)\s*[)\]]|(?<![^\W_])([^\W\d_]+))")
# Rows whose spaces do not set cells apart: a comma does, or they group thousands, as in "1 234,5".
_NOT_SPACED = re.compile(r'", ?"|, |\.\d+"?,|,[^ ]*\.|^[-−]?[1-9]\d{0,2} \d{3}[.,]\d+$')
# "Range: 200 nA" above a column is no title, and does not give its unit.
_REMARK = re.compile(r"[:=] *[-+]?\d|(^|\s)[-+]?[\d.,]+ ?[^\W\d_]+$")
_CURRENT = re.compile(r".*current.*|i(m|mon|in)?\d*")
_SWEEP = re.compile(r"(sweep|trace|episode)\d+.*")
_TIME = re.compile(r".*time.*|t")
_OTHER = re.compile(r".*(volt|bias).*|v[cm]?\d*|index|samples?|n")


class Column(NamedTuple):
    """`kind` is as `kind_of` gives it. `header` has the cell above it in each row that starts with a name."""

    position: int
    title: str
    kind: str
    unit: str
    header: dict[str, str]

    @property
    def name(self) -> str:
        match = _UNIT_AT_END.fullmatch(self.title[-200:]) if kind_of(self.title)[1] else None
        return (self.kind and ((match and match[1]) or self.title)) or "0"


class Layout(NamedTuple):
    """`skip` lines stand before the first sample. `signals` has each current's columns: one for each sweep."""

    separator: str
    decimal: str
    skip: int
    time: Column | None
    signals: list[tuple[str, list[Column]]]


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # A unit in brackets belongs to the title before it.
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?:\s+[(\[]\S*[)\]])?', line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _numbers(cells: list[str]) -> tuple[int, ...]:
    return tuple(position for position, cell in enumerate(cells) if parse_number(cell) is not None)


def find_layout(path: Path, lines: list[str], volts_allowed: bool) -> Layout:
    if any(len(line) > _MAX_LINE_CHARS for line in lines):
        raise NoCurrent(f"{path} has a line of over {_MAX_LINE_CHARS:,} characters. Put each sample on its own line.")
    lines = [unicodedata.normalize("NFKC", line) for line in lines]
    separator = _separator(lines)
    rows = [split(line, separator) for line in lines]
    # Where samples leave the first cell empty, as LabVIEW's may, a row that fills it is a setting.
    indented = sum(row[:1] == [""] and bool(_numbers(row)) for row in rows) > len(rows) / 2
    patterns = [() if indented and any(row[:1]) else _numbers(row) for row in rows]
    numeric = next((pattern for pattern, _ in Counter(filter(None, patterns[len(rows) // 2 :])).most_common(1)), ())
    numeric = numeric or next(filter(None, reversed(patterns)), ())
    if not numeric:
        raise NoCurrent(f"{path} holds no table of samples. Give one column of current, or time and current.")
    skip = _first_sample(rows, patterns, numeric)
    body = [row for row, pattern in zip(rows[skip:], patterns[skip:], strict=True) if pattern == numeric]
    decimal = _decimal(path, [row[position] for row in body for position in numeric], separator)
    header, skip = _header(lines[:skip], separator, numeric[-1])
    settings = [row for row in rows[:skip] if len(row) > numeric[-1] and row[0]]
    columns = [_column(position, header, settings) for position in numeric]
    time = next((column for column in columns if column.kind == "time"), None)
    unnamed = [column for column in columns if not column.kind]
    if len(columns) > 1 and unnamed and unnamed[0].position == numeric[0]:
        steps = np.diff([parse_number(row[numeric[0]], decimal) or 0.0 for row in body])
        if steps.size and steps.any() and np.mean(steps >= 0) > 0.98:
            time, unnamed = time or unnamed[0], unnamed[1:]
    volts = [column for column in columns if volts_allowed and is_volts(column.unit)]
    currents = [column for column in columns if column.kind == "current"]
    signals = _signals(currents or unnamed or volts)
    if not currents and (len(signals) != 1 or len(columns) > len(signals[0][1]) + 2):
        raise NoCurrent(
            f"{path} has no column that is plainly the current. Give it a title such as 'Current (pA)' or, "
            "if the one column in volts is the amplifier's output, give --unit."
        )
    return Layout(separator, decimal, skip, time, signals)


def _signals(columns: list[Column]) -> list[tuple[str, list[Column]]]:
    """Numbered sweeps are one signal. An ATF names it; otherwise a title's second use starts the second signal."""
    signals: dict[object, list[Column]] = {}
    uses: Counter[str] = Counter()
    for column in columns:
        uses[column.title] += 1
        numbered = _SWEEP.fullmatch(key_of(column.title)) and (
            re.sub(r"\d+", "", column.title, count=1),
            uses[column.title],
        )
        signals.setdefault(column.header.get("Signals=") or numbered or column.position, []).append(column)
    return [(own[0].header.get("Signals=", "sweeps") if own[1:] else own[0].name, own) for own in signals.values()]


def _first_sample(rows: list[list[str]], patterns: list[tuple[int, ...]], numeric: tuple[int, ...]) -> int:
    """The first row of numbers, unless a header follows it: then it was a setting, such as the rate."""
    first = patterns.index(numeric)
    for line in range(first + 1, min(first + 20, len(rows))):
        titled = not patterns[line] and any(kind_of(title)[0] == "current" for title in rows[line])
        if titled and numeric in patterns[line:]:
            return patterns.index(numeric, line)
    return first


def _header(lines: list[str], separator: str, last: int) -> tuple[list[list[str]], int]:
    """The titles above the samples, with any row of units under them, and the number of lines up to there."""
    rows = {at: split(line.lstrip("#% "), separator) for at, line in enumerate(lines) if line.strip(' \t,;"')}
    above = [at for at in rows if len(rows[at]) > last][-_HEADER_ROWS:]
    titled = [at for at in above if any(kind_of(title)[0] for title in rows[at])]
    if not titled:
        return [], len(lines)
    # Rows between the titles and the first good sample are bad samples, and are reported as such.
    ends = [at for at in above if at > titled[-1] and not any(map(key_of, rows[at]))]
    return [rows[at] for at in titled[-2:]], max(titled[-1:] + ends) + 1


def _separator(lines: list[str]) -> str:
    body = [line.strip(" \n") for line in lines if re.search(r"\d", line) and not line.startswith("#")]
    body = body[len(body) // 2 :]
    for separator in "\t;|":
        if sum(separator in line for line in body) > len(body) / 2:
            return separator
    spaced = [line for line in body if re.search(r'\d"? +"?[-+−]?\.?\d', line) and not _NOT_SPACED.search(line)]
    if len(spaced) > len(body) / 2:
        return " "
    if sum(parse_number(line.strip('"')) is not None for line in body) <= 0.9 * len(body):
        return ","
    # "12,5" is one number with a decimal comma, unless the header has two titles or the first numbers count up.
    firsts = [parse_number(line.partition(",")[0]) or 0.0 for line in body if "," in line]
    counts_up = len(firsts) > max(2, 0.9 * len(body)) and all(np.diff(firsts) > 0)
    titled = any(
        sum(bool(kind_of(title)[0]) for title in split(line, ",")) > 1 and not _one_title(line) for line in lines[:100]
    )
    return "," if not firsts or counts_up or titled else ONE_COLUMN


def _one_title(line: str) -> bool:
    """Whether a line such as "Current, pA" is one title with its unit."""
    return bool(current_unit(line.rpartition(",")[2])) and kind_of(line.partition(",")[0])[0] == "current"


def _decimal(path: Path, cells: list[str], separator: str) -> str:
    marks = Counter(mark for cell in cells if (mark := decimal_mark(cell)))
    if marks:
        return marks.most_common(1)[0][0]
    doubtful = next((cell for cell in cells if is_ambiguous(cell) and "," in cell), None)
    if doubtful and separator != ";":
        raise InputError(
            f"{path}: {doubtful!r} could be {doubtful.replace(',', '')} or {doubtful.replace(',', '.')}. "
            "Export the table with a decimal point and no thousands separator."
        )
    return "," if doubtful else "."


def kind_of(title: str) -> tuple[str, str | None]:
    """Whether a title names "time", "current", something "other" or nothing known, and in which unit."""
    if _REMARK.search(title):
        return "", None
    if title == "X_Value":  # as LabVIEW titles its times
        return "time", "s"
    if joined := re.fullmatch(r"current([fpnu]?a)|time([mun]?s)", key_of(title)):
        return ("current", current_unit(joined[1])) if joined[1] else ("time", time_unit(joined[2]))
    match = _UNIT_AT_END.fullmatch(title[-200:])
    stem, bracketed, bare = match.groups() if match else (title, None, None)
    unit = bracketed or bare or ""
    # "Pore A" is not in amperes.
    if current_unit(unit) and (bracketed or len(unit) > 1 or key_of(stem) in ("", "i", "im", "current")):
        return "current", current_unit(unit)
    if time_unit(unit) and (bracketed or not stem or _TIME.fullmatch(key_of(stem))):
        return "time", time_unit(unit)
    for kind, pattern in (("current", _CURRENT), ("time", _TIME), ("other", _OTHER)):
        if pattern.fullmatch(key_of(title)):
            return kind, None
    return "other" if bracketed or unit.lower() in ("v", "mv", "hz", "bp") else "", None


def _column(position: int, header: list[list[str]], settings: list[list[str]]) -> Column:
    """A column's title is the cell above it, or the one above that where a row of units comes between."""
    titles = [row[position] for row in header if key_of(row[position])]
    if len(titles) > 1 and (current_unit(low := titles[-1].strip("()[]")) or time_unit(low) or low in ("V", "mV")):
        titles.append(f"{titles[-2]} ({low})")
    title = titles[-1] if titles else ""
    kind, unit = kind_of(title)
    above = {row[0]: row[position] for row in settings if position}
    unit = unit or above.get("Y_Unit_Label") or ("V" if re.search(r"[(\[_](V|[Vv]olts)\W*$", title) else "")
    return Column(position, title, "current" if current_unit(unit) else kind or "other" * bool(unit), unit, above)
