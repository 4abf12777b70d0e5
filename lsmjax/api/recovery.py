"""Traces for a result that was saved without them, from its recordings."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.analysis.explanation.explainer import Explainer, designs_of
from lsmjax.analysis.explanation.keeping import keep_traces
from lsmjax.analysis.overview import event_table
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.settings import Settings
from lsmjax.errors import InputError
from lsmjax.formats.analysis.results import COLUMNS
from lsmjax.models.networks import Networks
from lsmjax.signal.events import Events

# Releases find an event's edges a little differently, but by less than this share of its dwell.
_SAME_EDGE = 0.1


def recover(
    saved: pd.DataFrame, summary: dict[str, Any], events: Events, networks: Networks
) -> tuple[Explainer, NDArray[np.float32]]:
    """Explains those of the `saved` rows of events.csv that are among `events`, in their order.

    The calls stay as they were saved. The rest is today's, and so is the probability of each that is returned too.
    """
    designs = designs_of(summary)
    kept = {name: summary["settings"].get(name) for name in ("level_pa", "one_run")}
    pipeline = Pipeline(designs, networks, Settings(min_area_pc=0, **kept))
    measured = pipeline.measure(events)
    events, prepared = measured.events, measured.prepared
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

    status = np.where(table["status"] == "ok", prepared.status[found], "rejected")
    own = replace(measured, events=events.select(found), prepared=replace(prepared.select(found), status=status))
    own = replace(own, earlier=dict.fromkeys(measured.runs, measured))
    identified, chance, names = None, np.full(len(found), np.nan, np.float32), tuple(x.name for x in designs)
    if designs and own.runs:
        identified = pipeline.call(own, pipeline.fit(measured)[0])
        called = pd.Index(names, object).get_indexer(table["design"])
        chance = np.where(called < 0, np.nan, identified.calls.probability_of(called))
    traces = keep_traces(own, table, identified, identified.calls if identified else None, names)
    return Explainer(table, summary, traces), chance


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
