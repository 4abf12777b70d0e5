"""Kernel densities and Gaussian mixtures of one variable, on a grid, so that a large run costs no more than a small."""

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.floating]


def binned(values: Values, grid: Values, weights: Values | None = None) -> Values:
    """The count or weight nearest to each point of an even grid. Values beyond the grid are left out."""
    place = np.rint((values - grid[0]) / (grid[1] - grid[0]))
    inside = (place >= 0) & (place < len(grid))
    return np.bincount(place[inside].astype(int), None if weights is None else weights[inside], len(grid)).astype(float)


def kernel_density(counts: Values, grid: Values, bandwidth: float) -> Values:
    """Counts under a Gaussian kernel of unit height."""
    step = grid[1] - grid[0]
    reach = int(4 * bandwidth / step)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step / bandwidth) ** 2)
    return np.convolve(counts, kernel)[reach : reach + len(grid)]


def mixture_means(counts: Values, grid: Values, means: Values, sd: float, prior_count: float) -> Values:
    """The means of a Gaussian mixture with one shared width, by expectation-maximisation.

    Each starting mean counts as `prior_count` values, which holds a component in place where there are no data.
    """
    start, shares = means, np.ones(len(means))
    for _ in range(12):
        squares = (grid - means[:, None]) ** 2
        likelihood = shares[:, None] * np.exp(-0.5 * squares / sd**2)
        # A flat component takes what belongs to no level, such as edges.
        owned = counts * likelihood / (likelihood.sum(axis=0) + 0.01 * shares.sum())
        shares = owned.sum(axis=1) + prior_count
        means = (owned @ grid + prior_count * start) / shares
        sd = np.sqrt(((owned * squares).sum() + prior_count * sd**2) / (owned.sum() + prior_count))
    return means
