"""The noise spectrum of the open pore, from pieces of current without events."""

import numpy as np
from numpy.typing import NDArray

from lsmjax.signal.health.record import Spectrum

_BANDS = 40
# A piece with more variance than this, against the typical one, holds an event that was not found.
_LOUD = 4.0


def noise_spectrum(pieces_pa: NDArray[np.floating], sample_rate_hz: float) -> Spectrum:
    """Welch's estimate from the rows, in bands of equal ratio. Its integral is the variance of the noise."""
    count, size = pieces_pa.shape
    if not count or size < 16:
        return {"frequency_hz": [], "density": []}
    # Drift and what is slower than a piece would leak into every band.
    ramp = np.arange(size) - (size - 1) / 2
    pieces_pa = pieces_pa - pieces_pa.mean(axis=1, dtype=float, keepdims=True)
    pieces_pa -= np.outer(pieces_pa @ ramp / (ramp @ ramp), ramp)
    variance = np.einsum("ij,ij->i", pieces_pa, pieces_pa)
    # Not `scipy.signal.welch`, whose import would add 0.9 s to `info` and `detect`.
    window = np.hanning(size)
    power = np.abs(np.fft.rfft(pieces_pa[variance <= _LOUD * np.median(variance)] * window)[:, 2:-1]) ** 2
    density = 2 * power.mean(axis=0) / (sample_rate_hz * (window @ window))
    frequency_hz = np.fft.rfftfreq(size, 1 / sample_rate_hz)[2:-1]
    bands = np.unique(np.geomspace(2, len(density) + 2, _BANDS + 1).round().astype(int))[:-1] - 2
    widths = np.diff(bands, append=len(density))
    frequency_hz, density = (np.add.reduceat(values, bands) / widths for values in (frequency_hz, density))
    return {"frequency_hz": rounded(frequency_hz, 4), "density": rounded(density, 3)}


def rounded(values: NDArray[np.floating], digits: int) -> list[float]:
    """To so many significant digits, which keeps JSON short."""
    return [float(f"{value:.{digits}g}") for value in values.tolist()]
