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
from lsmjax.decoding.pore_fit import PoreFit, contour
from lsmjax.molecules.barcode import DWELL_EXPONENT, SCAFFOLD_BP

_FREEDOM, _T_PEAK = 5.0, 0.38  # Student's t, and its density at the centre
_SDS, _SLOWDOWNS = np.geomspace(0.08, 0.3, 8), np.arange(0.9, 1.45, 0.05)
_STEP = 0.02
_FOREIGN_SD, _FOREIGN_ALIKE = 0.8, 0.6  # foreign molecules are as long as a design, or of any length
# A run counts as this many events when it chooses between lengths, or a hair's difference in each would decide.
_DECIDING_EVENTS = 20


def duration_weights(library: Library, pore: PoreFit, seen: Peaks) -> tuple[np.ndarray, np.ndarray]:
    """Prior times likelihood of each event's duration: as (event, design, cut), and for a foreign molecule.

    Before a run's durations are fitted, every molecule is taken to be whole.
    """
    lengths_bp, which = _lengths(library)
    if not pore.log_duration:
        return np.broadcast_to(KEPT == 1, (len(seen.count), len(which), len(KEPT))), np.ones(len(seen.count))
    measured, usual = np.log(seen.dwell_s * contour(seen, pore)), np.array(pore.log_duration)
    by_cut = _density(measured[:, None] - usual, lengths_bp, pore.duration_sd, pore.broken)
    by_cut = np.einsum("eulc,u->elc", by_cut, pore.duration_chance)[:, which]
    anywhere = _any_length(measured - usual @ pore.duration_chance, lengths_bp)
    return by_cut, _FOREIGN_ALIKE * by_cut.sum(axis=2).mean(axis=1) + (1 - _FOREIGN_ALIKE) * anywhere


def fit_durations(library: Library, pore: PoreFit, seen: Peaks, by_design: NDArray[np.float64]) -> dict[str, Any]:
    """The usual duration, its spread and a fold's slowing. `by_design` is each event's chance of being each design.

    They are fitted once, to chances that come from the labels alone.
    """
    if pore.log_duration:
        return {}
    lengths_bp, which = _lengths(library)
    chance = by_design @ (which[:, None] == np.arange(len(lengths_bp))) + 0.01 / len(lengths_bp)
    scaling = DWELL_EXPONENT * np.log(lengths_bp / SCAFFOLD_BP)

    def evidence(usual: np.ndarray, sd: float, slowdown: float) -> np.ndarray:
        grid = np.arange(-6, 6, _STEP / 2)
        table = _density(grid, np.array([SCAFFOLD_BP]), sd, 0.15).sum(axis=(1, 2)) + 0.01
        relative = np.log(seen.dwell_s * contour(seen, PoreFit(slowdown=slowdown))) - usual[:, None]
        return np.log((np.interp(relative[..., None] - scaling, grid, table) * chance).sum(axis=2)).sum(axis=1)

    # The median event is one of the designs, or most of one.
    middle = np.median(np.log(seen.dwell_s * contour(seen, pore)))
    usual = middle - np.arange(scaling.min() - 0.7, scaling.max() + 0.3, _STEP)
    best = usual[evidence(usual, pore.duration_sd, pore.slowdown).argmax()]
    near = best + _STEP * np.arange(-3, 4)
    slowdown = max(
        _SLOWDOWNS, key=lambda value: evidence(near, pore.duration_sd, value).max() - 50 * (value - 1.1) ** 2
    )
    sd = max(_SDS, key=lambda value: evidence(near, value, slowdown).max() - 4 * np.log(value / 0.13) ** 2)
    scores = evidence(usual, sd, slowdown)
    chances = np.exp((scores - scores.max()) * min(1, _DECIDING_EVENTS / len(chance)))
    padded = np.pad(chances, 1)
    summits = np.flatnonzero((chances > padded[:-2]) & (chances >= padded[2:]) & (chances > 0.03))
    return {
        "log_duration": tuple(usual[summits].tolist()),
        # What the run cannot rule out counts equally, since a slight preference would add up over its events.
        "duration_chance": (1 / len(summits),) * len(summits),
        "duration_sd": float(sd),
        "slowdown": float(slowdown),
        "broken": 0.15,
    }


def _lengths(library: Library) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The lengths that differ by enough to matter, and which of them each design has."""
    _, first, which = np.unique(np.round(np.log(library.length_bp) / 0.02), return_index=True, return_inverse=True)
    return library.length_bp[first], which


def _density(relative: np.ndarray, lengths_bp: np.ndarray, sd: float, broken: float) -> np.ndarray:
    """For log durations relative to a whole 7,228 bp molecule's, with further axes of length and cut."""
    expected = DWELL_EXPONENT * np.log(lengths_bp[:, None] * KEPT / SCAFFOLD_BP)
    # A broken molecule's length lies anywhere within its step of the grid.
    scale = np.hypot(sd, DWELL_EXPONENT * 0.04 * (KEPT < 1) / KEPT)
    prior = np.where(KEPT < 1, broken / (len(KEPT) - 1), 1 - broken)
    misfit = ((relative[..., None, None] - expected) / scale) ** 2
    return prior * _T_PEAK / scale * (1 + misfit / _FREEDOM) ** (-(_FREEDOM + 1) / 2)


def _any_length(relative: np.ndarray, lengths_bp: np.ndarray) -> np.ndarray:
    misfit = (relative - DWELL_EXPONENT * np.log(lengths_bp / SCAFFOLD_BP).mean()) / _FOREIGN_SD
    return np.exp(-0.5 * misfit**2) / (_FOREIGN_SD * np.sqrt(2 * np.pi))
