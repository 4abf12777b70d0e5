"""A speed that changes along the molecule in the same way in every event of a run, as it does on long DNA.

With the drift d, a label that is seen at the time t, as a share of the dwell, lies at t + d t (1 − t).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from lsmjax.decoding.peaks import Peaks

_DRIFTS, _DRIFT_SD = np.linspace(-0.6, 0.6, 121), 0.1
_BINS, _SMOOTHING = 200, 0.015
# A pattern is symmetric if it differs from its mirror image by less than so many nats, and so many for each label.
_CHANCE_NATS, _LABEL_NATS = 15.0, 0.15


def fit_drift(seen: Peaks) -> float:
    """Molecules enter by either end, so with the right drift the places of all labels form a symmetric pattern.

    If no drift makes it symmetric, one end leads far more often than the other, and the drift cannot be known.
    """
    time = seen.peaks["time"][seen.single_file[seen.event_of_peak] & seen.clear]
    counts = np.stack([np.histogram(_steadied(time, drift), _BINS, (0, 1))[0] for drift in _DRIFTS])
    density = np.log(gaussian_filter1d(counts.astype(float), _SMOOTHING * _BINS) + 0.2 * len(time) / _BINS + 1e-9)
    lopsided = np.sum(counts * (density - density[:, ::-1]), axis=1)
    best = np.argmin(lopsided + (_DRIFTS / _DRIFT_SD) ** 2 + _CHANCE_NATS / 2 * (np.abs(_DRIFTS) > 1e-6))
    return float(_DRIFTS[best]) if lopsided[best] < _CHANCE_NATS + _LABEL_NATS * len(time) else 0.0


def without_drift(seen: Peaks, drift: NDArray[np.float64]) -> Peaks:
    """The events as they would have looked at a steady speed. `drift` is that of each one's run."""
    peaks, of_peak = seen.peaks.copy(), drift[seen.event_of_peak]
    peaks["log_width"] += np.log1p(of_peak * (1 - 2 * peaks["time"]))
    peaks["time"] = _steadied(peaks["time"], of_peak)
    fold_time, trailing = _steadied(seen.fold_time, drift[:, None]), _steadied(seen.trailing, -drift)
    return seen._replace(peaks=peaks, fold_time=fold_time, trailing=trailing)


def _steadied(time: Any, drift: Any) -> Any:
    return time + drift * time * (1 - time)
