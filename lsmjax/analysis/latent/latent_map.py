"""A two-dimensional map of the latent space, by UMAP. It is kept as landmarks, so drawing on it needs no UMAP."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.latent.layout import layout
from lsmjax.analysis.latent.neighbours import Vectors, at_most, nearest, unit, usable_rows
from lsmjax.errors import InputError
from lsmjax.formats.analysis.maps import StoredMap, read_map, write_map
from lsmjax.formats.atomic import PathLike
from lsmjax.models.weights import shipped_name

FEWEST_EVENTS = 20
MOST_LANDMARKS = 3000

_PLACING_NEIGHBOURS = 5
# Landmarks further than this from an event's nearest, as a share of the map's width, are on another island.
_SAME_ISLAND = 0.08


@dataclass(frozen=True, eq=False)
class LatentMap:
    """Embeddings with their places on the map, and the model whose embeddings they are."""

    landmarks: NDArray[np.float16]
    places: NDArray[np.float32]
    model_name: str = ""
    model_sha256: str = ""

    @classmethod
    def load(cls, path: PathLike, model_sha256: str | None = None) -> "LatentMap":
        """A saved map. It is refused if it is not of the model with this checksum."""
        stored = read_map(path)
        if model_sha256 and stored.model_sha256 not in ("", model_sha256):
            name = shipped_name(stored.model_sha256) or stored.model_name
            raise InputError(
                f"{path} was drawn with another model, {name!r} (sha256 {stored.model_sha256[:8]}, not "
                f"{model_sha256[:8]}). Give that one as --model, or draw a new map."
            )
        return cls(*stored)

    def save(self, path: PathLike) -> None:
        write_map(path, StoredMap(self.landmarks, self.places, self.model_name, self.model_sha256))

    def place(self, embeddings: Vectors) -> NDArray[np.float32]:
        """(events, 2) places, each among its nearest landmarks. A row of NaN stays NaN.

        A molecule that the map has never seen lands beside the most similar one that it has.
        """
        if embeddings.shape[1] != self.landmarks.shape[1]:
            raise InputError(
                f"The map is of embeddings of size {self.landmarks.shape[1]}, but these have size "
                f"{embeddings.shape[1]}. Use the model that it was drawn with, or draw a new map."
            )
        places = np.full((len(embeddings), 2), np.nan, np.float32)
        rows = usable_rows(embeddings)
        index, distance = nearest(embeddings[rows], unit(self.landmarks.astype(np.float32)), _PLACING_NEIGHBOURS)
        around = self.places[index]
        together = np.linalg.norm(around - around[:, :1], axis=2) <= _SAME_ISLAND * np.ptp(self.places, axis=0).max()
        weights = together / (distance + 1e-5) ** 2
        places[rows] = (weights[..., None] * around).sum(axis=1) / weights.sum(axis=1, keepdims=True)
        return places


def fit_map(
    embeddings: Vectors,
    *,
    keep: NDArray[np.bool_] | None = None,
    model_name: str = "",
    model_sha256: str = "",
    seed: int = 0,
) -> LatentMap | None:
    """A map of up to 3,000 of the events, or None if fewer than 20 are usable.

    `keep` marks events that sampling must not lose, such as those of a rare variant.
    """
    rows = usable_rows(embeddings)
    if len(rows) < FEWEST_EVENTS:
        return None
    kept = np.zeros(len(rows), bool) if keep is None else keep[rows]
    first = at_most(rows[kept], max(MOST_LANDMARKS // 10, MOST_LANDMARKS * int(kept.sum()) // len(rows)), seed)
    landmarks = embeddings[np.union1d(first, at_most(rows[~kept], MOST_LANDMARKS - len(first), seed))]
    return LatentMap(landmarks.astype(np.float16), layout(1 - landmarks @ landmarks.T, seed), model_name, model_sha256)
