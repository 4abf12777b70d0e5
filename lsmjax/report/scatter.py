"""The plots with a dot for each event: the map, dwell against depth, and the structural axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.formats.analysis.results import AXES
from lsmjax.report.groups import Group
from lsmjax.report.plots import Figure, axis, ellipse, figure, plain, points, titled

_FEWEST_TO_DRAW = 3
_FEWEST_FOR_ELLIPSE = 8


def places(table: pd.DataFrame, embeddings: NDArray[np.float32], shown: NDArray[np.intp]) -> pd.DataFrame:
    """Where each event lies in the two plots. Without a UMAP, the map is of the principal components of those shown."""
    x, y = table["umap_1"], table["umap_2"]
    some = embeddings[shown][np.isfinite(embeddings[shown, 0])].astype(float)
    if x.isna().all() and len(some) >= _FEWEST_TO_DRAW:
        x, y = (embeddings @ np.linalg.eigh(np.cov(some.T))[1][:, :-3:-1].astype(np.float32)).T
    dwell_ms = 1e3 * table["dwell_s"].where(table["dwell_s"] > 0)
    return table.assign(x=x, y=y, dwell_ms=dwell_ms)


def event_plots(shown: pd.DataFrame, groups: Sequence[Group], is_umap: bool) -> dict[str, Figure]:
    """`shown` has the columns of `places`. The axes' ranges are fixed, so that choosing events does not move them."""
    figures = {}
    if len(some := shown.dropna(subset=["x", "y"])) >= _FEWEST_TO_DRAW:
        kind = "UMAP" if is_umap else "Principal component"
        x, y = (axis(f"{kind} {n}", showticklabels=False, range=_span(some[c])) for n, c in enumerate("xy", start=1))
        drawn = figure(_dots(some, "x", "y", groups), x, y, showlegend=True, dragmode="lasso")
        figures["map"] = titled(drawn, "map", "Map of events")
    if len(some := shown.dropna(subset=["dwell_ms", "depth_pa"])):
        x = axis("Dwell (ms)", type="log", range=_span(np.log10(some["dwell_ms"])), minorloglabels="complete", nticks=3)
        y = axis("Mean blockade (pA)", range=[0, 1.05 * some["depth_pa"].max()], tickformat=",~f")
        drawn = figure(_dots(some, "dwell_ms", "depth_pa", groups), x, y, showlegend=True, dragmode="lasso")
        figures["scatter"] = titled(drawn, "dwell", "Dwell and depth")
    return figures


def _span(numbers: Any) -> list[float]:
    margin = 0.05 * np.ptp(numbers) or 0.3
    return [float(numbers.min() - margin), float(numbers.max() + margin)]


def _dots(shown: pd.DataFrame, x: str, y: str, groups: Sequence[Group]) -> list[dict[str, Any]]:
    traces: list[dict[str, Any]] = []
    for group in groups:
        own, shown = shown[members := group.members(shown)], shown[~members]
        traces += [points(own[x], own[y], group.name, group.shade, legendrank=len(traces))] * bool(len(own))
    return traces[::-1]  # The rare kinds come first, and are drawn on top.


def axes_plots(table: pd.DataFrame, shown: pd.DataFrame, groups: Sequence[Group]) -> dict[str, Figure]:
    """Turning a molecule round moves its labels, so `table` has only the events that entered one way."""
    table, molecules = table.dropna(subset=list(AXES)), []
    for group in groups:
        own, table = table[members := group.members(table)], table[~members]
        molecules += [(group, own)] * (len(own) >= _FEWEST_FOR_ELLIPSE)
    figures = {}
    for key, pair in (("axes-1", list(AXES[:2])), ("axes-2", list(AXES[2:]))) if molecules else ():
        dots, outlines = [], []
        for (name, shade, _), own in molecules:
            x, y = own.loc[own.index.isin(shown.index), pair].to_numpy()[:200].T
            faint = {"color": shade, "size": 3, "opacity": 0.35}
            dots.append(points(x, y, name, shade, marker=faint, showlegend=False, legendgroup=plain(name)))
            centre = own[pair].mean().to_numpy()
            bold = {"color": shade, "size": 10, "line": {"color": "#fff", "width": 1.5}}
            outlines += [
                ellipse(centre, own[pair].cov(), name, shade) | {"legendgroup": plain(name)},
                points(centre[:1], centre[1:], name, shade, marker=bold, legendgroup=plain(name)),
            ]
        names = [name.removeprefix("axis_") for name in pair]
        x_axis, y_axis = (axis(f"{name.capitalize()} axis") for name in names)
        drawn = figure(dots + outlines, x_axis, y_axis, showlegend=True)
        figures[key] = titled(drawn, f"axes {' and '.join(names)}", "Structural axes")
    return figures
