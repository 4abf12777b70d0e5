"""What an analysis keeps of each event, so that any call can be explained later."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.analysis.measurement import Measurement
from lsmjax.decoding.tracing import noise_levels
from lsmjax.formats.analysis.results import strict
from lsmjax.formats.analysis.traces import Traces
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import STANDARD, network_inputs

if TYPE_CHECKING:
    from lsmjax.analysis.identification.calls import Calls
    from lsmjax.analysis.identification.identifier import Identified

_CHUNK = 4096


def keep_traces(
    measured: Measurement,
    table: pd.DataFrame,
    identified: "Identified | None" = None,
    calls: "Calls | None" = None,
    names: tuple[str, ...] = (),
) -> Traces:
    """`table` has the rows of events.csv for these events, and `names` are the classes of `calls`."""
    events, prepared, recipe = measured.events, measured.prepared, measured.networks.tracer.recipe
    ok, fits = prepared.ok, identified.fits if identified else {}
    runs = [(rows, measured.windows[name]) for name, rows in measured.runs.items()]
    cut = np.diff(events.offsets)
    averaged = np.maximum(-(-cut // STANDARD.samples), 1)
    lengths, step_s = cut // averaged, averaged / events.columns["sample_rate_hz"]
    for rows, window in runs:
        lengths[rows], step_s[rows] = window, prepared.dwell_s[rows] / recipe.fill / window
    bounds = np.concatenate([[0], np.cumsum(lengths)])
    samples = np.empty(bounds[-1], np.float16)
    zero_pa, unit_pa = prepared.baseline_pa.copy(), prepared.polarity * prepared.level_pa

    for every, window in runs:
        own = recipe.model_copy(update={"samples": window})
        for rows in (every[first : first + _CHUNK] for first in range(0, len(every), _CHUNK)):
            ready = prepared.select(rows)
            windows = ready.traces if own == STANDARD else network_inputs(events.select(rows), ready, own)
            samples[bounds[rows, None] + np.arange(window)] = windows.clip(-1e4, 1e4)
    for row in np.flatnonzero(~ok).tolist():
        samples[bounds[row] : bounds[row + 1]], zero_pa[row], unit_pa[row] = _whole_cut(events, row, averaged[row])

    with np.errstate(divide="ignore", invalid="ignore"):
        noise = noise_levels(events, prepared)
    best = next((fit.modes[0] for fit in fits.values()), None)
    fitted = {
        "tracer": measured.networks.tracer.sha256,
        "runs": {name: strict(fit.pore._asdict()) for name, fit in fits.items()},
        "molecules": best and strict({"marks": best.library.marks, "shift": best.shift}),
    }
    others = _runners_up(calls, pd.Index(names, object).get_indexer(table["design"]))
    peaks = measured.peaks._asdict() if fits else {}
    return Traces(samples, bounds, table["start_s"].to_numpy(), step_s, zero_pa, unit_pa, noise, *others, fitted, peaks)


def _whole_cut(events: Events, row: int, averaged: int) -> tuple[NDArray[np.float64], float, float]:
    """The means of so many samples, scaled from 0 to 1, with the lowest current and the range in pA."""
    with np.errstate(over="ignore", invalid="ignore"):
        current_pa = events.trace_pa(row).astype(float)
        means_pa = current_pa[: len(current_pa) // averaged * averaged].reshape(-1, averaged).mean(axis=1)
    known = np.isfinite(means_pa)
    low_pa, range_pa = (means_pa[known].min(), np.ptp(means_pa[known]) or 1.0) if known.any() else (0.0, 1.0)
    return np.where(known, (means_pa - low_pa) / range_pa, np.nan), low_pa, range_pa


def _runners_up(calls: "Calls | None", called: NDArray[np.intp]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The likeliest class but the one `called`, its probability, and that of none of them."""
    unknown = np.full(len(called), np.nan, np.float32)
    if calls is None:
        return np.full(len(called), -1, np.int32), unknown, unknown
    others = np.where(called[:, None] == np.arange(calls.probabilities.shape[1]), -1, calls.probabilities)
    there = others.max(axis=1) >= 0
    second = np.where(there, others.argmax(axis=1), -1).astype(np.int32)
    foreign = np.sum([mode.weight * (1 - mode.designed) for mode in calls.modes], axis=0)
    return second, np.where(there, calls.probability_of(second.astype(np.intp)), unknown), foreign
