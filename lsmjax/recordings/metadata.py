"""What a file says of its own rate, unit and scale, in attributes, variables or the lines above a table."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from math import isclose
from typing import NamedTuple

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.options import MAX_SAMPLE_RATE_HZ, current_unit, parse_rate_hz, parse_time_s
from lsmjax.formats.tabular.text import key_of, parse_number
from lsmjax.recordings.channel import Segment
from lsmjax.recordings.clock import Clock
from lsmjax.recordings.file import File

Attributes = dict[str, float | str]

# A bare number that gives a lower rate in hertz or seconds is more likely in kHz, ms or µs.
MIN_UNSTATED_RATE_HZ = 5000
# Names without their case and punctuation. The group, if any, is a unit.
_LABVIEW_INTERVAL = r"wfincrement|deltax"
_RATE = (
    r"(?:adc|acq|acquisition)?(?:samp(?:le|ling)?(?:rate|freq|frequency)|fs|sr|fsampl(?:e|ing)|rate)(?:in)?(|[km]?hz)"
)
_INTERVAL = r"(?:dt|si|interval|xincrement|(?:sampl(?:e|ing)|time|t)(?:interval|period|step))(?:in)?(|sec|[muμn]?s)"
_TIME_UNIT = r"wfxunitstring|(?:time|x)units?"
_UNIT = r"(?:current|data|y)?(?:units?|uom)|unitstring|niunitdescription|yunitlabel"
_RESOLUTION = r"currentresolution"  # Elements' scale. Its "Current multiplier" only spells the unit in amperes.
_SCALE = r"(?:current|data|y)?(?:scal(?:e|ing)|conversion|multiplier)(?:factor)?|([pnu]?a)per(?:count|bit|lsb)"
_SCALES_ANY_VALUES = ("conversion", "scale_factor")  # by the rules of NWB and netCDF
_OFFSET = r"(?:add|current|y)?offset"
LENGTH = r"(?:n|num|numberof|valid|total)(?:samples|points)|samplecount"


class Rate(NamedTuple):
    """`hz` is None if `entry` is not plainly a rate. A short name such as `dt` may mean something else."""

    hz: float | None = None
    entry: str = ""
    guessed: bool = False


class Metadata:
    """The attributes that bear on one signal, from the nearest (its own) to the furthest (the whole file's)."""

    def __init__(self, file: File, levels: Sequence[Attributes]) -> None:
        self._file, self._levels = file, levels

    def _find(self, pattern: str, levels: Sequence[Attributes] = ()) -> Iterator[tuple[str, float | str, str]]:
        """The name and value of each attribute whose name fits, and the unit within that name."""
        for attributes in levels or self._levels:
            for name, value in attributes.items():
                if value != "" and (match := _match(pattern, name)):
                    yield name, value, next(iter(match.groups("")), "")

    def _text(self, pattern: str) -> str:
        return next((value.strip() for _, value, _ in self._find(pattern) if isinstance(value, str)), "")

    def unit(self) -> str:
        return next((unit for *_, unit in self._find(_SCALE) if unit), "") or self._text(_UNIT)

    def count(self, pattern: str) -> int | None:
        values = (value for _, value, _ in self._find(pattern) if isinstance(value, float))
        return next((int(value) for value in values if value.is_integer() and value >= 0), None)

    def rate(self) -> Rate:
        """The nearest rate or interval that can be understood."""
        unclear = Rate()
        for level in self._levels:
            for pattern in (_LABVIEW_INTERVAL, _RATE, _INTERVAL):
                for name, value, unit in self._find(pattern, [level]):
                    guessed = not (unit or pattern == _LABVIEW_INTERVAL or "samp" in key_of(name))
                    unit = unit or self._text(f"{key_of(name)}units?") or self._text(_TIME_UNIT) * (pattern != _RATE)
                    if pattern == _LABVIEW_INTERVAL and (unit := unit or "s") == "s" and _number(value) in (0, 1):
                        continue  # LabVIEW writes 1 where it was told no interval, and 0 for one too short to print.
                    text = f"{value} {unit}".strip() if re.search(r"[\d.]$", str(value)) else str(value)
                    with suppress(InputError, ZeroDivisionError):
                        hz = parse_rate_hz(text) if pattern == _RATE else 1 / parse_time_s(text, name)
                        if (text[-1].isalpha() or hz >= MIN_UNSTATED_RATE_HZ) and hz <= MAX_SAMPLE_RATE_HZ:
                            return Rate(float(f"{hz:.12g}"), f"{name} = {text}", guessed)
                    unclear = unclear if unclear.entry else Rate(None, f"{name} = {text}")
        return unclear

    def calibrate(self, rate: Rate, clock: Clock | None, unit: str, name: str) -> tuple[float, float]:
        """The rate and the picoamperes per unit of the signal `name`. Times with a unit come before a stated rate."""
        file, timed_hz = self._file, clock and clock.rate_hz
        given = file.options.sample_rate_hz
        if clock and timed_hz and clock.unit and not isclose(timed_hz, rate.hz or 0, rel_tol=1e-3):
            if rate.hz:
                file.notes["rate"] = f"{file.path} states {rate.entry}, but its times give {timed_hz:,.0f} Hz."
            rate = Rate(timed_hz)
        elif timed_hz and not (rate.hz or given):
            if timed_hz < MIN_UNSTATED_RATE_HZ:
                raise InputError(
                    f"{file.path} does not state the unit of its times. Give --sample-rate, or title them 'Time (ms)'."
                )
            rate = Rate(timed_hz)
            file.notes["rate"] = (
                f"{file.path}: its times have no unit. As seconds they give {timed_hz:,.0f} Hz; "
                "if not, give --sample-rate."
            )
        elif rate.entry and not rate.hz:
            doubt = f"{file.path} states {rate.entry}, which is not plainly a rate or an interval."
            if not given:
                raise InputError(f"{doubt} Give --sample-rate.")
            file.notes["rate"] = f"{doubt} --sample-rate was used."
        # "Current A" may stand beside "Current B".
        by_name = unit == "A" and not self.unit() and re.search(r"[ _][aA]$", name)
        return file.calibrate(rate.hz, unit, rate.entry * rate.guessed, f"the name {name!r}" if by_name else "")

    def scaling(self, signal: Segment, unit: str, is_scaled: bool = False) -> tuple[float, float]:
        """The scale and offset that take stored values to their unit. Values that are already in it keep theirs."""
        scales = [*self._find(_RESOLUTION)] or [*self._find(_SCALE)]
        offsets, gains = [*self._find(_OFFSET)], [*self._find(".*gain")]
        scale, offset = ((_number(found[0][1]) or 0.0) if found else 0.0 for found in (scales, offsets))
        name = scales[0][0] if scales else ""
        in_unit = bool(current_unit(unit)) and name not in _SCALES_ANY_VALUES
        if scale and not is_scaled and not _is_scaled(signal, scale, offset, in_unit):
            self._file.guesses.append(f"the stored values were multiplied by {name}")
            scales, offsets = scales[1:], offsets[bool(offset) :]
        else:
            scale, offset = 1.0, 0.0
        # Whether a gain multiplies or divides, and what an offset without a scale counts, differs from lab to lab.
        unused = [name for name, value, _ in scales + gains if _number(value) != 1]
        if unused := unused + [name for name, value, _ in offsets if _number(value) != 0]:
            self._file.notes["scale"] = (
                f"{self._file.path} states {' and '.join(unused)}, which was not applied. Check the current with info."
            )
        return scale, offset


@np.errstate(all="ignore")
def _is_scaled(signal: Segment, scale: float, offset: float, in_unit: bool) -> bool:
    """A converter's counts are whole numbers. Other values are scaled if they have a unit, or step by the scale."""
    values = signal.first(4096)
    counts = (values - offset) / scale
    on_steps = np.all((np.abs(counts - counts.round()) < 0.02) & (np.abs(counts) < 1 << 24))
    return bool((values % 1).any() and (in_unit or on_steps))


@lru_cache(4096)
def _match(pattern: str, name: str) -> re.Match[str] | None:
    return re.fullmatch(pattern, key_of(name))


def _number(value: float | str) -> float | None:
    return parse_number(value) if isinstance(value, str) else value


def scalar(value: object) -> float | str | None:
    """One number or one text, however it is wrapped."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        # The shortest decimal that gives a float32 is what its writer meant.
        value = float(str(value.ravel()[0])) if value.dtype.kind == "f" else value.item()
    if isinstance(value, bytes):
        value = value.decode("utf-8" if b"\xc2" in value or b"\xce" in value else "latin-1", "replace")
    if isinstance(value, str):
        return value.strip("\0 ")
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None
