"""The dsDNA level of a run: the blockade of one bare strand."""

import numpy as np

FEWEST_EVENTS = 20

_STEP = 0.01  # of log depth
_KERNEL = np.exp(-0.5 * (np.arange(-24, 25) / 7) ** 2)


def run_level(plateau: np.ndarray, dwell_s: np.ndarray) -> float:
    """The lowest strong mode of the depths of a run's events, or NaN if there is none.

    One event cannot give it, since a fully folded one looks linear at twice the level. Folds and labels make a second
    mode near twice the first, which may be the higher of the two. Events count by their dwell, so that a crowd of
    brief collisions does not decide, up to a cap, so that one clog does not either.
    """
    if not len(plateau):
        return np.nan
    ordered_s = np.sort(dwell_s)
    weights = np.broadcast_to(np.minimum(dwell_s, ordered_s[int(0.9 * (len(dwell_s) - 1))])[:, None], plateau.shape)
    usable = plateau > 0
    if not usable.any():
        return np.nan
    log_depth, weights = np.log(plateau[usable], dtype=float), weights[usable]
    # The grid hangs on the data, so that the answer does not depend on the unit.
    origin = log_depth.max() + len(_KERNEL) * _STEP
    place = ((origin - log_depth) / _STEP).astype(int)
    density = np.convolve(np.bincount(place, weights, minlength=place.max() + 120), _KERNEL, "same")
    peak = int(density.argmax())
    low, high = peak + int(np.log(1.5) / _STEP), peak + int(np.log(2.5) / _STEP)
    lower = low + int(density[low:high].argmax())
    valley = density[peak:lower].min()
    if low < lower < high - 1 and density[lower] > 0.2 * density[peak] and valley < 0.8 * density[lower]:
        peak = lower
    near = np.exp(-0.5 * ((log_depth - (origin - (peak + 0.5) * _STEP)) / 0.1) ** 2) * weights
    return float(np.exp(near @ log_depth / near.sum()))
