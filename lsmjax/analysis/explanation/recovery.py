"""Traces for a result that was saved without them, from its recordings."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.analysis.explanation.explainer import Explainer, designs_of
from lsmjax.analysis.explanation.keeping import keep_traces
from lsmjax.analysis.identification.identifier import identify
from lsmjax.analysis.overview import event_table
from lsmjax.decoding.fitting import MOST_EVENTS
from lsmjax.errors import InputError
from lsmjax.formats.analysis.results import COLUMNS
from lsmjax.models.encoder.trained import load_model
from lsmjax.models.weights import shipped_name
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import prepare

# Releases find an event's edges a little differently, but by less than this share of its dwell.
_SAME_EDGE = 0.1


def recover(saved: pd.DataFrame, summary: dict[str, Any], events: Events) -> tuple[Explainer, NDArray[np.float32]]:
    """Explains those of the `saved` rows of events.csv that are among `events`, in their order.

    The calls stay as they were saved. The rest is today's, and so is the probability of each that is returned too.
    """
    prepared = prepare(events)
    today = event_table(events, prepared)
    found = np.array([_same_event(event, today) for _, event in saved.iterrows()])
    if (found < 0).all():
        raise InputError(
            "The recordings do not hold this event where events.csv has it. Give --recording the files that were "
            "analysed, or analyse them again."
        )
    saved, found = saved[found >= 0], found[found >= 0]
    table = saved.assign(**{name: blank for name, blank in COLUMNS.items() if name not in saved})
    table = table.assign(run=prepared.run[found]).reset_index(drop=True)

    # The fit of a run needs only a few hundred of its other events.
    runs = [np.flatnonzero(prepared.ok & (prepared.run == run)) for run in set(table["run"])]
    rows = np.concatenate([found, *(run[:: max(len(run) // MOST_EVENTS, 1)] for run in runs)])
    events, prepared, own = events.select(rows), prepared.select(rows), np.arange(len(found))
    designs, identified, calls, chance = designs_of(summary), None, None, np.full(len(own), np.nan, np.float32)
    names = tuple(design.name for design in designs)
    if designs and prepared.ok.any():
        encoder = load_model(shipped_name(summary.get("model", {}).get("sha256")))
        identified = identify(encoder, designs, events, prepared)
        calls, called = identified.calls.select(own), pd.Index(names, object).get_indexer(table["design"])
        chance = np.where(called < 0, np.nan, calls.probabilities[own, called] * calls.designed)
    ready = replace(prepared.select(own), status=np.where(table["status"] == "ok", prepared.status[own], "rejected"))
    return Explainer(table, summary, keep_traces(events.select(own), ready, table, identified, calls, names)), chance


def _same_event(event: pd.Series, today: pd.DataFrame) -> int:
    """Its row among today's events, or -1. A detector that finds one more shifts every index, so its time decides."""
    own = today[today["channel"] == event["channel"]]
    if (named := own["source"] == event["source"]).any():  # otherwise the file was renamed
        own = own[named]
    if np.isnan(event["start_s"] + event["dwell_s"]):
        rows = own.index[(own["index"] == event["index"]) & (own["status"] == event["status"])]
        return int(rows[0]) if len(rows) == 1 else -1
    error_s = (own["start_s"] - event["start_s"]).abs() + (own["dwell_s"] - event["dwell_s"]).abs()
    return int(error_s.idxmin()) if error_s.min() < _SAME_EDGE * event["dwell_s"] else -1
