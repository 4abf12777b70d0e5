"""Proposing molecules: the typical event of each dense spot of the latent space, copied as it was seen."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.discovery.mixture import Run, select
from lsmjax.analysis.discovery.molecule import LABEL, Molecule
from lsmjax.analysis.discovery.places import lengths_bp, places
from lsmjax.analysis.discovery.refinement import label_like
from lsmjax.analysis.latent.neighbours import Vectors
from lsmjax.decoding.pore_fit import contour

_NEIGHBOURS = 3
# The encoder cannot see a molecule's length. Lengths that differ by a factor of e count as this cosine distance.
_LENGTH_DISTANCE = 1.0
_MOST_LABELS = 48
_FEWEST_TO_SPLIT, _CLEAR_VALLEY = 40, 2.0  # events, and SDs of a count


def propose(runs: Sequence[Run], both_ways: Vectors, most: int) -> list[Molecule]:
    """`both_ways` has the events' embeddings, and their mirror images.

    A dense spot is an event with near neighbours, far from any event whose neighbours are nearer (Rodriguez and Laio).
    """
    rows = np.flatnonzero(np.concatenate([run.seen.single_file for run in runs]))
    if len(rows) < 2:
        return []
    log_length = np.log(np.concatenate([lengths_bp(run.seen, run.pore) for run in runs])[rows], dtype=np.float32)
    distance = 1 - (both_ways[:, rows] @ both_ways[0, rows].T).max(axis=0)
    distance += _LENGTH_DISTANCE * (log_length[:, None] - log_length) ** 2
    rank = min(_NEIGHBOURS, len(rows) - 1)
    radius = np.partition(distance, rank, axis=1)[:, : rank + 1].mean(axis=1) + 0.02
    apart = np.where(radius < radius[:, None], distance, 2).min(axis=1)
    return [_copied(runs, int(row)) for row in rows[np.argsort(-apart / radius, kind="stable")[:most]]]


def with_a_label_less(molecules: Sequence[Molecule], members: np.ndarray, loss: float) -> list[Molecule]:
    """Each molecule without a label that its events lack more often than the usual `loss`, the most lacked first."""
    lacking = [
        (count * (1 - label["occupancy"] - 2 * loss), Molecule(molecule.length_bp, np.delete(molecule.labels, slot)))
        for molecule, count in zip(molecules, members, strict=True)
        for slot, label in enumerate(molecule.labels)
        if not label["site"]
    ]
    return [molecule for excess, molecule in sorted(lacking, key=lambda pair: -pair[0]) if excess > _NEIGHBOURS]


def by_label_size(molecule: Molecule, peaks: NDArray[Any]) -> list[Molecule]:
    """Two molecules in its place, if the sizes of its events' labels have two peaks with a valley between them.

    One pore shows a molecule's labels wider in some events than in others, so a better fit alone would prove nothing.
    """
    peaks = peaks[peaks["label"] >= 0]
    excess = peaks["width"] - np.log(molecule.labels["size_bp"][peaks["label"]])
    weight, total = (np.bincount(peaks["event"], peaks["weight"] * part) for part in (1, excess))
    if (telling := weight > 0.6 * len(molecule.labels)).sum() < _FEWEST_TO_SPLIT:
        return [molecule]
    sizes = np.sort(total[telling] / weight[telling])
    below = np.arange(1, len(sizes))
    cut = below[np.argmax(np.cumsum(sizes - sizes.mean())[:-1] ** 2 / (below * below[::-1]))]  # Otsu's
    low, high = np.median(sizes[:cut]), np.median(sizes[cut:])
    *tops, valley = (int(np.sum(np.abs(sizes - size) < (high - low) / 6)) for size in (low, high, (low + high) / 2))
    if min(tops) - valley <= _CLEAR_VALLEY * np.sqrt(min(tops) + valley):
        return [molecule]
    return [molecule.scaled(np.exp(size))._replace(length_bp=molecule.length_bp) for size in (low, high)]


def _copied(runs: Sequence[Run], event: int) -> Molecule:
    ((seen, pore, _),) = select(runs, np.array([event]))
    length_bp, clear = float(lengths_bp(seen, pore)[0]), np.flatnonzero(seen.clear)[:_MOST_LABELS]
    peaks, labels = seen.peaks[clear], np.zeros(len(clear), LABEL)
    width_bp = np.exp(peaks["log_width"]) * length_bp / contour(seen, pore)
    labels["size_bp"], labels["amplitude"] = label_like(np.exp(peaks["log_height"]), width_bp, pore)
    labels["place"], labels["occupancy"] = places(seen, pore)[clear], 1
    return Molecule(length_bp, labels, event)
