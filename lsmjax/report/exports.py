"""Figures that are only ever saved as SVG. The page shows the same as tables and drawings, which need no script."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lsmjax.report.plots import ALERT, GREY, Figure, axis, figure, line, plain, values

_MOST_BARS = 130

Share = Mapping[str, Any]


def exports(summary: dict[str, Any], shades: Mapping[str, str], molecules: list[dict[str, Any]]) -> dict[str, Figure]:
    """By the names that the page's buttons give. `summary` has the unknown events apart from its mixture."""
    figures = {f"consensus-{n}": _profile(x["consensus"], x["shade"]) for n, x in enumerate(molecules[:40])}
    figures |= {f"variant-{n}": _profile(x["consensus"], ALERT) for n, x in enumerate(summary["variants"])}
    if summary["mixture"]:
        commonest = sorted(summary["mixture"], key=lambda name: -summary["mixture"][name]["fraction"])[:40]
        bars = [
            (name, share, shades.get(name, GREY)) for name, share in summary["mixture"].items() if name in commonest
        ]
        figures["mixture"] = _bars([*bars, ("Unknown", summary["unknown"], GREY)], "Share of events")
    bars = [
        (f"{design} {site}" if len(summary["sites"]) > 1 else site, share, shades.get(design, GREY))
        for design, sites in summary["sites"].items()
        for site, share in sites.items()
        if share["fraction"] is not None
    ]
    return figures | ({"occupancy": _bars(bars[:_MOST_BARS], "Occupancy")} if bars else {})


def _bars(bars: Sequence[tuple[str, Share, str]], title: str) -> Figure:
    names, shares, shades = zip(*bars, strict=True)
    fraction, low, high = np.array([[share[key] for key in ("fraction", "low", "high")] for share in shares], float).T
    error = {"array": values(high - fraction), "arrayminus": values(fraction - low), "thickness": 1.2}
    trace = {"type": "bar", "orientation": "h", "x": values(fraction), "error_x": error, "marker": {"color": shades}}
    y = axis(tickvals=list(range(len(bars))), ticktext=list(map(plain, names)), autorange="reversed", showgrid=False)
    return figure([trace], axis(f"{title}, with 95% intervals", tickformat=".0%"), y, height=70 + 26 * len(bars))


def _profile(consensus: Mapping[str, Any], shade: str) -> Figure:
    bins = np.round(consensus["bins"], 2)
    step_bp = consensus["length_bp"] / len(bins)
    trace = line((np.arange(len(bins)) + 0.5) * step_bp, bins, "", shade, fill="tozeroy")
    return figure([trace], axis("Place (bp)", tickformat=","), axis("Chance of a label", range=[0, 1.05]), height=220)
