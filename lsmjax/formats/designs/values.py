"""The values of a design, checked in the same way whichever form of file they come from."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from lsmjax.errors import InputError
from lsmjax.formats.tabular.text import parse_number
from lsmjax.molecules.barcode import Label

MAX_DESIGNS = 10_000
MAX_LENGTH_BP = 10_000_000
LABEL_FIELDS = ("centre_bp", "size_bp", "amplitude", "site", "states")
# With the words that spreadsheets in other languages write for true and false.
_RING = ("true", "yes", "y", "1", "1.0", "x", "circular", "ring", "wahr", "vrai", "verdadero", "vero", "ja", "oui")
_LINEAR = ("false", "no", "n", "0", "0.0", "linear", "falsch", "faux", "falso", "nein", "non")


@contextmanager
def at(where: str) -> Iterator[None]:
    """Say where in the file any fault lies."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def check_count(source: object, count: int) -> None:
    if count > MAX_DESIGNS:
        raise InputError(f"{source} holds more than the limit of {MAX_DESIGNS:,} designs. Keep the likely ones.")


def given_length_bp(value: float | None) -> int:
    if value is None:
        raise InputError("length_bp is missing. Give the molecule's length in base pairs.")
    if not (1 <= value <= MAX_LENGTH_BP and value.is_integer()):
        raise InputError(f"length_bp is {value:g}. Give a whole number of base pairs, from 1 to {MAX_LENGTH_BP:,}.")
    return int(value)


def given_circular(text: str) -> bool:
    if (word := text.strip().casefold()) not in _RING + _LINEAR:
        raise InputError(f"circular is {text[:40]!r}. Give true for a closed ring, or false.")
    return word in _RING


def given_label(
    centre_bp: float | None,
    size_bp: float | None,
    amplitude: float | None,
    site: str | None,
    states: tuple[float, ...] | None,
) -> Label:
    if centre_bp is None or size_bp is None:
        raise InputError(f"{'centre_bp' if centre_bp is None else 'size_bp'} is missing. Give it for each label.")
    for key, value in (("centre_bp", centre_bp), ("size_bp", size_bp)):
        if 0 < value < 1:
            raise InputError(
                f"{key} is {value:g}, which looks like a fraction of the molecule's length, or kbp. Give base pairs."
            )
    return Label(centre_bp, size_bp, 1.0 if amplitude is None else amplitude, site, states)


def parse_states(text: str) -> tuple[float, ...]:
    """Amplitudes between slashes or spaces. A comma is a decimal mark, unless a space follows it or points are used."""
    if re.match(r"\d{4}-\d\d-\d\d", text):
        raise InputError("states was turned into a date. Format its cell as text, or write decimals, as in 1.0 / 2.0.")
    parts = re.split(r",?[\s/;|]+" + "|," * ("." in text), text.strip("[]() '"))
    states = [parse_number(part, "," if "," in part else ".") for part in parts if part]
    if None in states:
        raise InputError(f"states is {text[:40]!r}. List amplitudes between slashes, as in 0.4 / 1 / 1.9.")
    return tuple(state for state in states if state is not None)


def plain(value_bp: float) -> float:
    """A whole number without its decimal point."""
    return int(value_bp) if float(value_bp).is_integer() else float(value_bp)
