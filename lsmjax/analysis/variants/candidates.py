"""The dense spots among some events, and the cell of the latent space that belongs to each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.latent.neighbours import Mirror, Vectors, at_most, cosines, nearest, turned_toward, unit
from lsmjax.models.encoder.distances import Distances

_ANCHORS = 384
# A group is outlying if it lies far from all but this share of the events.
_BULK_SHARE = 0.03
_OUTLIERS, _ORDINARY = 2000, 1500
_PEAK_NEIGHBOURS = 6
_MOST_CENTRES = 200


@dataclass(frozen=True, eq=False)
class Cells:
    """The latent space shared out among the centres of dense spots, large and small."""

    centres: Vectors
    outlying: NDArray[np.float32]  # each centre's distance from the bulk of the events
    cell: NDArray[np.intp]  # each event's nearest centre
    distance: NDArray[np.float32]  # to that centre
    ambiguity: NDArray[np.float32]  # that distance over the distance to the next centre


def find_cells(pooled: Vectors, clear: NDArray[np.bool_], mirror: Mirror, far: Distances, seed: int) -> Cells:
    """Centres are sought among the most outlying events, so that a few in a million are not lost by sampling."""
    everything = np.arange(len(pooled))
    anchors = pooled[at_most(everything, _ANCHORS, seed)]
    outlying = _from_bulk(pooled, anchors, mirror)
    rows = np.union1d(np.argsort(-outlying, kind="stable")[:_OUTLIERS], at_most(everything, _ORDINARY, seed + 1))
    centres = _peaks(pooled[rows], clear[rows], mirror, far)
    for _ in range(3):
        centres = _recentred(centres, pooled[rows[clear[rows]]], mirror, far)
    return Cells(centres, _from_bulk(centres, anchors, mirror), *placed(pooled, centres, mirror))


def placed(embeddings: Vectors, centres: Vectors, mirror: Mirror) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each event's `cell`, `distance` and `ambiguity`."""
    index, distance = nearest(embeddings, centres, 2, mirror)
    ambiguity = distance[:, 0] / (distance[:, 1] + 1e-6) if len(centres) > 1 else np.zeros(len(index), np.float32)
    return index[:, 0], distance[:, 0], ambiguity


def _from_bulk(embeddings: Vectors, anchors: Vectors, mirror: Mirror) -> NDArray[np.float32]:
    rank = 1 + int(_BULK_SHARE * len(anchors))
    parts = cosines(embeddings, anchors, mirror)
    return np.concatenate([1 - np.partition(part, -rank, axis=1)[:, -rank] for part in parts])


def _peaks(points: Vectors, clear: NDArray[np.bool_], mirror: Mirror, far: Distances) -> Vectors:
    """The clear events that lie in a denser spot than all their clear neighbours, each averaged with its neighbours."""
    index, distance = nearest(points, points, _PEAK_NEIGHBOURS + 1, mirror)
    radius = np.where(clear, distance[:, -1], np.inf)
    peaks = np.flatnonzero(clear & (radius <= radius[index].min(axis=1)))
    peaks = peaks[np.argsort(radius[peaks], kind="stable")]
    centres = unit(np.stack([turned_toward(points[index[peak]], points[peak], mirror).mean(axis=0) for peak in peaks]))
    return _spaced(centres, np.maximum(radius[peaks], far.resolution), mirror)[:_MOST_CENTRES]


def _recentred(centres: Vectors, points: Vectors, mirror: Mirror, far: Distances) -> Vectors:
    """Each centre moved to the middle of the nearer half of its cell, which strays cannot drag."""
    index, distance = (column[:, 0] for column in nearest(points, centres, 1, mirror))
    moved = []
    for number in np.unique(index):
        rows = np.flatnonzero(index == number)
        rows = rows[distance[rows] <= min(np.quantile(distance[rows], 0.5), max(far.reach, distance[rows].min()))]
        both = np.concatenate([centres[number : number + 1], turned_toward(points[rows], centres[number], mirror)])
        moved.append((-len(rows), number, unit(both.mean(axis=0))))
    return _spaced(np.stack([centre for *_, centre in sorted(moved)]), np.full(len(moved), far.resolution), mirror)


def _spaced(centres: Vectors, room: NDArray[np.floating], mirror: Mirror) -> Vectors:
    """The centres that have no earlier one within their `room`."""
    distance = 1 - np.concatenate(list(cosines(centres, centres, mirror)))
    kept: list[int] = []
    for number in range(len(centres)):
        if (distance[number, kept] > room[number]).all():
            kept.append(number)
    return centres[kept]
