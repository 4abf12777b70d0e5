"""The molecules that were found: where their labels lie, beside the nearest design's, and how long they are."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lsmjax.report.groups import Group, Groups
from lsmjax.report.plots import GREY, INK, Figure, axis, barcode, figure, plain, titled
from lsmjax.report.words import counted, percent

MOST_DRAWN = 40
_EVENT = ["source", "channel", "index"]

Entry = dict[str, Any]


def molecules_part(summary: Entry, groups: Groups, table: pd.DataFrame, labels: pd.DataFrame | None) -> Entry:
    """The entries of the clusters and of the variants, with what molecules.html shows of each, and their figures."""
    designs = {design["name"]: design for design in summary["designs"]}
    assumed = summary.get("scale", {}).get("assumed", False)
    unit = "bp, scale assumed" if assumed else "bp"
    seen = None if labels is None else labels[[*_EVENT, "position_bp"]].merge(table[[*_EVENT, "cluster", "variant"]])
    part: Entry = {"figures": {}, "assumed": assumed}
    for kind, own in (("clusters", groups.clusters), ("variants", groups.variants)):
        part[kind] = []
        for number, (entry, group) in enumerate(zip(summary[kind][:MOST_DRAWN], own, strict=False)):
            nearest, events = entry.get("nearest") or {}, entry.get("size", entry.get("count"))
            design = designs.get(nearest.get("design") or entry.get("design"))
            places_bp = [] if seen is None else seen["position_bp"][group.members(seen)].dropna()
            share = entry.get("fraction", events / summary["events"]["ok"])
            more = {"group": group, "plot": f"{kind}-{number}", "events": events, "share": share, "nearest": nearest}
            part[kind].append(entry | more | {"unlisted": group in groups.unlisted, "counted": bool(len(places_bp))})
            title = f"{group.name}: {counted(events, 'event')}, {percent(share)}"
            drawn = _places(entry["consensus"], places_bp, design, group.shade, unit)
            part["figures"][more["plot"]] = titled(drawn, f"labels {group.name}", title)
    if "length_bp" in table and table["length_bp"].notna().any():
        part["figures"]["lengths"] = titled(_lengths(table, groups.molecules(), unit), "lengths", "Lengths")
    return part


def _places(read: Mapping[str, Any], places_bp: Any, design: Entry | None, shade: str, unit: str) -> Figure:
    """Single events' labels as a histogram, or without them the consensus's profile. Beneath, the barcodes."""
    if len(places_bp):
        bins = int(np.clip(3 * np.sqrt(len(places_bp)), 40, 200))
        heights = np.histogram(places_bp, bins, (0, read["length_bp"]))[0]
        # A few stray peaks on bare DNA must not fill the plot.
        y = axis("Labels seen", range=[0, 1.05 * float(max(heights.max(), 10))])
    else:
        heights, y = np.round(read["bins"], 2), axis("Chance of a label", range=[0, 1.05])
    rows = [("as read", read, shade)] + [(design["name"], design, INK) for design in [design] if design]
    shapes = [
        shape for row, (_, one, ink) in enumerate(rows) for shape in barcode(one, row, 0.4, ink, xref="x", yref="y2")
    ]
    names: Entry = {
        "tickvals": list(range(len(rows))),
        "ticktext": [plain(name) for name, *_ in rows],
        "fixedrange": True,
    }
    beneath = axis(domain=[0, 0.13 * len(rows)], range=[len(rows) - 0.5, -0.5], showgrid=False, **names)
    length_bp = max(one["length_bp"] for _, one, _ in rows)
    x = axis(f"Place ({unit})", range=[0, length_bp], tickformat=",", anchor="y2", showgrid=False)
    traces = [_bars(heights, read["length_bp"], "", shade), {"x": [0], "y": [None], "yaxis": "y2"}]
    y["domain"] = [0.13 * len(rows) + 0.04, 1]
    return figure(traces, x, y, yaxis2=beneath, shapes=shapes, showlegend=False)


def _lengths(table: pd.DataFrame, groups: Sequence[Group], unit: str) -> Figure:
    table = table.dropna(subset="length_bp")
    longest_bp, bins = 1.25 * table["length_bp"].quantile(0.995), int(np.clip(3 * np.sqrt(len(table)), 30, 150))
    traces = []
    for group in (*groups, Group("others", GREY, {"status": "ok"})):
        own, table = table[members := group.members(table)], table[~members]
        counts = np.histogram(own["length_bp"], bins, (0, longest_bp))[0]
        traces += [_bars(counts, longest_bp, group.name, group.shade)] * bool(len(own))
    drawn = figure(traces, axis(f"Length ({unit})", tickformat=","), axis("Events"), barmode="stack", showlegend=True)
    drawn["layout"]["legend"]["traceorder"] = "normal"
    return drawn


def _bars(heights: Any, end_bp: float, name: str, shade: str) -> Entry:
    step_bp = end_bp / len(heights)
    bars = {"type": "bar", "width": step_bp, "marker": {"color": shade, "line": {"width": 0}}, "name": plain(name)}
    hover = {"hovertemplate": "%{x:,.0f} bp: %{y}<extra></extra>"}
    return {"x0": step_bp / 2, "dx": step_bp, "y": np.asarray(heights).tolist(), **bars, **hover}
