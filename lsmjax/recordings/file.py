"""A file that is being opened, and the order in which its rate and unit are believed."""

from collections.abc import Collection
from dataclasses import dataclass, field
from math import isclose
from pathlib import Path

from lsmjax.formats.options import ReadOptions, current_unit


@dataclass
class File:
    """What a reader is given. `source` is the file's name in results; `in_folder` says that nobody named it.

    A file that is `growing` is still being written, so its header may be out of date.
    """

    path: Path
    options: ReadOptions
    source: str = ""
    in_folder: bool = False
    growing: bool = False
    overruling: Collection[str] = ()  # the options that come before what this file states
    # What reading it showed: whether each option fits it, warnings by their subject, and what was guessed.
    fits: dict[str, bool] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    guesses: list[str] = field(default_factory=list)

    def head(self, size: int = 4096) -> bytes:
        with self.path.open("rb") as stream:
            return stream.read(size)

    def calibrate(
        self, rate_hz: float | None = None, unit: str = "", rate_from: str = "", unit_from: str = ""
    ) -> tuple[float, float]:
        """The rate and the picoamperes per unit: the option, or else what the file states, or else a guess.

        A value is a guess if `rate_from` or `unit_from` says where it came from. An option that is not `overruling`
        was given for other files, and does not replace what this one states.
        """
        options, own_unit = self.options, current_unit(unit)
        given_hz = options.sample_rate_hz
        if rate_hz and given_hz and isclose(rate_hz, given_hz, rel_tol=1e-3):
            given_hz = rate_hz  # which has more digits than people type
        if self._takes_option("--sample-rate", given_hz, rate_hz, f"a rate of {rate_hz or 0:,.0f} Hz", rate_from):
            rate_hz = None
        if self._takes_option("--unit", options.unit, own_unit, f"the unit {own_unit}", unit_from):
            own_unit = None
        if unit and options.unit and not current_unit(unit):
            self.notes[unit] = options.unit_notes(self.path, unit)[0]
        return options.require(self.path, rate_hz, own_unit)

    def _takes_option(self, flag: str, given: object, own: object, in_words: str, guessed_from: str) -> bool:
        if given and own and given != own:
            if guessed_from or flag in self.overruling:
                said = f"{guessed_from} suggests" if guessed_from else "it states"
                self.notes.setdefault(flag, f"{self.path}: {flag} was used, though {said} {in_words}.")
            else:
                self.notes.setdefault(flag, f"{self.path} states {in_words}, which was used in place of {flag}.")
                self.fits.setdefault(flag, False)
                return False
        if given:
            self.fits[flag] = True
        elif own and guessed_from:
            self.guesses.append(f"{in_words} was taken from {guessed_from}")
        return bool(given and given != own)
