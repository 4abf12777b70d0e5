"""Rows that sum up other rows of a designs sheet, and so describe no molecule."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from math import inf, isclose
from typing import NamedTuple

from lsmjax.errors import InputError
from lsmjax.formats.tabular.text import key_of

# As spreadsheets and their users write them, in several languages.
_WORDS = {
    "sum": re.compile(
        r"(sub|grand)?(totals?|sums?)|totale|totaal|totalt|totaux|summe|gesamt(summe)?|ergebnis|somme|suma|summa|soma"
        r"|razem|celkem|toplam|итого|всего|сумма|合计|总计|合計|総計|小计|小計|합계|σ"
    ),
    "mean": re.compile("mean|average|avg|mittelwert|moyenne"),
    "count": re.compile("count"),
    "min": re.compile("min(imum)?"),
    "max": re.compile("max(imum)?"),
}


class Entry(NamedTuple):
    """A row. `numbers` has those of its lengths and amplitudes that are filled in, by column."""

    where: str
    line: int
    name: str
    numbers: dict[str, float]
    remarks: tuple[str, ...]


@dataclass
class _Tally:
    count: int = 0
    sum: float = 0.0
    min: float = inf
    max: float = -inf

    @property
    def mean(self) -> float:
        return self.sum / self.count


class _Tallies(dict[str, _Tally]):
    def add(self, entry: Entry) -> None:
        for column, value in entry.numbers.items():
            old = self.get(column, _Tally())
            self[column] = _Tally(old.count + 1, old.sum + value, min(old.min, value), max(old.max, value))

    def give(self, entry: Entry, statistic: str, fewest_rows: int = 2) -> bool:
        """Whether the row's centres and sizes, or else its length, are this statistic of their columns."""
        columns = [column for column in entry.numbers if column.startswith(("centre", "size"))] or list(entry.numbers)
        return all(
            column in self and isclose(entry.numbers[column], getattr(self[column], statistic), abs_tol=0.5)
            for column in columns
        ) and any(self[column].count >= fewest_rows for column in columns)


class _Verdict(Enum):
    KEEP = auto()
    TOTAL = auto()
    DOUBTFUL = auto()


def without_totals(entries: Sequence[Entry]) -> Iterator[Entry]:
    """The other rows. One that may be either a total or a label is refused."""
    unworded, above, block = _Tallies(), _Tallies(), _Tallies()
    for entry in entries:
        if not _statistic_named(entry):
            unworded.add(entry)
    name, gaps_within = "", False
    for before, entry, after in zip([None, *entries], entries, [*entries[1:], None], strict=False):
        after_gap = before is not None and entry.line > before.line + 1
        continues = entry.name in ("", name)
        goes_on = after is not None and after.name in ("", entry.name) and not _statistic_named(after)
        statistic = None if entry.name and (continues or goes_on) else _statistic_named(entry)
        verdict = _Verdict.KEEP
        if statistic:
            verdict = _judge_worded(entry, statistic, (block, above, unworded), last=bool(before and not after))
        if verdict is _Verdict.KEEP and continues:
            verdict = _judge_continuing(entry, block, above, after_gap and not gaps_within, last=after is None)
        elif verdict is _Verdict.KEEP:
            verdict = _judge_named(entry, above)
        if verdict is _Verdict.DOUBTFUL:
            remedy = "rename the design" if entry.name else "write its design's name in it"
            raise InputError(f"{entry.where} looks like a row of totals. Remove it or, if it is not, {remedy}.")
        if verdict is _Verdict.TOTAL:
            if not _says_total(entry):
                warnings.warn(f"{entry.where} sums up other rows, and was left out.", stacklevel=2)
            continue
        if not continues:
            name, block = entry.name, _Tallies()
        gaps_within |= continues and after_gap
        above.add(entry)
        block.add(entry)
        yield entry


def _judge_worded(entry: Entry, statistic: str, scopes: Sequence[_Tallies], last: bool) -> _Verdict:
    """A design may be called "total RNA" or "max", so the numbers must bear the word out."""
    if not entry.numbers or any(scope.give(entry, statistic, 1 if statistic == "sum" else 2) for scope in scopes):
        return _Verdict.TOTAL
    return _Verdict.DOUBTFUL if _says_total(entry) and (last or not entry.name) else _Verdict.KEEP


def _judge_continuing(entry: Entry, block: _Tallies, above: _Tallies, set_apart: bool, last: bool) -> _Verdict:
    """A row with no name, or with that of the design above, which is the `block`."""
    if block.give(entry, "sum"):
        # Labels at 1,000, 2,000 and 3,000 bp are ordinary, so one design's sums prove little without an empty row.
        if entry.name:
            return _Verdict.DOUBTFUL if set_apart else _Verdict.KEEP
        return _Verdict.TOTAL if set_apart else _Verdict.DOUBTFUL
    if above.give(entry, "sum"):
        return _Verdict.TOTAL if set_apart or not entry.name else _Verdict.DOUBTFUL
    if set_apart and last and not entry.name and (above.give(entry, "mean") or _outgrows(entry, above)):
        return _Verdict.DOUBTFUL
    return _Verdict.KEEP


def _judge_named(entry: Entry, above: _Tallies) -> _Verdict:
    """Under a name that is no known word for a total, the length must be a sum too, and must not be all there is."""
    length = above.get("length_bp", _Tally())
    summed = length.count > 1 and entry.numbers.get("length_bp", length.sum) == length.sum
    return (
        _Verdict.TOTAL if summed and set(entry.numbers) - {"length_bp"} and above.give(entry, "sum") else _Verdict.KEEP
    )


def _statistic_named(entry: Entry) -> str | None:
    """What a word in its name stands for or, if it has no name, a word in another cell."""
    words = re.findall(r"[^\W\d_]+", (entry.name or " ".join(entry.remarks)).casefold())
    return next((statistic for word in words for statistic, known in _WORDS.items() if known.fullmatch(word)), None)


def _says_total(entry: Entry) -> bool:
    return any(_WORDS["sum"].fullmatch(key_of(text)) for text in ([entry.name] if entry.name else entry.remarks))


def _outgrows(entry: Entry, above: _Tallies) -> bool:
    """Whether its size is far above any other, as is a sum that was typed in and not kept up to date."""
    return any(
        column.startswith("size") and above[column].count > 1 and value > 1.5 * above[column].max
        for column, value in entry.numbers.items()
        if column in above
    )
