"""A run in the simulator's terms: what its events show directly, and what the sample's fit says of its pore."""

import numpy as np

from lsmjax.decoding.pore_fit import PoreFit, chance
from lsmjax.errors import InputError
from lsmjax.forward.conditions import ANY_NANOPIPETTE, ANY_SIN, Conditions, NoiseSpectrum, nanopipette, sin_pore
from lsmjax.models.encoder.trained import Model
from lsmjax.models.tracer.trained import TracerModel
from lsmjax.molecules.barcode import DWELL_EXPONENT, SCAFFOLD_BP
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import Prepared

# A run whose signal lingers above this many levels after the end has a nanopipette's slow response.
_LINGERING_LEVELS = 0.2
_TAIL_SAMPLES = 6
# How much lingers in simulation, against the weight of the slow response. No design changes it much.
_LINGERING, _SLOW_WEIGHT = (0.17, 0.28, 0.38, 0.44), (0.15, 0.3, 0.45, 0.6)
_STRONG_SLOW_WEIGHT = 0.4
_STRONG_RESPONSE = {"slow_weight": (0.35, 0.65), "slow_time": (0.08, 0.3), "linger": (0.1, 0.55)}
_WEAK_RESPONSE = {"slow_weight": (0.12, 0.5), "slow_time": (0.04, 0.25), "linger": (0.0, 0.45)}
_MOST_SEGMENTS = 1000
# Heads are fitted for a few overlapping bands of SNR, so that a cached one serves many runs.
_SIN_SNR_BANDS = ((8.0, (3.5, 9.0)), (14.0, (7.0, 18.0)), (np.inf, (12.0, 45.0)))


def as_fitted(conditions: Conditions, pore: PoreFit) -> Conditions:
    """A run's conditions, with its labels, its faults and its unsteadiness as the fit has them."""
    spread = np.array([-1, 1])
    return conditions.pin(
        label_amplitude=tuple(pore.height * np.exp(3**0.5 * pore.event_height_sd * spread)),
        label_spread=pore.height_sd,
        label_width=tuple(pore.width * np.exp(0.1 * spread)),
        sensing_bp=tuple(pore.blur_bp * np.exp(0.2 * spread)),
        speed_sd=tuple(np.multiply(conditions.speed_sd, max(pore.unsteadiness, 1))),
        missing_share=chance(pore.missing),
        bump_share=min(pore.strays + pore.bumps, 1),
        knot_share=min(pore.knots, 1),
    )


def conditions_like(events: Events, prepared: Prepared, length_bp: float = SCAFFOLD_BP) -> Conditions:
    """Conditions with the level, dwell, noise, folded share and kind of pore of one run's events.

    `length_bp` is the length of the molecules that the run holds.
    """
    ok = prepared.select(prepared.ok)
    if not len(ok):
        raise InputError("There are no usable events to take conditions from. Give a recording that holds some.")
    level_pa, noise_pa = float(np.median(ok.level_pa)), float(np.median(ok.noise_pa))
    linear = ok.conformation == "linear"
    dwell_s = float(np.median(ok.dwell_s[linear] if linear.sum() >= 3 else ok.dwell_s))
    values: dict[str, object] = {
        "level_pa": level_pa,
        "snr": level_pa / max(noise_pa, level_pa / 1000),
        "dwell_s": dwell_s * (SCAFFOLD_BP / length_bp) ** DWELL_EXPONENT,
        **_noise_of(events, prepared),
    }
    open_pa = abs(float(np.median(ok.baseline_pa)))
    if open_pa > 2 * level_pa:
        values["depth"] = level_pa / open_pa
    if ok.conformation[0]:
        values["folded_share"] = (np.char.endswith(ok.conformation, "folded").sum() + 1) / (len(ok) + 2)
    lingering = np.median(ok.traces[:, -_TAIL_SAMPLES:].mean(axis=1))
    if lingering <= _LINGERING_LEVELS:
        return sin_pore().pin(**values)
    return nanopipette().pin(**values, slow_weight=float(np.interp(lingering, _LINGERING, _SLOW_WEIGHT)))


def is_nanopipette(conditions: Conditions) -> bool:
    return conditions.middle("slow_weight") > ANY_SIN.slow_weight[1]


