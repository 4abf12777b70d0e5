"""Which events show their molecule clearly: the linear ones of a whole molecule's size.

Clusters and variants are founded on these alone, and the other events join them afterwards.
"""

import numpy as np
from numpy.typing import NDArray

from lsmjax.signal.preparation.prepare import STANDARD, Prepared

ODD_SIZE = "odd_size"

# Areas within this factor of the run's median are those of whole molecules, whatever their labels.
_USUAL_FACTOR = 1.65
# Half widths, in log area, of a scaffold's peak and of the flanks that it must rise above.
_PEAK, _FLANK = 0.2, 0.4
_FEWEST_IN_PEAK = 10
# A fold too short to be classed as one still leaves a spike in the first samples, which looks like a label at the end.
_ENTRY = round(STANDARD.samples * (1 - STANDARD.fill) / 2)
_SPIKE_SAMPLES, _SPIKE_LEVELS = 4, 1.35


def clear_conformation(prepared: Prepared) -> NDArray[np.str_]:
    """The conformations, with "folded" for the briefest folds too, and "odd_size" for fragments and aggregates.

    Those take all sizes, whereas a scaffold of another length makes a peak of its own among the areas.
    """
    conformation = prepared.conformation.astype("U12")
    spiked = prepared.traces[:, _ENTRY : _ENTRY + _SPIKE_SAMPLES].max(axis=1) > _SPIKE_LEVELS
    conformation[spiked & (conformation == "linear")] = "folded"
    ok = prepared.ok
    for rows in prepared.runs().values():
        rows = rows[ok[rows]]
        if len(rows):
            conformation[rows[~_whole(np.log(prepared.area_pc[rows]))]] = ODD_SIZE
    return conformation


def _whole(log_area: NDArray[np.float64]) -> NDArray[np.bool_]:
    ordered = np.sort(log_area)
    inner = _count_near(ordered, ordered, _PEAK)
    peaks = ordered[(inner >= _FEWEST_IN_PEAK) & (inner > 3 * (_count_near(ordered, ordered, _FLANK) - inner))]
    return (np.abs(log_area - np.median(ordered)) < np.log(_USUAL_FACTOR)) | (_count_near(peaks, log_area, _PEAK) > 0)


def _count_near(ordered: NDArray[np.float64], values: NDArray[np.float64], width: float) -> NDArray[np.intp]:
    return np.searchsorted(ordered, values + width) - np.searchsorted(ordered, values - width)
