"""What an event's duration says of its molecule's length, and so of whether it is whole.

A duration here is the time that the molecule would have taken with no fold. Like the event's area it grows with the
length, but it does not depend on the labels. A base pair's time belongs to the pore, so only a run's events can be
compared.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.lattice.pieces import KEPT
from lsmjax.decoding.library import Library
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import PoreFit, chance, log_durations
from lsmjax.decoding.prior import Prior
from lsmjax.molecules.barcode import DWELL_EXPONENT, SCAFFOLD_BP

FREEDOM, _T_PEAK = 5.0, 0.38  # Student's t, and its density at the centre
# A broken molecule's length lies anywhere within its step of the grid, which spreads its log duration by this much.
CUT_SD = DWELL_EXPONENT * 0.04 * (KEPT < 1) / KEPT


def log_duration(length_bp: Any) -> Any:
    """Over that of 7,228 bp."""
    return DWELL_EXPONENT * np.log(length_bp / SCAFFOLD_BP)


def duration_weights(library: Library, pore: PoreFit, seen: Peaks, tried: NDArray[np.intp]) -> NDArray[np.float64]:
    """Prior times likelihood of each event's duration, as (event, design, cut), for the designs `tried` for it."""
    lengths_bp, which = np.unique(library.length_bp, return_inverse=True)
    by_cut = _density(seen, pore, log_duration(lengths_bp[:, None] * KEPT), CUT_SD)
    by_cut *= np.where(KEPT < 1, chance(pore.broken) / (len(KEPT) - 1), 1 - chance(pore.broken))
    weights, rings = by_cut[np.arange(len(tried))[:, None], which[tried]], library.rings[tried]
    weights[rings] = weights[rings, :1] / len(KEPT)  # a ring is opened anywhere
    return weights


def foreign_durations(library: Library, prior: Prior) -> NDArray[np.float64]:
    """A foreign molecule is as long as a design, or of any length: each choice's share, log duration and further SD."""
    logs, alike = log_duration(library.length_bp), prior.faults.foreign_alike
    step = np.unique(np.round((logs - logs.min()) / 0.1), return_inverse=True)[1]
    means = np.bincount(step, logs) / np.bincount(step)
    anywhere = 1 - alike, means.mean(), np.hypot(prior.faults.foreign_duration_sd, means.std())
    return np.array([*((alike / len(means), mean, 0) for mean in means), anywhere]).T


def foreign_weights(library: Library, pore: PoreFit, prior: Prior, seen: Peaks) -> NDArray[np.float64]:
    """The same for a foreign molecule, as (event, choice)."""
    share, expected, spread = foreign_durations(library, prior)
    return share * _density(seen, pore, expected, spread)


def _density(seen: Peaks, pore: PoreFit, expected: np.ndarray, spread: np.ndarray) -> NDArray[np.float64]:
    scale = np.hypot(pore.duration_sd, spread)
    misfit = (np.subtract.outer(log_durations(seen, pore), expected) / scale) ** 2
    return _T_PEAK / scale * (1 + misfit / FREEDOM) ** (-(FREEDOM + 1) / 2)
