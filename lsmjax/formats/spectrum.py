"""A measured noise spectrum, as a table of frequency and power density."""

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike
from lsmjax.formats.tabular.tables import read_table
from lsmjax.forward.conditions import NoiseSpectrum

_COLUMNS = ("frequency_hz", "density")
_ALIASES = dict.fromkeys(("frequency", "freq", "freq_hz", "f", "f_hz"), "frequency_hz") | {
    f"{title} {unit}": "density"
    for title in ("density", "psd", "power", "power density")
    for unit in ("", "A2/Hz", "pA2/Hz", "nA2/Hz", "A²/Hz", "pA²/Hz", "nA²/Hz")
}
_BANDS_A_DECADE = 8


def read_spectrum(path: PathLike) -> NoiseSpectrum:
    """The spectrum's shape. The density's unit does not matter, since the SNR sets the scale."""
    table = read_table(path, _COLUMNS, aliases=_ALIASES, headerless=True)
    points = []
    for row in table.rows:
        frequency_hz, density = table.number(row, "frequency_hz", large=True), table.number(row, "density")
        if frequency_hz == 0:
            continue  # A periodogram's first row is the mean current.
        if frequency_hz is None or density is None or not (0 < frequency_hz < np.inf and 0 < density < np.inf):
            raise InputError(
                f"{table.where(row)}: frequency_hz and density must both be above zero. "
                "Give the power density itself, not decibels or its logarithm."
            )
        points.append((frequency_hz, density))
    frequencies_hz, densities = np.reshape(points, (-1, 2)).T
    # A raw periodogram scatters widely, so a band's mean says more than the row nearest to a frequency.
    band = np.unique(np.round(_BANDS_A_DECADE * np.log10(frequencies_hz)), return_inverse=True)[1]
    rows = np.bincount(band)
    if len(rows) < 2 or frequencies_hz.max() < 5e3:
        raise InputError(
            f"{path} covers too little of the spectrum. Give two or more frequencies in hertz, up to 5,000 or beyond."
        )
    return NoiseSpectrum(
        frequency_hz=tuple((np.bincount(band, frequencies_hz) / rows).tolist()),
        density=tuple((np.bincount(band, densities) / rows).tolist()),
    )
