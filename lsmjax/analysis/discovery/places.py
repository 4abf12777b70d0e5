"""Where on its molecule each peak lies, and how long the molecule is, from one event alone."""

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import PoreFit, contour, log_durations
from lsmjax.decoding.prior import Motion
from lsmjax.molecules.barcode import DWELL_EXPONENT, SCAFFOLD_BP


def lengths_bp(seen: Peaks, pore: PoreFit) -> NDArray[np.float64]:
    return SCAFFOLD_BP * np.exp(log_durations(seen, pore) / DWELL_EXPONENT)


def places(seen: Peaks, pore: PoreFit) -> NDArray[np.float64]:
    """Each peak's place as a share of the length, from the end that leads. Within a fold it holds for one strand."""
    event = seen.event_of_peak
    return 1 - (1 - seen.peaks["time"] + seen.trailing[event]) / contour(seen, pore)[event]


def place_errors(seen: Peaks, pore: PoreFit, motion: Motion) -> NDArray[np.float64]:
    """Their SDs. The molecule's way is the lattice's random motion, tied down at both ends."""

    def variance(way: np.ndarray | float) -> np.ndarray:
        remembered = way + motion.memory * np.expm1(-way / motion.memory)
        return pore.unsteadiness**2 * (motion.jitter**2 * way + 2 * motion.speed_sd**2 * motion.memory * remembered)

    ahead = places(seen, pore).clip(0, 1)
    tied = (1 - ahead) * variance(ahead) + ahead * variance(1 - ahead) - ahead * (1 - ahead) * variance(1.0)
    # How much of the molecule passed within a fold is known only as well as the fold's end and its speed.
    fold_error = np.sum(seen.fold_chance * (seen.fold_error**2 + (seen.fold_time - seen.folded[:, None]) ** 2), axis=1)
    folded = (fold_error + (2 * motion.fold_speed_sd * seen.folded) ** 2) / contour(seen, pore) ** 2
    ends = (ahead * motion.exit_sd) ** 2 + (1 - ahead) ** 2 * folded[seen.event_of_peak]
    return np.sqrt(tied + ends + (0.25 * np.exp(seen.peaks["log_width"])) ** 2)
