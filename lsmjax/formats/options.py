"""What users tell a reader about a recording, and how they spell rates, times and units."""

import re
from dataclasses import dataclass
from math import isfinite

from lsmjax.errors import InputError
from lsmjax.process.keywords import naming_keywords

MAX_SAMPLE_RATE_HZ = 1e10
PA_PER_CURRENT_UNIT = {"fA": 1e-3, "pA": 1.0, "nA": 1e3, "uA": 1e6, "mA": 1e9, "A": 1e12}
S_PER_TIME_UNIT = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0}

_HZ_PER_PREFIX = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_PREFIX_WORDS = {"femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m", "µ": "u", "μ": "u"}
_NUMBER = r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+(?:e[+-]?\d+)?)"


def short_unit(text: str) -> str:
    unit = text.strip().lower()
    for word, prefix in _PREFIX_WORDS.items():
        unit = unit.replace(word, prefix)
    return unit


def current_unit(text: str) -> str | None:
    """The usual spelling of a unit of current ("PA" and "picoamps" give "pA"), or None for anything else."""
    unit = re.sub(r"amp(ere)?s?$", "a", short_unit(text))
    return next((known for known in PA_PER_CURRENT_UNIT if known.lower() == unit), None)


def is_volts(text: str) -> bool:
    return text.strip().lower() in ("v", "volt", "volts")


def time_unit(text: str) -> str | None:
    """The usual spelling of a unit of time, or None for anything else."""
    unit = re.sub(r"sec(ond)?s?$", "s", short_unit(text))
    unit = re.sub(r"^(min)(ute)?s?$|^(h)(ou)?rs?$", r"\1\3", unit)
    return unit if unit in S_PER_TIME_UNIT else None


def _plain_number(text: str) -> str:
    """Lower case, without spaces or thousands marks, and with a decimal point."""
    text = re.sub(r"[\s_']", "", text).lower()
    # Beside a prefix, "1,250 MHz" could mean either; it is left to be refused.
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(hz)?", text):
        return text.replace(",", "")
    return re.sub(r",(?!\d{3}(\D|$))", ".", text)


def parse_rate_hz(rate: str | float) -> float:
    """A sample rate as people write it: "10MHz", "250 kHz" or 250000."""
    match = re.fullmatch(_NUMBER + r"([kmg]?)(hz|sps|s/s)?", _plain_number(str(rate)))
    rate_hz = float(match[1]) * _HZ_PER_PREFIX[match[2]] if match else 0.0
    if not 0 < rate_hz <= MAX_SAMPLE_RATE_HZ:
        raise InputError(f"--sample-rate {rate!r} is not a rate above 0 and up to 10 GHz. Write 10MHz or 250000.")
    return rate_hz


def parse_time_s(time: str | float, flag: str) -> float:
    """A time from the start of a recording: 1.5, "1.5 s", "200ms" or "2min"."""
    match = re.fullmatch(_NUMBER + r"(\D*)", _plain_number(str(time)))
    unit = time_unit(match[2] or "s") if match else None
    if not match or not unit or not isfinite(float(match[1])):
        raise InputError(
            f"{flag} {time!r} is not a time from the start of the recording. Write 1.5 (seconds) or 200ms."
        )
    return float(match[1]) * S_PER_TIME_UNIT[unit]


def parse_level_pa(level: str | None) -> float | None:
    """A dsDNA level as people write it: "125pA", "0.125 nA" or "125". Its sign is only the voltage's."""
    if level is None:
        return None
    match = re.fullmatch(r"[-+]?" + _NUMBER + r"(\D*)", _plain_number(level))
    unit = current_unit(match[2] or "pA") if match else None
    if not match or not unit or not 0 < float(match[1]) < float("inf"):
        raise InputError(f"--level {level!r} is not a current above zero. Write 125pA or 0.125nA.")
    return float(match[1]) * PA_PER_CURRENT_UNIT[unit]


@dataclass(frozen=True, init=False)
class ReadOptions:
    """How to read recordings. The rate and unit come before a file's own, unless they fit other files read with it.

    Args:
        sample_rate_hz: A number, or text such as "250 kHz".
        unit: "pA", "nA" or "A".
        dtype: The values of raw binary, as NumPy spells them: "int16", ">f4".
        channel: One channel, by name or by position from 0. By default all are read.
        start_s: Skip what comes before: seconds, or text such as "200ms".
        stop_s: Skip what comes after.
    """

    sample_rate_hz: float | None
    unit: str | None
    dtype: str | None
    channel: str | None
    start_s: float | None
    stop_s: float | None

    @naming_keywords
    def __init__(
        self,
        sample_rate_hz: float | str | None = None,
        unit: str | None = None,
        dtype: str | None = None,
        channel: str | int | None = None,
        start_s: float | str | None = None,
        stop_s: float | str | None = None,
    ) -> None:
        if unit is not None and current_unit(unit) is None:
            raise InputError(f"--unit {unit!r} is not a unit of current. Use A, nA or pA.")
        vars(self).update(
            sample_rate_hz=None if sample_rate_hz is None else parse_rate_hz(sample_rate_hz),
            unit=None if unit is None else current_unit(unit),
            dtype=dtype,
            channel=None if channel is None else str(channel).strip(),
            start_s=None if start_s is None else parse_time_s(start_s, "--start"),
            stop_s=None if stop_s is None else parse_time_s(stop_s, "--stop"),
        )
        if self.stop_s is not None and self.stop_s <= (self.start_s or 0):
            raise InputError(
                f"--stop {self.stop_s:g} s is not after --start {self.start_s or 0:g} s. Give a later stop."
            )

    def unit_notes(self, source: object, stated: str) -> tuple[str, ...]:
        """What to say when a file states a unit, and these options give another.

        Args:
            source: The file's name.
            stated: The file's unit.
        """
        own = current_unit(stated)
        if not (stated and self.unit) or own == self.unit:
            return ()
        if own:
            return (f"{source} states its own unit, {own}, which was used in place of --unit.",)
        name, symbol = ("volts", "V") if is_volts(stated) else (stated, stated)
        return (f"{source} is in {name}. As --unit says, 1 {symbol} was taken as 1 {self.unit}.",)

    def require(self, source: object, rate_hz: float | None = None, unit: str | None = None) -> tuple[float, float]:
        """The rate and the picoamperes per stored unit: the file's own where it has them, else those given.

        Args:
            source: The file's name.
            rate_hz: The rate that the file states, if any.
            unit: The unit that the file states, if any.
        """
        rate_hz, unit = rate_hz or self.sample_rate_hz, unit or self.unit
        if rate_hz and unit:
            return rate_hz, PA_PER_CURRENT_UNIT[unit]
        missing = {"sample rate": "--sample-rate (such as 250kHz)"} if not rate_hz else {}
        missing |= {"unit of current": "--unit (A, nA or pA, for what a value of 1 stands for)"} if not unit else {}
        raise InputError(f"{source} does not state its {' or '.join(missing)}. Give {' and '.join(missing.values())}.")
