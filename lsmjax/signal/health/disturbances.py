"""Faults that matter only in comparison with a run's dsDNA level, and that cannot be undone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lsmjax.signal.events import Events
from lsmjax.signal.health import limits
from lsmjax.signal.health.record import RunHealth, Spectrum
from lsmjax.signal.preparation.prepare import Prepared, spread_over_areas

# A tone of this RMS looks like faint labels, if an event holds a few cycles and each spans a few of its 256 samples.
_MOST_TONE_LEVELS, _TONE_CYCLES = 0.05, (1.5, 64)
_LABEL_LEVELS = 0.12  # and from this RMS, like labels that the decoder believes
_LINE_CONTRAST, _LINE_BANDS = 8.0, 3
# A molecule adds slow noise, but hardly any from sample to sample. Labels are smooth at that scale.
_MOST_NOISE_RATIO, _ROUGH = 3.0, 0.7
_FEWEST_EVENTS, _MOST_EVENTS, _FEWEST_SAMPLES = 5, 60, 12


class Disturbance(NamedTuple):
    """Any of them makes events look like new molecules. One that is `selective` falsifies the shares too."""

    cause: str
    remedy: str
    selective: bool

    def warning(self, run: str, consequence: str = "") -> str:
        return f"Run {run!r} {self.cause}.{consequence} {self.remedy}."


def disturbances(events: Events, curated: Prepared, health: RunHealth) -> Iterator[Disturbance]:
    """Of one run."""
    kept = curated.select(curated.ok)
    if len(kept) < _FEWEST_EVENTS:
        return
    level_pa, dwell_s = float(np.median(kept.level_pa)), float(np.median(kept.dwell_s))
    if (wander_pa := health["wander_pa"] or 0) > limits.WANDER_LEVELS * level_pa:
        yield Disturbance(
            f"has slow noise of {wander_pa:,.3g} pA, which hides shallow events: one strand is {level_pa:,.3g} pA",
            "Look for vibration, hum or an unstable pore",
            selective=True,
        )
    for frequency_hz, rms_pa in _tones(health["spectrum"]):
        if rms_pa > _MOST_TONE_LEVELS * level_pa and _TONE_CYCLES[0] < frequency_hz * dwell_s < _TONE_CYCLES[1]:
            cause = (
                f"has interference near {frequency_hz / 1e3:.2g} kHz, of {rms_pa:,.3g} pA, which can pass for labels"
            )
            yield Disturbance(
                cause, "Check the shielding, and switch off nearby devices", rms_pa > _LABEL_LEVELS * level_pa
            )
            break
    if _open_pore_is_muted(events, curated):
        yield Disturbance(
            "is far quieter between events than during them, so the amplifier was probably saturated by the open pore",
            "Record with a wider range, a lower gain or a lower voltage",
            selective=True,
        )


def _tones(spectrum: Spectrum) -> list[tuple[float, float]]:
    """The frequency and RMS of each band that stands far above those on both sides, strongest first."""
    frequency_hz, density = np.array(spectrum["frequency_hz"]), np.array(spectrum["density"])
    if len(density) <= 2 * _LINE_BANDS:
        return []
    beside = np.pad(density, _LINE_BANDS, "edge")
    lines = density > _LINE_CONTRAST * np.maximum(beside[: -2 * _LINE_BANDS], beside[2 * _LINE_BANDS :])
    rms_pa = np.sqrt(np.convolve(density * np.gradient(frequency_hz), np.ones(3), "same"))
    return [(frequency_hz[band], rms_pa[band]) for band in np.argsort(-density) if lines[band]]


def _open_pore_is_muted(events: Events, curated: Prepared) -> bool:
    """A limit that comes before the filter and the converter leaves no pile of equal samples, only less noise."""
    rows = []
    for row in spread_over_areas(curated, np.flatnonzero(curated.ok), _MOST_EVENTS).tolist():
        trace, rate_hz = events.trace_pa(row), events.columns["sample_rate_hz"][row]
        start, dwell = int(curated.start_s[row] * rate_hz), int(curated.dwell_s[row] * rate_hz)
        before, during = trace[:start], trace[start : start + dwell]
        if min(len(before), len(during)) >= _FEWEST_SAMPLES:
            # Coarse digitisation would leave a median at zero.
            quiet = np.abs(np.diff(before[: -len(before) // 4], 2)).mean()
            rows.append([quiet, *(np.median(np.abs(np.diff(during, order))) for order in (1, 2))])
    if len(rows) < _FEWEST_EVENTS:
        return False
    quiet, slope, bend = np.median(rows, axis=0)
    return bool(bend > _MOST_NOISE_RATIO * quiet > 0 and bend > _ROUGH * slope)
