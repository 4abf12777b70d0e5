"""Plotly figures as plain dictionaries, in the page's style."""

from collections.abc import Mapping, Sequence
from html import escape
from textwrap import wrap
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Figure = dict[str, Any]

# The first six stay apart under the common kinds of colour blindness. Red is kept for what needs attention.
PALETTE = ("#2a6fbb", "#e69f00", "#009e73", "#8e5fbf", "#56b4e9", "#8c6d31", "#cc79a7", "#1b3a6b", "#9bb336", "#00838f")
ALERT, GREY, INK = "#d1342f", "#a5adb8", "#1a2230"
# No molecule has any of these colours.
SHAPES = {"linear": "#52677d", "folded": "#ee7b42", "fully_folded": "#8a3b12", "knotted": "#c219b0"}
_AXIS = {"gridcolor": "#edf0f4", "linecolor": "#c9cfd8", "zeroline": False, "automargin": True}
_LONGEST_NAME, _TITLE_LETTERS = 28, 72


def colour(position: int) -> str:
    return PALETTE[position % len(PALETTE)]


def plain(name: str) -> str:
    """A user's name for a legend or an axis, where Plotly would read tags and `%{...}`."""
    return _literal(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 9]}…{name[-8:]}")


def _literal(text: str) -> str:
    return escape(text, quote=False).replace("%", "&#37;")


def values(array: ArrayLike, digits: int = 4) -> list[float | None]:
    """Numbers for JSON: this many significant digits, and None for NaN."""
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in np.ravel(array).tolist()]


def figure(traces: Sequence[dict[str, Any]], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> Figure:
    """`x` and `y` come from `axis`, and `layout` is Plotly's."""
    style = {
        "font": {"family": "Inter, system-ui, sans-serif", "size": 12, "color": "#3b4452"},
        "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "itemsizing": "constant"},
        "modebar": {"orientation": "v"},
        "hovermode": "closest",
        "paper_bgcolor": "#fff",
        "plot_bgcolor": "#fff",
    }
    return {"data": list(traces), "layout": {**style, "xaxis": x, "yaxis": y, **layout}}


def titled(drawn: Figure, name: str, title: str) -> Figure:
    """`name` is its key in `Result.figures` and its file's name. The title shows there, and not on the page."""
    lines = wrap(title, _TITLE_LETTERS, max_lines=2)
    heading = {"text": "<br>".join(map(_literal, lines)), "font": {"size": 14}, "automargin": True, "yref": "container"}
    heading |= {"x": 0.015, "xanchor": "left", "pad": {"t": 10, "b": 10}}
    return drawn | {"layout": drawn["layout"] | {"title": heading, "meta": {"name": name}}}


def barcode(
    molecule: Mapping[str, Any], y: float, half: float, shade: str, per_bp: float = 1, **axes: str
) -> list[dict[str, Any]]:
    """The shapes of a design or a consensus, as summary.json has it. Sites are hollow, and no label exceeds `half`."""
    backbone = {"type": "line", "x0": 0, "x1": molecule["length_bp"] * per_bp, "y0": y, "y1": y}
    shapes = [{**backbone, "line": {"color": GREY, "width": 2}, **axes}]
    for label in molecule["labels"]:
        height = half * (0.22 + 0.39 * min(max(label.get("states") or [label["amplitude"]]), 2))
        x0, x1 = ((label["centre_bp"] + side * label["size_bp"] / 2) * per_bp for side in (-1, 1))
        style = {"fillcolor": "#fff" if label.get("site") else shade, "line": {"color": shade, "width": 1}}
        shapes.append({"type": "rect", "x0": x0, "x1": x1, "y0": y - height, "y1": y + height, **style, **axes})
    return shapes


def axis(title: str = "", **options: Any) -> dict[str, Any]:
    return {**_AXIS, "title": {"text": title, "standoff": 8}, **options}


def points(x: ArrayLike, y: ArrayLike, name: str, shade: str, size: float = 5, **options: Any) -> dict[str, Any]:
    """A scatter in SVG, which unlike WebGL draws in every browser and prints."""
    return {
        "type": "scatter",
        "mode": "markers",
        "x": values(x),
        "y": values(y),
        "name": plain(name),
        "marker": {"color": shade, "size": size, "opacity": 0.75},
        "hovertemplate": f"{plain(name)}<extra></extra>",
        **options,
    }


def line(x: ArrayLike, y: ArrayLike, name: str, shade: str, **options: Any) -> dict[str, Any]:
    return points(x, y, name, shade, mode="lines", line={"color": shade, "width": 1.8}) | options


def ellipse(centre: ArrayLike, covariance: ArrayLike, name: str, shade: str, sds: float = 2) -> dict[str, Any]:
    """The outline that lies `sds` standard deviations from the centre."""
    variances, directions = np.linalg.eigh(np.asarray(covariance, float))
    angle = np.linspace(0, 2 * np.pi, 61)
    x, y = (np.c_[np.cos(angle), np.sin(angle)] * sds * np.sqrt(variances.clip(0)) @ directions.T + centre).T
    return line(x, y, name, shade, fill="toself", fillcolor=f"{shade}1f", showlegend=False, hoverinfo="skip")
