"""Trained models on disk: a folder with plain arrays and a JSON card, so that they outlive library versions."""

import hashlib
import io
import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from lsmjax.errors import InputError

FORMAT = 1
SHIPPED = Path(__file__).parent / "shipped"
CARD, WEIGHTS = "model.json", "weights.npz"

Section = TypeVar("Section", bound=BaseModel)


@dataclass(frozen=True)
class Stored:
    folder: Path
    card: dict[str, Any]  # kind, name, sha256, architecture, preprocessing, training, steps
    arrays: dict[str, np.ndarray]

    def array(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        """One parameter as float32, if it is as the architecture needs it."""
        array = self.arrays.get(name)
        if array is None or array.shape != shape or array.dtype.kind != "f" or not np.isfinite(array).all():
            raise InputError(
                f"{self.folder / WEIGHTS}: {name!r} is missing, not finite, or does not fit the "
                f"architecture in {CARD}. Copy the whole folder again."
            )
        return array.astype(np.float32, copy=False)


def save(folder: Path, card: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    packed = io.BytesIO()
    # NumPy gives every entry a fixed date, so the same weights have the same hash.
    np.savez(packed, allow_pickle=False, **dict(sorted(arrays.items())))
    card = {"format": FORMAT, **card, "sha256": hashlib.sha256(packed.getvalue()).hexdigest()}
    folder.mkdir(parents=True, exist_ok=True)
    contents = {WEIGHTS: packed.getvalue(), CARD: json.dumps(card, indent=1).encode() + b"\n"}
    for name, content in contents.items():
        (folder / f".{name}.partial").write_bytes(content)
    for name in contents:
        os.replace(folder / f".{name}.partial", folder / name)


def amend_card(folder: Path, **sections: object) -> None:
    """Add what was worked out from the weights. Saving other weights drops it again."""
    card = json.loads((folder / CARD).read_text(encoding="utf-8-sig")) | sections
    (folder / f".{CARD}.partial").write_bytes(json.dumps(card, indent=1).encode() + b"\n")
    os.replace(folder / f".{CARD}.partial", folder / CARD)


def load(model: str | Path | None, kind: str) -> Stored:
    """A shipped model by name (the default is named after its kind), or a folder that training wrote."""
    folder = _find(model, kind)
    remedy = "Copy the whole folder again, or leave out --model to use the shipped one."
    try:
        card = json.loads((folder / CARD).read_text(encoding="utf-8-sig"))
        packed = (folder / WEIGHTS).read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{folder}: the model's {CARD} or {WEIGHTS} cannot be read ({error}). {remedy}") from None
    for key in ("format", "kind", "name", "sha256", "architecture", "preprocessing"):
        if not isinstance(card, dict) or key not in card:
            raise InputError(f"{folder / CARD}: the key {key!r} is missing. {remedy}")
    if card["format"] != FORMAT:
        raise InputError(
            f"{folder / CARD}: format {card['format']} is not one that this version reads. Upgrade lsmjax."
        )
    if card["kind"] != kind:
        raise InputError(f"{folder}: this model is of kind {card['kind']!r}. Give one of kind {kind!r}.")
    if hashlib.sha256(packed).hexdigest() != card["sha256"]:
        raise InputError(f"{folder / WEIGHTS}: the file is damaged, since it does not match its sha256. {remedy}")
    try:
        with np.load(io.BytesIO(packed), allow_pickle=False) as archive:
            return Stored(folder, card, dict(archive))
    except (OSError, ValueError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{folder / WEIGHTS}: these are not plain arrays ({error}). {remedy}") from None


def shipped_name(sha256: str | None) -> str | None:
    """The name under which these weights ship now, if they do."""
    cards = sorted(SHIPPED.glob(f"*/{CARD}"))
    return next((card.parent.name for card in cards if json.loads(card.read_bytes())["sha256"] == sha256), None)


def card_section(stored: Stored, key: str, kind: type[Section]) -> Section:
    try:
        return kind.model_validate(stored.card[key])
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, (key, *problem["loc"])))
        raise InputError(f"{stored.folder / CARD}: {where}: {problem['msg']}. Copy the whole folder again.") from None


def _find(model: str | Path | None, kind: str) -> Path:
    name = kind if model is None or model == "default" else model
    shipped = sorted(path.name for path in SHIPPED.glob("*") if path.is_dir())
    if isinstance(name, str) and name in shipped:
        return SHIPPED / name
    path = Path(name)
    if path.name in (CARD, WEIGHTS) and path.is_file():
        return path.parent
    if not path.is_dir():
        raise InputError(f"{name}: there is no such model. Give a folder that `lsmjax train` wrote, or {kind!r}.")
    return path
