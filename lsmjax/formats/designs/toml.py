"""Designs as TOML."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lsmjax.errors import InputError
from lsmjax.formats.checks import check_format
from lsmjax.formats.designs.values import (
    LABEL_FIELDS,
    at,
    check_count,
    given_circular,
    given_label,
    given_length_bp,
    parse_states,
    plain,
)
from lsmjax.formats.tabular.text import key_of
from lsmjax.molecules.barcode import Design, Label

# Format 2 adds sites, and 3 rings. Designs are written in the first format that holds them, for older releases' sake.
FORMAT = 3

_KEY_ALIASES = {"designs": "design", "label": "labels", "centerbp": "centrebp"}
_REMARKS = ("title", "description", "note", "notes", "comment")


def to_toml(designs: Sequence[Design]) -> str:
    needed = max((3 if design.circular else 2 if design.sites else 1 for design in designs), default=1)
    parts = [f"format = {needed}\n"]
    for design in designs:
        head = f"{_pair('name', str(design.name))}\nlength_bp = {int(design.length_bp)}"
        head += "\ncircular = true" * design.circular
        body = "".join(f"\n  {{ {_inline(label)} }}," for label in design.labels) + ("\n" if design.labels else "")
        parts.append(f"[[design]]\n{head}\nlabels = [{body}]\n")
    return "\n".join(parts)


def _pair(key: str, text: str) -> str:
    import tomli_w

    return tomli_w.dumps({key: text}).rstrip("\n")


def _inline(label: Label) -> str:
    pairs = [f"centre_bp = {plain(label.centre_bp)}", f"size_bp = {plain(label.size_bp)}"]
    if label.states is None or label.amplitude != 1:
        pairs.append(f"amplitude = {float(label.amplitude)}")
    if label.site is not None:
        pairs.append(_pair("site", label.site))
    if label.states is not None:
        pairs.append(f"states = {list(label.states)}")
    return ", ".join(pairs)


def from_toml(path: Path, text: str) -> list[Design]:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct it there.") from error
    check_format(path, document.get("format", FORMAT), FORMAT)
    with at(str(path)):
        entries = _entries(_keys(document, ("format", "design")), "design")
    check_count(path, len(entries))
    designs: dict[str, Design] = {}
    for number, entry in enumerate(entries, start=1):
        with at(f"{path}, design {number}" + (f" ({entry['name']})" if "name" in entry else "")):
            design = _design(entry)
            if design.name in designs:
                raise InputError(f"the name {design.name!r} is repeated. Give each design its own.")
        designs[design.name] = design
    return list(designs.values())


def _design(entry: dict[str, Any]) -> Design:
    entry = _keys(entry, ("name", "length_bp", "circular", "labels"))
    name = _text(entry, "name") or ""
    labels = []
    for number, given in enumerate(_entries(entry, "labels"), start=1):
        with at(f"label {number}"):
            label = _keys(given, LABEL_FIELDS)
            centre_bp, size_bp, amplitude = (_number(label.get(key), key) for key in LABEL_FIELDS[:3])
            labels.append(given_label(centre_bp, size_bp, amplitude, _text(label, "site"), _states(label)))
    length_bp = given_length_bp(_number(entry.get("length_bp"), "length_bp"))
    return Design(name, length_bp, tuple(labels), given_circular(str(entry.get("circular", False))))


def _keys(entry: dict[str, Any], known: Sequence[str]) -> dict[str, Any]:
    """An unknown key is refused: passing over `lables` would turn a barcode into bare DNA."""
    names = {key_of(name): name for name in (*known, *_REMARKS)}
    found = {}
    for key, value in entry.items():
        name = names.get(_KEY_ALIASES.get(key_of(key), key_of(key)))
        if name is None or name in found:
            raise InputError(f"the key {key!r} is {'repeated' if name else 'not known'}. Use {', '.join(known)}.")
        found[name] = value
    return found


def _entries(entry: dict[str, Any], key: str) -> list[dict[str, Any]]:
    entries = entry.get(key, [])
    if not (isinstance(entries, list) and all(isinstance(item, dict) for item in entries)):
        example = "[[design]] above each design" if key == "design" else "labels = [{ centre_bp = 900, size_bp = 150 }]"
        raise InputError(f"{key} is not a list of tables. Write {example}.")
    return entries


def _text(entry: dict[str, Any], key: str) -> str | None:
    value = entry.get(key)
    if value is not None and type(value) not in (str, int):
        raise InputError(f"{key} is {value}. Write it as text, in quotation marks.")
    return None if value is None else str(value).strip()


def _number(value: Any, key: str) -> float | None:
    if value is not None and (type(value) not in (int, float) or abs(value) > 1e300):
        raise InputError(f"{key} is {value!r}. Write a plain number, with no quotation marks or unit.")
    return None if value is None else float(value)


def _states(label: dict[str, Any]) -> tuple[float, ...] | None:
    states = label.get("states")
    if isinstance(states, list):
        return tuple(_number(state, "one of the states") or 0.0 for state in states)
    if isinstance(states, str):
        return parse_states(states)
    if states is not None:
        raise InputError(f"states is {states!r}. List the amplitudes that the site can have, as in [0.4, 1, 1.9].")
    return None
