"""What a file says of its own rate, unit and scale, in attributes, variables or the lines above a table."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.errors import InputError
from lsmjax.formats.options import (
    MAX_SAMPLE_RATE_HZ,
    S_PER_TIME_UNIT,
    current_unit,
    parse_rate_hz,
    parse_time_s,
)
from lsmjax.formats.tabular.text import key_of, parse_number
from lsmjax.recordings.channel import File

Facts = dict[str, float | str]

# A bare number that gives a lower rate in hertz or seconds is more likely in kHz, ms or µs.
MIN_UNSTATED_RATE_HZ = 5000
_RATE = (
    r"(?:adc|acq|acquisition)?(?:samp(?:le|ling)?(?:rate|freq|frequency)|fs|sr|fsampl(?:e|ing)|rate)(?:in)?(|[km]?hz)"
)
_INTERVAL = r"(?:dt|si|(?:wf|x)increment|(?:sampl(?:e|ing)|time|t)(?:interval|period|step))(?:in)?(|sec|[muμn]?s)"
_TIME_UNIT = r"wfxunitstring|(?:time|x)units?"
_UNIT = r"(?:current|data|y)?units?|unitstring|niunitdescription"
_SCALE = r"(?:current|data|y)?(?:scal(?:e|ing)|conversion|multiplier)(?:factor)?|([pnu]?a)per(?:count|bit|lsb)"
_OFFSET = r"(?:add|current|y)?offset"
_LENGTH = r"(?:n|num|numberof|valid|total)(?:samples|points)|samplecount"


class Stated(NamedTuple):
    """Picoamperes are the stored values times `pa_per_count`, plus `offset_pa`. `notes` say what was not taken."""

    pa_per_count: float
    offset_pa: float
    notes: tuple[str, ...]


class Statements:
    """The facts about one signal, from the nearest (its own attributes) to the furthest (the whole file's)."""

    def __init__(self, file: File, levels: Sequence[Facts]) -> None:
        self._file, self._levels = file, levels

    def _find(self, pattern: str) -> Iterator[tuple[str, float | str, str]]:
        """The name and value of each fact whose name fits, and the unit within that name."""
        for facts in self._levels:
            for name, value in facts.items():
                if value != "" and (match := _match(pattern, name)):
                    yield name, value, next(iter(match.groups("")), "")

    def _text(self, pattern: str) -> str:
        return next((value.strip() for _, value, _ in self._find(pattern) if isinstance(value, str)), "")

    def unit(self) -> str:
        return next((unit for *_, unit in self._find(_SCALE) if unit), "") or self._text(_UNIT)

    def samples(self) -> int | None:
        counts = (value for _, value, _ in self._find(_LENGTH) if isinstance(value, float) and value.is_integer())
        return next((int(count) for count in counts if count > 0), None)

    def rate_hz(self, notes: list[str]) -> float | None:
        """The stated rate. A statement that cannot be understood is refused, unless --sample-rate replaces it."""
        unclear = []
        for pattern in (_RATE, _INTERVAL):
            for name, value, unit in self._find(pattern):
                unit = unit or self._text(f"{key_of(name)}units?") or self._text(_TIME_UNIT) * (pattern == _INTERVAL)
                if name == "wf_increment" and (unit := unit or "s") == "s" and value == 1:
                    continue  # LabVIEW writes 1 where it was told no interval.
                text = f"{value} {unit}".strip() if re.search(r"[\d.]$", str(value)) else str(value)
                with suppress(InputError, ZeroDivisionError):
                    rate_hz = parse_rate_hz(text) if pattern == _RATE else 1 / parse_time_s(text, name)
                    if (text[-1].isalpha() or rate_hz >= MIN_UNSTATED_RATE_HZ) and rate_hz <= MAX_SAMPLE_RATE_HZ:
                        return float(f"{rate_hz:.12g}")
                unclear.append(f"{self._file.path} states {name} = {text}, which is not plainly a rate or an interval")
        if unclear and not self._file.options.sample_rate_hz:
            raise InputError(f"{unclear[0]}. Give --sample-rate.")
        notes += [f"{text}. --sample-rate was used." for text in unclear[:1]]
        return None

    def scaling(self, unit: str, is_scaled: bool = False) -> Stated:
        """`unit` is the stated one, if any. For one that is not of current, such as volts, --unit speaks."""
        path, options = self._file.path, self._file.options
        pa_per_unit = options.require(path, 1.0, current_unit(unit))[1]
        scales, offsets, gains = ([found[:2] for found in self._find(name)] for name in (_SCALE, _OFFSET, ".*gain"))
        # Whether a gain multiplies or divides, and what an offset without a scale counts, differs from lab to lab.
        scale = _number(scales.pop(0)[1]) if scales and _number(scales[0][1]) and not is_scaled else None
        offset = _number(offsets.pop(0)[1]) if scale and offsets and _number(offsets[0][1]) else None
        unused = [name for name, value in scales + gains if _number(value) != 1]
        unused += [name for name, value in offsets if _number(value) != 0]
        notes = options.unit_notes(path, unit)
        if unused:
            notes += (f"{path} states {' and '.join(unused)}, which was not applied. Check the current with info.",)
        return Stated((scale or 1) * pa_per_unit, (offset or 0) * pa_per_unit, notes)


@lru_cache(4096)
def _match(pattern: str, name: str) -> re.Match[str] | None:
    return re.fullmatch(pattern, key_of(name))


def _number(value: float | str) -> float | None:
    return parse_number(value) if isinstance(value, str) else value


def fact(value: object) -> float | str | None:
    """One number or one text, however it is wrapped."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        # The shortest decimal that gives a float32 is what its writer meant.
        value = float(str(value.ravel()[0])) if value.dtype.kind == "f" else value.item()
    if isinstance(value, bytes):
        value = value.decode("utf-8" if b"\xc2" in value or b"\xce" in value else "latin-1", "replace")
    if isinstance(value, str):
        return value.strip("\0 ")
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None


class Clock:
    """The mean step of a series of times, and the places where it jumps."""

    def __init__(self) -> None:
        self.latest = np.empty(0)
        self.steps, self.span, self.usual = 0, 0.0, 0.0

    def jumps(self, times: NDArray[np.float64]) -> NDArray[np.bool_]:
        steps = np.diff(np.concatenate([self.latest, times]))
        # Times are rounded, so steps vary and may be zero. A jump is well beyond nearly all of them.
        if (steps > 0).sum() > (100 if self.usual else 0):
            self.usual = float(np.percentile(steps[steps > 0], 98, method="lower"))
        steady = (steps >= 0) & (steps <= 1.5 * self.usual)
        self.steps, self.span = self.steps + int(steady.sum()), self.span + float(steps[steady].sum())
        self.latest = times[-1:] if len(times) else self.latest
        return np.concatenate([np.zeros(len(times) - len(steps), bool), ~steady])

    def rate_hz(self, file: File, unit: str | None, notes: list[str]) -> float | None:
        """The rate that times in `unit` give, or None to leave it to --sample-rate."""
        if not self.span > 0 or (file.options.sample_rate_hz and not unit):
            return None
        rate_hz = float(f"{self.steps / self.span / S_PER_TIME_UNIT[unit or 's']:.9g}")
        if not unit:
            if rate_hz < MIN_UNSTATED_RATE_HZ:
                raise InputError(
                    f"{file.path} does not state the unit of its times. Give --sample-rate, or title them 'Time (ms)'."
                )
            notes.append(
                f"{file.path}: its times have no unit. As seconds they give {rate_hz:,.0f} Hz; "
                "if not, give --sample-rate."
            )
        return rate_hz
