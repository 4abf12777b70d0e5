"""How users choose events: gates as they spell them, and tables of events such as the report saves."""

import os
from collections.abc import Iterable, Mapping
from math import inf, isnan
from typing import Any, TypeAlias

import pandas as pd

from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike
from lsmjax.formats.options import PA_PER_CURRENT_UNIT, S_PER_TIME_UNIT, current_unit, time_unit
from lsmjax.formats.tabular.tables import read_table, unguarded
from lsmjax.formats.tabular.text import decimal_mark, is_ambiguous, parse_number, split_unit
from lsmjax.signal.gating import Gates, Listed, spelt

Only: TypeAlias = PathLike | pd.DataFrame

_COLUMNS = {"dwell": "dwell_s", "depth": "depth_pa", "area": "area_pc"}
_EXAMPLES = "Write dwell=0.5ms:2ms, depth=100pA: or area=:1.5pC"
_KEYS = ("source", "channel", "index")


def parse_gates(given: Mapping[str, Any] | Iterable[str] | None) -> Gates:
    """From `{"dwell_s": (5e-4, None)}` or `["dwell=0.5ms:"]`. Gates on one quantity must all be passed."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = [given] if isinstance(given, str) else given or ()
        pairs = [(name, ends.split(":")) for name, _, ends in (text.partition("=") for text in texts)]
    gates: dict[str, tuple[float, float]] = {}
    for name, ends in pairs:
        if (column := _COLUMNS.get(key := str(name).strip().lower(), key)) not in _COLUMNS.values():
            raise InputError(f"--gate has {name!r}, which is not dwell, depth or area. {_EXAMPLES}.")
        if isinstance(ends, str) or not isinstance(ends, Iterable) or len(ends := list(ends)) != 2:
            raise InputError(f"--gate needs a lowest and a highest {name}, of which one may be empty. {_EXAMPLES}.")
        texts = ["" if end is None or end in (inf, -inf) else str(end).strip() for end in ends]
        unit = next((own for text in texts if (own := split_unit(text)[1])), "")  # 0.5:2ms
        low, high = (_quantity(x, unit, column) if x else end for x, end in zip(texts, (-inf, inf), strict=True))
        low, high = max(low, gates.get(column, (low,))[0]), min(high, gates.get(column, (high,))[-1])
        if not (low < high and any(texts)):
            raise InputError(f"--gate leaves no range of {name}. Give the lower end first. {_EXAMPLES}.")
        gates[column] = low, high
    return {key: (None if low == -inf else low, None if high == inf else high) for key, (low, high) in gates.items()}


def _quantity(text: str, other_unit: str, column: str) -> float:
    digits, unit = split_unit(text)
    unit = unit or other_unit
    scale = {
        "dwell_s": S_PER_TIME_UNIT.get(time_unit(unit or "s") or ""),
        "depth_pa": PA_PER_CURRENT_UNIT.get(current_unit(unit or "pA") or ""),
        "area_pc": {"": 1.0, "pc": 1.0, "fc": 1e-3, "nc": 1e3}.get(unit.lower()),
    }[column]
    unclear = "," in digits and is_ambiguous(digits)
    number = None if unclear else parse_number(digits, decimal_mark(digits) or ".")
    if number is None or scale is None or isnan(number) or number < 0:
        raise InputError(f"--gate has {text!r}, which is not a {column.split('_')[0]} of zero or more. {_EXAMPLES}.")
    return float(f"{number * scale:.12g}")


def read_listed(only: Only | None) -> Listed | None:
    """From a file or a DataFrame, with the columns `source`, `channel` and `index`."""
    if only is None:
        return None
    rows: list[tuple[Any, ...]]
    if isinstance(only, str | os.PathLike):
        table, name = read_table(only, _KEYS), os.fspath(only)
        rows = [(*(table.text(r, key) for key in _KEYS[:2]), table.number(r, "index", True)) for r in table.rows]
    elif isinstance(only, pd.DataFrame) and set(_KEYS) <= set(only.columns):
        name, columns = "the table given in Python", [only[key].tolist() for key in _KEYS]
        rows = [(_text(source), _text(channel), index) for source, channel, index in zip(*columns, strict=True)]
    else:
        raise InputError("--only takes a file or a DataFrame with the columns source, channel and index. Give one.")
    if not rows:
        raise InputError(f"There is no event in {name}. Select some before you save the list.")
    if odd := [index for *_, index in rows if not (isinstance(index, int | float) and float(index).is_integer())]:
        found = "an empty index" if odd[0] is None else f"the index {odd[0]!r}"
        raise InputError(f"There is {found} in {name}. Give each event's whole number from events.csv.")
    return Listed(name, frozenset((spelt(a), spelt(b), int(index)) for a, b, index in rows))


def _text(cell: Any) -> str:
    """pandas reads an empty name as NaN, and a channel such as 1 as a number."""
    return unguarded(cell) if isinstance(cell, str) else "" if cell is None or cell != cell else f"{cell:.15g}"
