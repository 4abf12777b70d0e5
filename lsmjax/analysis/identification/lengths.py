"""Telling molecules apart by length, which resampling hides from the encoder."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lsmjax.barcode import Design
from lsmjax.forward.trace import DWELL_EXPONENT

_AREA_SD = 0.15  # of log area, within one design and run
_STRAYS = 0.01  # the density left for events of any area
_MOST_EVENTS = 500


def weigh_by_area(
    probabilities: NDArray[np.floating], area: NDArray[np.floating], designs: Sequence[Design]
) -> np.ndarray:
    """Probabilities for one run's events, updated by their areas, which may be in any unit.

    The area of a base pair depends on the pore, so it is integrated out: only areas relative to the run's others
    count. Designs of one length leave the probabilities as they are, so that each event is judged on its own.
    """
    length_bp = np.array([design.length_bp for design in designs])
    if length_bp.max() < 1.02 * length_bp.min() or not len(area):
        return probabilities
    labelled_bp = np.array([sum(label.size_bp * label.amplitude for label in design.labels) for design in designs])
    expected = DWELL_EXPONENT * np.log(length_bp) + np.log1p(labelled_bp / length_bp)
    measured = np.log(area)
    sample = np.argsort(measured)[:: -(-len(area) // _MOST_EVENTS)]
    # The median event is of one of the designs, so the run's offset lies near one of these.
    offsets = np.median(measured) - np.arange(
        expected.min() - 2 * _AREA_SD, expected.max() + 2 * _AREA_SD, _AREA_SD / 5
    )

    def joint(rows: NDArray[np.intp] | slice, offset: float) -> np.ndarray:
        misfit = (measured[rows, None] - offset - expected) / _AREA_SD
        return probabilities[rows] * (np.exp(-0.5 * misfit**2) + _STRAYS)

    evidence = np.array([np.log(joint(sample, offset).sum(axis=1)).sum() for offset in offsets])
    # Tempered, or a hair's difference in each event would pick a length for a sample that cannot show one.
    weights = np.exp((evidence - evidence.max()) * min(1, 20 / len(sample)))
    updated = np.zeros_like(probabilities)
    for offset, weight in zip(offsets[weights > 1e-3], weights[weights > 1e-3], strict=True):
        odds = joint(slice(None), offset)
        updated += weight * odds / odds.sum(axis=1, keepdims=True)
    return updated / updated.sum(axis=1, keepdims=True)
