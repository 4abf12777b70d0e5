"""How far apart two designs are as molecules, with no encoder: the labels to add, drop or alter."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lsmjax.molecules.barcode import Design

# What counts as much as one missing label. Speed fluctuations shift a label by about a third of this share of the
# length, and change its area and the molecule's apparent length by about a third of these logarithms.
_SHIFT = 0.09
_LOG_AREA = 0.9
_LOG_LENGTH = 0.3


def edit_distances(rows: Sequence[Design], columns: Sequence[Design]) -> NDArray[np.float32]:
    """For each pair, the cheapest way to turn one into the other, read in either direction. One label costs 1."""
    distances = np.empty((len(rows), len(columns)), np.float32)
    for across, theirs in _by_count(columns):
        backward = theirs[:, ::-1] * np.array([-1, 1], np.float32)
        for down, ours in _by_count(rows):
            distances[np.ix_(down, across)] = np.minimum(_align(ours, theirs), _align(ours, backward))
    lengths = (np.log([design.length_bp for design in side], dtype=np.float32) for side in (rows, columns))
    distances += (np.subtract.outer(*lengths) / _LOG_LENGTH) ** 2
    return distances


def _by_count(designs: Sequence[Design]) -> list[tuple[NDArray[np.intp], NDArray[np.float32]]]:
    """For each number of labels: which designs have it, and their labels' scaled places and areas."""
    counts = np.array([len(design.labels) for design in designs])
    groups = []
    for count in np.unique(counts):
        members = np.flatnonzero(counts == count)
        labels = [
            (label.centre_bp / designs[row].length_bp, label.size_bp * label.amplitude / designs[row].length_bp)
            for row in members.tolist()
            for label in designs[row].labels
        ]
        place, area = np.reshape(labels, (len(members), count, 2)).transpose(2, 0, 1)
        groups.append((members, np.stack([(place - 0.5) / _SHIFT, np.log(area) / _LOG_AREA], -1, dtype=np.float32)))
    return groups


def _align(ours: NDArray[np.float32], theirs: NDArray[np.float32]) -> NDArray[np.float32]:
    """Levenshtein's recurrence, for every pair at once."""
    shape = (len(ours), len(theirs))
    previous = [np.full(shape, dropped, np.float32) for dropped in range(theirs.shape[1] + 1)]
    for place, area in ours.transpose(1, 2, 0)[..., None]:
        current = [previous[0] + 1]
        for column, (other_place, other_area) in enumerate(theirs.transpose(1, 2, 0)):
            altered = previous[column] + (place - other_place) ** 2 + (area - other_area) ** 2
            current.append(np.minimum(altered, np.minimum(previous[column + 1], current[-1]) + 1))
        previous = current
    return previous[-1]
