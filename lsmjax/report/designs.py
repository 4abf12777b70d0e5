"""The parts of a report about the designs: their averaged events, and each run's fit to them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lsmjax.analysis.explanation.averages import Average, average
from lsmjax.analysis.explanation.explainer import Explainer
from lsmjax.report.plots import GREY, INK, Figure, axis, barcode, figure, plain, titled, values

MOST_AVERAGES = 24
_MOST_NAMED_SITES = 10
_MOST_POINTS = 520


def averages_part(summary: dict[str, Any], explainer: Explainer, shades: Mapping[str, str]) -> list[dict[str, Any]]:
    """The commonest designs that have enough linear events, in the file's order."""
    share = {design.name: summary["mixture"][design.name]["fraction"] for design in explainer.designs}
    commonest = sorted(filter(share.get, share), key=lambda name: -share[name])[:MOST_AVERAGES]
    found = filter(None, (average(explainer, design) for design in explainer.designs if design.name in commonest))
    return [
        {
            "name": one.design.name,
            "events": one.events,
            "remarks": one.remarks,
            "shade": shades.get(one.design.name, GREY),
        }
        | {"id": f"average-{number}", "figure": _average_figure(one, shades.get(one.design.name, GREY))}
        for number, one in enumerate(found)
    ]


def _average_figure(found: Average, shade: str) -> Figure:
    design, profile = found.design, found.profile.iloc[:: -(-len(found.profile) // _MOST_POINTS)]
    deepest = max(float(profile["high"].max()), 2)

    def curve(column: str, name: str, colour: str, width: float, **more: Any) -> dict[str, Any]:
        along = {"dx": float(profile["place_bp"].iloc[1]), "y": values(profile[column], 3), "mode": "lines"}
        hover = {"hovertemplate": "%{x:,.0f} bp: %{y:.2f}<extra></extra>", "showlegend": bool(name)}
        return {**along, **hover, "name": name, "line": {"color": colour, "width": width}, **more}

    curves = [
        curve("low", "", shade, 0),
        curve("high", "middle 80%", shade, 0, fill="tonexty", fillcolor=f"{shade}30"),
        curve("unaligned", "only ends aligned", INK, 1),
        curve("aligned", "labels aligned", shade, 2),
    ]
    shapes = barcode(design.as_dict(), 1.2 * deepest, 0.09 * deepest, INK)
    names = [
        {
            "x": site.centre_bp,
            "y": 1.36 * deepest,
            "text": plain(str(site.site)),
            "showarrow": False,
            "font": {"size": 10},
        }
        for site in (design.sites if len(design.sites) <= _MOST_NAMED_SITES else ())
    ]
    x = axis("Place on the design (bp)", range=[0, design.length_bp], showgrid=False, tickformat=",")
    y = axis("Blockade (dsDNA levels)", range=[1.44 * deepest, 0], tickvals=np.arange(int(deepest) + 1).tolist())
    drawn = figure(curves, x, y, shapes=shapes, annotations=names, showlegend=True)
    return titled(drawn, f"average {design.name}", f"{design.name}: the mean of {found.events} linear events")
