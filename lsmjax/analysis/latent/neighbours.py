"""Searching among embeddings, in time that grows only in proportion to their number."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

Vectors = NDArray[np.float32]
# From embeddings to those of the same molecules entering by their other ends.
Mirror = Callable[[Vectors], Vectors]

_PAIRS_AT_ONCE = 2**22


def usable_rows(embeddings: Vectors) -> NDArray[np.intp]:
    """The rows of events that were not rejected."""
    return np.flatnonzero(~np.isnan(embeddings[:, 0]))


def at_most(rows: NDArray[np.intp], count: int, seed: int) -> NDArray[np.intp]:
    """A random choice of these rows, in their order."""
    return rows if len(rows) <= count else np.sort(np.random.default_rng(seed).choice(rows, count, replace=False))


def unit(vectors: NDArray[np.floating]) -> Vectors:
    return (vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)).astype(np.float32)


def cosines(embeddings: Vectors, anchors: Vectors, mirror: Mirror | None = None) -> Iterator[NDArray[np.float32]]:
    """The cosines of all embeddings to all anchors, some rows at a time. With `mirror`, the better way round counts."""
    mirrored = None if mirror is None else mirror(anchors)
    step = max(_PAIRS_AT_ONCE // len(anchors), 1)
    for first in range(0, max(len(embeddings), 1), step):
        part = embeddings[first : first + step]
        cosine = part @ anchors.T
        yield cosine if mirrored is None else np.maximum(cosine, part @ mirrored.T, out=cosine)


def nearest(
    embeddings: Vectors, anchors: Vectors, count: int = 1, mirror: Mirror | None = None
) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
    """For each embedding its `count` nearest anchors, nearest first, and its cosine distances to them."""
    count = min(count, len(anchors))
    indices, distances = [], []
    for cosine in cosines(embeddings, anchors, mirror):
        best = cosine.argmax(axis=1)[:, None] if count == 1 else cosine.argpartition(-count, axis=1)[:, -count:]
        distance = np.maximum(1 - np.take_along_axis(cosine, best, axis=1), 0)
        order = distance.argsort(axis=1, kind="stable")
        indices.append(np.take_along_axis(best, order, axis=1))
        distances.append(np.take_along_axis(distance, order, axis=1))
    return np.concatenate(indices), np.concatenate(distances)


def turned_toward(embeddings: Vectors, target: Vectors, mirror: Mirror) -> Vectors:
    """Each embedding or its mirror image, whichever is nearer to the target."""
    mirrored = mirror(embeddings)
    return np.where((mirrored @ target > embeddings @ target)[:, None], mirrored, embeddings)