def broadened(conditions: Conditions) -> Conditions:
    """The wide ranges of this kind of pore at about this SNR. A head fitted on them forgives a wrong simulator."""
    if is_nanopipette(conditions):
        strong = conditions.middle("slow_weight") > _STRONG_SLOW_WEIGHT
        kind = ANY_NANOPIPETTE.pin(**(_STRONG_RESPONSE if strong else _WEAK_RESPONSE))
        return kind if conditions.middle("snr") > 10 else kind.pin(snr=(4.0, 12.0))
    return ANY_SIN.pin(snr=next(band for below, band in _SIN_SNR_BANDS if conditions.middle("snr") < below))


def untrained_runs(model: Model | TracerModel, runs: dict[str, Conditions]) -> list[str]:
    return [
        f"Run {name!r} lies outside what the model was trained on: {reason}. Treat its results with care."
        for name, conditions in runs.items()
        for reason in outside_training(model, conditions)
    ]


def outside_training(model: Model | TracerModel, conditions: Conditions) -> list[str]:
    """Each way in which a run is harder than anything the model was trained on."""
    simulator = model.stored.card.get("training", {}).get("simulator")
    if not simulator:
        return []
    kind = "nanopipette" if is_nanopipette(conditions) else "sin"
    if simulator["nanopipette_share"] == (0 if kind == "nanopipette" else 1):
        return [f"it looks like a {'nanopipette' if kind == 'nanopipette' else 'SiN pore'}, and the model saw none"]
    found = []
    snr, lowest_snr = conditions.middle("snr"), simulator[kind]["snr"][0]
    if snr < lowest_snr:
        found.append(f"its dsDNA level is {snr:.1f} times the noise, and the model was trained from {lowest_snr:g} up")
    dwell_s, (shortest_s, longest_s) = conditions.middle("dwell_s"), simulator[kind]["dwell_s"]
    # Resampling makes a slow event like any other; a fixed-rate window cuts it off.
    if dwell_s < shortest_s or (dwell_s > longest_s and model.recipe.method == "decimate"):
        trained = f"{1e3 * shortest_s:g} to {1e3 * longest_s:g} ms"
        found.append(f"its events last {1e3 * dwell_s:.2g} ms, and the model was trained on {trained}")
    return found


def _noise_of(events: Events, prepared: Prepared) -> dict[str, object]:
    """The spectrum of the open-pore current before the events, and the bandwidth that it shows."""
    rates_hz = events.columns["sample_rate_hz"]
    rate_hz = float(np.sort(rates_hz[prepared.ok])[prepared.ok.sum() // 2])
    rows = np.flatnonzero(prepared.ok & (rates_hz == rate_hz))
    rows = rows[np.argsort(prepared.area_pc[rows])][:: -(-len(rows) // _MOST_SEGMENTS)]
    quiet = (prepared.start_s[rows] - 0.03 * prepared.dwell_s[rows]) * rate_hz
    size = int(min(np.median(quiet), 1024))
    if size < 16:
        return {"bandwidth_hz": min(rate_hz / 2, 1e6)}
    segments = np.array([events.trace_pa(row)[:size] for row in rows[quiet >= size]], float)
    # Not `scipy.signal.periodogram`, whose import would add most of a second to every command.
    spectra = np.abs(np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * np.hanning(size))) ** 2
    frequency_hz, power = np.fft.rfftfreq(size, 1 / rate_hz)[2:], np.median(spectra[:, 2:], axis=0)
    if not power.all():
        return {"bandwidth_hz": min(rate_hz / 2, 1e6)}
    bands = np.unique(np.geomspace(1, len(power) + 1, 16).astype(int))[:-1] - 1
    counts = np.diff(bands, append=len(power))
    power, frequency_hz = np.add.reduceat(power, bands) / counts, np.add.reduceat(frequency_hz, bands) / counts
    passed = np.flatnonzero(power >= 0.5 * np.median(power[: max(len(power) // 2, 1)]))[-1]
    bandwidth_hz = 1e6 if passed == len(power) - 1 else float(np.sqrt(frequency_hz[passed] * frequency_hz[passed + 1]))
    # The simulator applies the amplifier itself, so the table ends where the roll-off begins.
    kept = slice(0, max(np.searchsorted(frequency_hz, 0.5 * bandwidth_hz), 1))
    density = power[kept] / power[kept].max()
    return {"bandwidth_hz": bandwidth_hz, "noise": NoiseSpectrum(frequency_hz=frequency_hz[kept], density=density)}
