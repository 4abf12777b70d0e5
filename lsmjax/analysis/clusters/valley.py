"""Whether two groups of embeddings are two populations, or two pieces of one.

Any cloud can be cut in two. Two populations have a valley between them along the line that best parts them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression
from scipy.special import expit

from lsmjax.analysis.latent.neighbours import Vectors

# The log likelihood ratio from which a valley is believed.
CLEAR_NATS = 3.0

_MOST_AXES = 12
_FOLDS = 4
_BINS = 48
_STRAY_SHARE = 0.02


class Valley(NamedTuple):
    nats: float  # the evidence for it
    second: NDArray[np.bool_]  # which points lie on the second group's side


def find_valley(points: Vectors, second: NDArray[np.bool_], event: NDArray[np.intp], rounds: int = 2) -> Valley:
    """The valley near the border between the points marked `second` and the rest, which moves for some `rounds`.

    `event` numbers the points. An event and its mirror image share a number, and count as one observation.
    """
    events, event = np.unique(event, return_inverse=True)
    if min(second.sum(), (~second).sum()) < 3:
        return Valley(0.0, second)
    axes = principal_scores(points, int(np.clip(len(events) // 12, 2, _MOST_AXES)))
    # Each point is placed on a line that was fitted without it. Otherwise noise alone would open a gap.
    position = np.empty(len(axes))
    for held in (event % _FOLDS == fold for fold in range(_FOLDS)):
        direction, middle = _parting_line(axes[~held], second[~held].astype(float), rounds)
        position[held] = (axes[held] - middle) @ direction
    nats, border = _evidence(position)
    return Valley(nats * len(events) / len(points), position > border)


def principal_scores(points: Vectors, count: int) -> NDArray[np.float64]:
    centred = points - points.mean(axis=0)
    return (centred @ np.linalg.eigh(centred.T @ centred)[1][:, : -count - 1 : -1]).astype(float)


def _parting_line(
    points: NDArray[np.float64], second: NDArray[np.float64], rounds: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Fisher's discriminant of two Gaussians of one shape, scaled so that their centres lie at −1/2 and 1/2."""
    count, size = points.shape
    total, scatter = points.sum(axis=0), points.T @ points
    for _ in range(rounds + 1):
        weight = float(np.clip(second.sum(), 1e-3, count - 1e-3))
        high = second @ points / weight
        low = (total - weight * high) / (count - weight)
        within = (scatter - weight * np.outer(high, high) - (count - weight) * np.outer(low, low)) / count
        within += (min(size / count, 1) * np.trace(within) / size + 1e-9) * np.eye(size)
        direction, middle = np.linalg.solve(within, high - low), (high + low) / 2
        second = expit((points - middle) @ direction + np.log(weight / (count - weight)))
    return direction / (direction @ (high - low) + 1e-12), middle


def _evidence(position: NDArray[np.float64]) -> tuple[float, float]:
    """How much better two bumps fit than the same with their valley filled in, and where the valley lies."""
    counts, edges = np.histogram(position, _BINS, (-1.5, 1.5))
    x, step = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    belongs = np.stack([x < 0, x > 0]) * counts
    for _ in range(20):
        sizes = belongs.sum(axis=1, keepdims=True) + 1e-9
        squares = (x - belongs @ x[:, None] / sizes) ** 2
        sums = (belongs * squares).sum(axis=1, keepdims=True)
        # A few borrowed observations keep a bump from shrinking onto a chance clump.
        variances = (sums + 8 * sums.sum() / sizes.sum()) / (sizes + 8) + step**2 / 4
        bumps = sizes * step * np.exp(-squares / (2 * variances)) / np.sqrt(2 * np.pi * variances)
        fitted = bumps.sum(axis=0) + _STRAY_SHARE * sizes.min() / _BINS + 1e-12
        belongs = bumps / fitted * counts
    left, right = sorted(bumps.argmax(axis=1))
    lowest = left + int(fitted[left : right + 1].argmin())
    if lowest in (left, right):
        return 0.0, 0.0
    filled = (
        np.concatenate([isotonic_regression(fitted[: peak + 1]).x, isotonic_regression(fitted[:peak:-1]).x[::-1]])
        for peak in (left, right)
    )
    return min(float(counts @ np.log(fitted / flat)) for flat in filled), float(x[lowest])
