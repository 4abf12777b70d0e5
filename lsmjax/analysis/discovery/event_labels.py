"""Each event's own length, fold and labels: labels.csv, and the columns of events.csv that go with it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, ndtri

from lsmjax.analysis.discovery.discovery import Discovery, first_pores
from lsmjax.analysis.discovery.places import lengths_bp, place_errors, places
from lsmjax.analysis.measurement import Measurement
from lsmjax.decoding.pore_fit import contour
from lsmjax.decoding.prior import prior_of
from lsmjax.formats.analysis.results import LABEL_COLUMNS
from lsmjax.molecules.barcode import DWELL_EXPONENT, Design

_ROOM, _FEW_PEAKS = 4.0, 20  # in errors; and the peaks that count as much as the model's own figure


class EventLabels(NamedTuple):
    labels: pd.DataFrame  # with each one's event as `row`, and no `cluster` yet
    columns: dict[str, np.ndarray]


def measure_events(measured: Measurement, discovery: Discovery, scale: float) -> EventLabels:
    """Of its molecule, an event is told only the length and which end is which. `scale` is a factor on all lengths."""
    prior, count = prior_of(measured.networks.tracer), len(measured.events)
    each_run = [measured.steady_peaks.select(rows) for rows in measured.runs.values()]
    molecule_bp, reverse, broken = np.full(count, np.nan), np.zeros(count, bool), np.zeros(count, bool)
    design = np.full(count, -1)
    if discovery.called:
        calls, pores = discovery.called[0].calls, [fit.pore for fit in discovery.called[0].fits.values()]
        design = np.where(discovery.members[0].design >= 0, calls.design, -1)
        molecule_bp = np.array([*(known.length_bp for known in discovery.designs), np.nan])[design]
        reverse, broken = (design >= 0) & (calls.orientation == "reverse"), (design >= 0) & (calls.broken > 0.5)
    else:
        pores = first_pores(each_run, prior) if each_run else []

    length_bp, fold_position, tables = np.full(count, np.nan), np.full(count, np.nan), []
    for rows, seen, pore in zip(measured.runs.values(), each_run, pores, strict=True):
        length_bp[rows], lasting = lengths_bp(seen, pore), contour(seen, pore)
        fold_position[rows] = seen.folded / pore.slowdown / lasting * (seen.fold_chance[:, 0] < 0.5)
        row, peaks, place = rows[seen.event_of_peak], seen.peaks, places(seen, pore).clip(0, 1)
        alone = np.isnan(molecule_bp[row]) | broken[row]
        whole_bp = scale * np.where(alone, length_bp[row], molecule_bp[row])
        place, error = np.abs(reverse[row] - place), place_errors(seen, pore, prior.motion)
        telling = seen.single_file[seen.event_of_peak] & seen.clear & ~alone
        error *= _true_scale(place[telling], error[telling], design[row][telling], discovery.designs)
        error = np.hypot(error, alone * place * pore.duration_sd / DWELL_EXPONENT)
        # A peak in a fold may be on either strand, and a fragment may be from anywhere on its molecule.
        known = np.where((peaks["folded"] + peaks["trailing"] > 0.5) | broken[row], np.nan, whole_bp)
        pace = lasting[seen.event_of_peak] * pore.slowdown ** peaks["folded"]
        columns = {
            "row": row,
            "time_s": _times_s(measured, rows),
            "position_bp": place * known,
            "error_bp": error * known,
            "height": np.exp(peaks["log_height"]),
            "width_bp": np.exp(peaks["log_width"]) / pace * whole_bp,
            "probability": expit(peaks["odds"]),
        }
        tables.append(pd.DataFrame(columns)[peaks["odds"] > 0])
    labels = pd.concat(tables).sort_values("row", kind="stable") if tables else pd.DataFrame({"row": np.empty(0, int)})
    which = {name: measured.events.columns[name][labels["row"]] for name in ("source", "channel", "index")}
    labels = labels.assign(**which).reindex(columns=["row", *LABEL_COLUMNS]).reset_index(drop=True)
    counts = np.bincount(labels["row"], minlength=count)
    return EventLabels(labels, {"labels": counts, "length_bp": scale * length_bp, "fold_position": fold_position})


def _true_scale(place: np.ndarray, error: np.ndarray, design: np.ndarray, designs: Sequence[Design]) -> float:
    """The factor that makes a run's errors as large as its peaks' scatter about labels that have no near neighbour."""
    scores = [np.empty(0)]
    for number in np.unique(design):
        due = np.array([-1, *(x.centre_bp / designs[number].length_bp for x in designs[number].labels), 2])
        nearest = np.abs(place[own := design == number, None] - due).argmin(axis=1)
        score, room = np.abs(place[own] - due[nearest]) / error[own], np.diff(due, prepend=-9, append=9)
        scores.append(score[(np.minimum(room[nearest], room[nearest + 1]) > _ROOM * error[own]) & (score < _ROOM)])
    if not len(score := np.concatenate(scores)):
        return 1.0
    # Four in five, and not half, since the scatter has long tails.
    return float((np.quantile(score, 0.8) / ndtri(0.9)) ** (len(score) / (len(score) + _FEW_PEAKS)))


def _times_s(measured: Measurement, rows: NDArray[np.intp]) -> NDArray[np.float64]:
    """Of these events' peaks, from the `start_s` of events.csv. The tracer may set the edges a little differently."""
    seen = measured.peaks.select(rows)
    event, window_s = seen.event_of_peak, seen.dwell_s / (seen.end - seen.start)
    entry_s = (seen.start - 0.5) * window_s + measured.prepared.dwell_s[rows] / 2
    return np.maximum(entry_s[event] + seen.peaks["time"] * seen.dwell_s[event], 0)
