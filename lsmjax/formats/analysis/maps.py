"""The map file: landmark embeddings and their places, in a .npz with no pickle."""

import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.errors import InputError
from lsmjax.formats import kinds
from lsmjax.formats.atomic import PathLike, atomic_file
from lsmjax.formats.checks import check_format
from lsmjax.formats.events import _load, _scalar
from lsmjax.formats.npy import write_members

FORMAT = 1
MOST_LANDMARKS = 100_000


class StoredMap(NamedTuple):
    """Embeddings with their places on the map, and the model whose embeddings they are."""

    landmarks: NDArray[np.float16]
    places: NDArray[np.float32]
    model_name: str
    model_sha256: str


def write_map(path: PathLike, stored: StoredMap) -> None:
    with atomic_file(path, kind=kinds.MAP) as draft, zipfile.ZipFile(draft, "w") as archive:
        write_members(archive, {"format": FORMAT, **stored._asdict()})


def read_map(path: PathLike) -> StoredMap:
    path, remedy = Path(path), "Give a map that `lsmjax analyze` saved."
    arrays, _ = _load(path)
    if missing := [key for key in ("format", *StoredMap._fields) if key not in arrays]:
        if "landmarks" not in arrays and ("current" in arrays or "format" not in arrays):
            raise InputError(f"{path} is not a map. {remedy}")
        check_format(path, _scalar(path, arrays, "format", FORMAT), FORMAT)
        raise InputError(f"{path} has no plain array {missing[0]!r}. {remedy}")
    check_format(path, _scalar(path, arrays, "format"), FORMAT)
    landmarks, places = arrays["landmarks"], arrays["places"]
    if landmarks.ndim != 2 or not 0 < len(landmarks) <= MOST_LANDMARKS or places.shape != (len(landmarks), 2):
        raise InputError(
            f"{path} has landmarks of shape {landmarks.shape} and places of shape {places.shape}, but a map has two "
            f"coordinates for each of 1 to {MOST_LANDMARKS:,} landmarks. {remedy}"
        )
    for key, largest in (("landmarks", 1.01), ("places", 1e6)):
        if arrays[key].dtype.kind != "f" or not (np.abs(arrays[key], dtype=float) <= largest).all():
            raise InputError(f"{path} is damaged: its {key} are not all numbers within ±{largest:g}. {remedy}")
    name, sha256 = (str(_scalar(path, arrays, key)) for key in ("model_name", "model_sha256"))
    return StoredMap(landmarks.astype(np.float16), places.astype(np.float32), name, sha256)
