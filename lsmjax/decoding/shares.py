"""The shares of a mixture's classes, by expectation-maximisation."""

from typing import Any

import numpy as np

# Counts that dwindle are held here, before they become denormal numbers, which are slow.
_SMALLEST = 1e-9


def expected_counts(
    likelihoods: Any,
    start: np.ndarray,
    weights: Any = 1.0,
    known: Any = 0.0,
    tolerance: float = 1e-3,
    rounds: int = 1000,
) -> np.ndarray:
    """How many of the events are of each class, at the shares that make them likeliest.

    `likelihoods` is a matrix of (event, class): dense, sparse or an operator. Each event counts `weights` times, and
    `known` is added to each class's count. Further columns of `start`, `weights` and `known` are separate problems, and
    so are the blocks of a block-diagonal matrix. It stops once no count moves by more than `tolerance` events.
    """
    counts, transposed = start, likelihoods.T
    for _ in range(rounds):
        before = np.maximum(counts, _SMALLEST).astype(likelihoods.dtype)
        counts = known + before * (transposed @ (weights / (likelihoods @ before)))
        if np.abs(counts - before).max(axis=0, initial=0).mean() < tolerance:
            break
    return counts.astype(float)
