"""Showing events to the tracer, each at the resolution that the designs' finest label needs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.peaks import Peaks, find_peaks
from lsmjax.models.cores import on_all_cores
from lsmjax.models.tracer.trained import TracerModel
from lsmjax.molecules.barcode import Design
from lsmjax.process.progress import Progress, silent
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import Prepared, network_inputs, spread_over_areas
from lsmjax.signal.preparation.recipe import SHORTEST_BOX_S

_CHUNK = 128
_FINER = np.array([1, 1.5, 2, 3, 4, 6])  # than the tracer's own recipe
# A label should span this many samples of a linear event, and the gap between two centres this many.
_LABEL_SAMPLES, _GAP_SAMPLES = 2.5, 10.0
_FEWEST_LABELS = 5


def resolution(tracer: TracerModel, designs: Sequence[Design], recorded: float) -> int:
    """The samples in the tracer's window. More than the `recorded` samples of a usual event would show nothing more."""
    needed = 0.0
    for design in designs:
        gaps_bp = np.diff([label.centre_bp for label in design.labels])
        sizes_bp = np.array([label.size_bp for label in design.labels])
        finest = max((_LABEL_SAMPLES / sizes_bp).max(initial=0), (_GAP_SAMPLES / gaps_bp.clip(50)).max(initial=0))
        needed = max(needed, finest * design.length_bp)
    return _enough(tracer, needed, recorded)


def resolution_shown(tracer: TracerModel, events: Events, prepared: Prepared, rows: NDArray[np.intp]) -> int:
    """The same with no designs, from the labels that some usable events of one run show at the finest resolution."""
    recorded = float(np.median((prepared.dwell_s / box_s(events))[rows]))
    if (finest := _enough(tracer, np.inf, recorded)) == _enough(tracer, 0, recorded):
        return finest
    seen = trace_events(tracer, events, prepared, [(spread_over_areas(prepared, rows, _CHUNK), finest)])
    peaks, event = seen.peaks[seen.clear], seen.event_of_peak[seen.clear]
    gaps = np.diff(peaks["time"])[(np.diff(event) == 0) & (peaks["folded"][:-1] < 0.5)]
    spans = ((np.exp(peaks["log_width"]), _LABEL_SAMPLES), (gaps, _GAP_SAMPLES))
    needed = [samples / np.quantile(each, 0.25) for each, samples in spans if len(each) > _FEWEST_LABELS]
    return _enough(tracer, max(needed, default=0), recorded)


def _enough(tracer: TracerModel, needed: float, recorded: float) -> int:
    choices = 32 * np.ceil(_FINER * tracer.recipe.samples / 32)
    enough = np.searchsorted(choices * tracer.recipe.fill, min(needed, 0.8 * recorded))
    return int(choices[min(enough, len(choices) - 1)])


def box_s(events: Events) -> NDArray[np.float64]:
    """The time that one independent sample of each event takes."""
    return np.maximum(1 / events.columns["sample_rate_hz"], SHORTEST_BOX_S)


def noise_levels(events: Events, prepared: Prepared) -> NDArray[np.float64]:
    """The SD, in dsDNA levels, of the noise's mean over each usable event."""
    return np.where(
        prepared.ok, prepared.noise_pa / prepared.level_pa * np.sqrt(box_s(events) / prepared.dwell_s), np.nan
    )


def trace_events(
    tracer: TracerModel,
    events: Events,
    prepared: Prepared,
    runs: Sequence[tuple[NDArray[np.intp], int]],
    progress: Progress = silent,
) -> Peaks:
    """What the tracer finds in the usable rows of each run, in a window of so many samples. Other rows stay blank."""
    with np.errstate(divide="ignore", invalid="ignore"):
        noise, window_s = noise_levels(events, prepared), prepared.dwell_s / tracer.recipe.fill
    tasks = [(rows[first : first + _CHUNK], size) for rows, size in runs for first in range(0, len(rows), _CHUNK)]
    done = iter(range(len(tasks)))

    def one(task: tuple[NDArray[np.intp], int]) -> Peaks:
        rows, recipe = task[0], tracer.recipe.model_copy(update={"samples": task[1]})
        progress("Tracing", next(done), len(tasks))
        return find_peaks(tracer.tracks(network_inputs(events, prepared, recipe, rows)), window_s[rows], noise[rows])

    place = np.zeros(len(events), np.intp)
    traced = np.concatenate([place[:0], *(rows for rows, _ in tasks)])
    place[traced] = 1 + np.arange(len(traced))
    return Peaks.concatenate([Peaks.blank(), *on_all_cores(one, tasks)]).select(place)
