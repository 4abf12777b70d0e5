"""The health of events from any source. What no detector saw of a run is taken from a sample of its events."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.signal.curation import curate
from lsmjax.signal.events import Events
from lsmjax.signal.health.disturbances import Disturbance, disturbances
from lsmjax.signal.health.plausibility import implausible
from lsmjax.signal.health.record import Health, RunHealth, Spectrum, Timeline
from lsmjax.signal.health.sharpness import Blur, measure_blur
from lsmjax.signal.health.spectrum import noise_spectrum, rounded
from lsmjax.signal.preparation.prepare import Prepared, prepare, rows_by_run

_MOST_EVENTS, _MOST_SAMPLES = 1000, 1 << 23
_SLICES, _EVENTS_A_SLICE = 40, 8
_LONGEST_PIECE = 4096


class Examination(NamedTuple):
    """`health` has the detectors' channels, then an entry for each other run. The dictionaries are by run."""

    health: list[Health]
    blurs: dict[str, Blur]
    disturbances: dict[str, list[Disturbance]]
    warnings: list[str]  # of implausible figures that no detector has named


def examine(events: Events, prepared: Prepared | None = None) -> Examination:
    """`prepared` has the runs' levels, if they are known already."""
    found = Examination(list(events.health), {}, {}, [])
    known = {run["name"]: run for channel in events.health for run in channel["runs"]}
    lengths = np.diff(events.offsets)
    for name, every in sorted(rows_by_run(events.columns["run"]).items(), key=lambda item: item[1][0]):
        # Spread over the lengths rather than the order, so that the order cannot matter.
        stride = int(np.ceil(max(len(every) / _MOST_EVENTS, lengths[every].sum() / _MOST_SAMPLES)))
        places = np.sort(np.argsort(lengths[every], kind="stable")[::stride])
        some = events.select(every[places])
        curated = curate(prepare(some, None if prepared is None else {name: prepared.level_pa[every[0]]}))
        if not curated.ok.any():
            continue
        if name not in known:
            times_s = events.columns.get("run_time_s", events.columns["cut_start_s"])[every]
            found.health.append(_of_cut_run(name, some, curated, times_s, places))
            known[name] = found.health[-1]["runs"][0]
            columns = some.columns["sample_rate_hz"], abs(curated.baseline_pa), curated.level_pa, curated.noise_pa
            figures = (float(np.median(column[curated.ok])) for column in (*columns, curated.dwell_s))
            found.warnings.extend(f"Run {name!r}: {text}" for text in implausible(*figures))
        found.disturbances[name] = list(disturbances(some, curated, known[name]))
        # What falsifies the events falsifies their edges too.
        if not any(one.selective for one in found.disturbances[name]) and (blur := measure_blur(some, curated)):
            found.blurs[name] = blur
            found.disturbances[name] += [blur.disturbance] * blur.severe
    return found


def _of_cut_run(name: str, some: Events, curated: Prepared, times_s: np.ndarray, places: NDArray[np.intp]) -> Health:
    """`times_s` are those of all the run's events, and `places` says where `some` are among them."""
    timed = bool((np.abs(times_s) < 1e10).all() and np.ptp(times_s) > 1e-3)
    along, baseline_pa = (times_s if timed else np.arange(len(times_s))).astype(float), curated.baseline_pa[curated.ok]
    run = RunHealth(
        name=name,
        events=len(along),
        events_per_s=float((len(along) - 1) / np.ptp(along)) if timed else None,
        baseline_pa=float(np.median(baseline_pa)),
        noise_pa=float(np.median(curated.noise_pa[curated.ok])),
        wander_pa=None,
        spectrum=_spectrum(some, curated, float(some.columns["sample_rate_hz"][0])),
    )
    return Health(
        source=str(some.columns["source"][0]),
        channel=str(some.columns["channel"][0]),
        duration_s=None,
        timeline=_timeline(along, along[places[curated.ok]], baseline_pa, timed),
        runs=[run],
        hum=None,
        left_out_s={},
        left_out=[],
    )


def _timeline(
    places: NDArray[np.float64], measured: NDArray[np.float64], baseline_pa: NDArray[np.float64], timed: bool
) -> Timeline:
    """`places` are the times or numbers of all events, and `measured` those of the events that have a baseline."""
    counts, edges = np.histogram(places, min(_SLICES, 1 + len(places) // _EVENTS_A_SLICE))
    slices = edges[1:-1].searchsorted(measured, "right")
    filled = np.unique(slices)
    middles = (edges[1:] + edges[:-1]) / 2
    medians_pa = [np.median(baseline_pa[slices == number]) for number in filled]
    return {
        "time_s": rounded(middles, 8),
        "current_pa": rounded(np.interp(middles, middles[filled], medians_pa), 6),
        "events_per_s": rounded(counts / np.diff(edges), 4) if timed else [],
    }


def _spectrum(events: Events, curated: Prepared, rate_hz: float) -> Spectrum:
    """From the open pore before the events."""
    rows = np.flatnonzero(curated.ok & np.isclose(events.columns["sample_rate_hz"], rate_hz))
    quiet = (curated.start_s[rows] - 0.03 * curated.dwell_s[rows]) * rate_hz
    size = int(np.clip(np.median(quiet), 1, _LONGEST_PIECE)) if len(rows) else 1
    pieces_pa = np.array([events.trace_pa(row)[:size] for row in rows[quiet >= size]]).reshape(-1, size)
    return noise_spectrum(pieces_pa, rate_hz)
