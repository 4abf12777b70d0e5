"""The objective along one of the pores' numbers at a time, with the shares at their best."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from lsmjax.decoding.bound import Bound, Numbers
from lsmjax.decoding.posterior import COLUMN, Posterior
from lsmjax.decoding.shares import expected_counts


class Profile(NamedTuple):
    """A row for each step along the number."""

    numbers: list[Numbers]
    by_run: NDArray[np.float64]  # (step, run): the tempered log likelihood
    objective: NDArray[np.float64]
    shares: NDArray[np.float64]  # (step, run, design), with the foreign molecules last


def profile(posterior: Posterior, bound: Bound, at: Numbers, column: int, steps: NDArray[np.float64]) -> Profile:
    """`steps` are added to that column of every run's pore."""
    (runs, designs), parts, events = at.shares.shape, bound.components, len(bound.event_run)
    moved = [at._replace(pores=at.pores + step * (np.arange(len(COLUMN)) == column)) for step in steps]
    by_run, logs = map(np.array, zip(*map(bound.parts, moved), strict=True))

    # Every step and run is a block of one matrix.
    step = np.arange(len(steps))[:, None]
    row = step * events + parts.event
    place = (step * runs + bound.event_run[parts.event]) * (designs + 1) + parts.design % (designs + 1)
    allowed = np.column_stack([posterior.pseudocounts, np.ones(runs)])
    entries = np.exp(logs.clip(-60, 60)) * (allowed[bound.event_run[parts.event], parts.design] > 0) + 1e-30
    shape = len(steps) * events, len(steps) * allowed.size
    likelihoods = csr_array((entries.ravel(), (row.ravel(), place.ravel())), shape)
    known = np.tile(allowed.ravel(), len(steps))
    counts = expected_counts(likelihoods, known + 1, known=0.1 * known, tolerance=0.05, rounds=40)
    shares = counts.reshape(len(steps), runs, -1) + 1e-12
    shares /= shares.sum(axis=2, keepdims=True)

    foreign = np.exp(at.pores[:, [COLUMN.foreign]])
    before = np.broadcast_to(np.hstack([np.exp(at.shares), foreign]) / (1 + foreign), shares.shape)
    floor = np.tile(np.exp(bound.log_floor), len(steps))
    gain = np.log((likelihoods @ shares.ravel() + floor) / (likelihoods @ before.ravel() + floor))
    by_run += np.array([np.bincount(bound.event_run, part, runs) for part in gain.reshape(len(steps), -1)])
    by_run /= posterior.prior.temperature
    objective = by_run.sum(axis=1) + [posterior.log_prior(numbers)[0] for numbers in moved]
    among = np.log(shares[..., :-1] / shares[..., :-1].sum(axis=2, keepdims=True))
    numbers = [numbers._replace(shares=own) for numbers, own in zip(moved, among, strict=True)]
    return Profile(numbers, by_run, objective, shares)


def summits(heights: NDArray[np.float64], within: float) -> NDArray[np.intp]:
    """The local maxima that are no more than `within` below the highest."""
    padded = np.pad(heights, 1, constant_values=-np.inf)
    return np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]) & (heights > heights.max() - within))
