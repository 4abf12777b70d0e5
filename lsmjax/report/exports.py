"""Figures that are only ever saved. The page shows the same as tables and drawings, which need no script."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lsmjax.report.groups import Groups
from lsmjax.report.plots import GREY, Figure, axis, barcode, figure, plain, titled, values
from lsmjax.report.words import percent

_MOST_BARS, _MOST_MOLECULES = 130, 40
_BARCODE_WIDTH = 0.27

Entry = Mapping[str, Any]
Bar = tuple[str, Entry, str, Entry | None]  # a name, its share, its colour and its barcode


def exports(summary: dict[str, Any], groups: Groups) -> dict[str, Figure]:
    """By the names that the page's buttons give. `summary` has the unknown events apart from its mixture."""
    designs, shades = {design["name"]: design for design in summary["designs"]}, groups.shades
    bars: list[Bar] = [
        (group.name, cluster, group.shade, cluster["consensus"])
        for cluster, group in zip(summary["clusters"][:_MOST_MOLECULES], groups.clusters, strict=False)
        if "fraction" in cluster
    ]
    if mixture := summary["mixture"]:
        commonest = sorted(mixture, key=lambda name: -mixture[name]["fraction"])[:_MOST_MOLECULES]
        bars = [
            (name, mixture[name], shades.get(name, GREY), designs.get(name)) for name in mixture if name in commonest
        ]
        bars.append(("Unknown", summary["unknown"], GREY, None))
    figures = {"mixture": titled(_bars(bars, "Share of events"), "mixture", "Mixture")} if bars else {}
    bars = [
        (f"{design} {site}", share, shades.get(design, GREY), None)
        for design, sites in summary["sites"].items()
        for site, share in sites.items()
        if share["fraction"] is not None
    ]
    return figures | (
        {"occupancy": titled(_bars(bars[:_MOST_BARS], "Occupancy"), "occupancy", "Sites")} if bars else {}
    )


def _bars(bars: Sequence[Bar], title: str) -> Figure:
    names, shares, shades, molecules = zip(*bars, strict=True)
    fraction, low, high = np.array([[share[key] for key in ("fraction", "low", "high")] for share in shares], float).T
    error = {"array": values(high - fraction), "arrayminus": values(fraction - low), "thickness": 1.2}
    trace = {"type": "bar", "orientation": "h", "x": values(fraction), "error_x": error, "marker": {"color": shades}}
    shapes = [
        shape
        for row, (one, shade) in enumerate(zip(molecules, shades, strict=True))
        for shape in (barcode(one, row, 0.4, shade, _BARCODE_WIDTH / one["length_bp"], xref="paper") if one else ())
    ]
    ticks = [f"{plain(name)}  <b>{percent(share)}</b> " for name, share in zip(names, fraction, strict=True)]
    y = axis(tickvals=list(range(len(bars))), ticktext=ticks, autorange="reversed", showgrid=False, anchor="free")
    x = axis(f"{title}, with 95% intervals", tickformat=".0%", domain=[(_BARCODE_WIDTH + 0.03) * bool(shapes), 1])
    return figure([trace], x, y, shapes=shapes, height=130 + 28 * len(bars))
