"""Files that are one pore at one voltage, joined end to end as one run."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from lsmjax.formats.spool import spool
from lsmjax.recordings.finding import natural_order
from lsmjax.signal.events import Events
from lsmjax.signal.health.record import Health

_SLICES, _MOST_STRETCHES, _EVENTS_AT_ONCE = 100, 200, 1024


def as_one_run(events: Events) -> Events:
    """Each event keeps its file's name, index and clock, and gains `run_time_s`, its time in the joined files.

    A sheet's samples and pores stay apart, and so do the channels of one file.
    """
    names = [name for name in ("sample", "pore", "channel", "source", "cut_start_s") if name in events.columns]
    table = pd.DataFrame({name: events.columns[name] for name in names}).assign(run="", run_time_s=np.nan)
    several = (table.groupby("source")["channel"].nunique() > 1).any()
    apart = [name for name in names[: -2 if several else -3] if table[name].nunique() > 1]
    left, health, order = list(events.health), [], []
    for key, own in table.groupby(apart or np.zeros(len(table)), sort=False):
        files = set(zip(own["source"], own["channel"], strict=True))
        # A file without events is part of the run too, where it is clear of which.
        ours = [x for x in left if not apart or (x["source"], x["channel"]) in files]
        left = [x for x in left if x not in ours]
        shifts_s = _shifts_s(own, ours)
        first, *_, last = [*shifts_s] * 2
        name = ", ".join(filter(None, key)) if apart else " to ".join(dict.fromkeys((first, last)))
        table.loc[own.index, "run"] = name
        table.loc[own.index, "run_time_s"] = own["cut_start_s"] + own["source"].map(shifts_s)
        order += (
            own["source"]
            .map({source: n for n, source in enumerate(shifts_s)})
            .sort_values(kind="stable")
            .index.tolist()
        )
        health += [_joined(name, ours, shifts_s)] if ours else []
    columns = {"run": table["run"].to_numpy(str), "run_time_s": table["run_time_s"].to_numpy()}
    joined = replace(events, columns=events.columns | columns)
    if order != sorted(order):
        joined = spool(map(joined.select, np.array_split(np.array(order), 1 + len(order) // _EVENTS_AT_ONCE)))
    return replace(joined, warnings=events.warnings, health=(*health, *left))


def _shifts_s(events: pd.DataFrame, health: list[Health]) -> dict[str, float]:
    """The files in their order, each with what must be added to its times."""
    recorded = {own["source"]: own for own in health if own["duration_s"] and own["timeline"]["time_s"]}
    spans_s = events.groupby("source")["cut_start_s"].agg(["min", "max"]).sort_values("min")
    # Cut events whose files do not overlap in time are taken to share a clock.
    if (
        not recorded
        and spans_s.notna().all(axis=None)
        and (spans_s["min"].iloc[1:].to_numpy() > spans_s["max"].iloc[:-1]).all()
    ):
        return dict.fromkeys(spans_s.index, 0.0)
    sources = sorted({*spans_s.index, *recorded}, key=natural_order)
    if all(source in recorded and recorded[source].get("started_s") is not None for source in sources):
        sources.sort(key=lambda source: recorded[source]["started_s"] or 0)
    shifts_s, end_s = {}, 0.0
    for source in sources:
        own = recorded.get(source)
        length_s = own["duration_s"] or 0 if own else spans_s["max"][source]
        shifts_s[source] = end_s - (np.mean(own["timeline"]["time_s"]) - length_s / 2 if own else 0)
        end_s += length_s
    return shifts_s


def _joined(name: str, files: list[Health], shifts_s: dict[str, float]) -> Health:
    runs, duration_s = [run for own in files for run in own["runs"]], sum(own["duration_s"] or 0 for own in files)
    shifted = [(own, shifts_s.get(own["source"], 0)) for own in files]
    slices = pd.concat([pd.DataFrame(own["timeline"]).eval(f"time_s = time_s + {shift}") for own, shift in shifted])
    slices = slices.groupby(slices["time_s"] * _SLICES // (duration_s or 1)).mean()
    lost_s = sum((Counter(own["left_out_s"]) for own in files), Counter[str]())
    stretches = [
        x | {"start_s": x["start_s"] + shift, "stop_s": x["stop_s"] + shift}
        for own, shift in shifted
        for x in own["left_out"]
    ]
    stretches = sorted(stretches, key=lambda x: x["start_s"] - x["stop_s"])[:_MOST_STRETCHES]
    # The noise is that of the middle file, and the hum that of the worst.
    runs.sort(key=lambda run: run["noise_pa"])
    events, open_s = sum(run["events"] for run in runs), duration_s - lost_s.total()
    rate_per_s = events / open_s if open_s > 0 else None
    return Health(
        source=name,
        channel=files[0]["channel"],
        duration_s=duration_s,
        timeline=slices.to_dict("list"),
        runs=[run | {"name": name, "events": events, "events_per_s": rate_per_s} for run in runs[len(runs) // 2 :][:1]],
        hum=max((own["hum"] for own in files if own["hum"]), key=lambda hum: hum["amplitude_pa"], default=None),
        left_out_s=dict(lost_s),
        left_out=sorted(stretches, key=lambda x: x["start_s"]),
    )
