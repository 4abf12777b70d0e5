"""The page of a screening."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.codebook.screening import CALL_SIZES, MARGIN, Screening
from lsmjax.report.page import render
from lsmjax.report.plots import ALERT, PALETTE, Figure, axis, figure, plain, values

_MOST_IN_MATRIX = 40
_PAIRS_SHOWN, _CODES_SHOWN, _DESIGNS_SHOWN = 10, 24, 512
_TRACE_POINTS = 128


def screening_page(screening: Screening, experiment: str) -> str:
    """`experiment` names the conditions, as in "the 10 nm preset"."""
    shown = _most_confused(screening)
    names = [plain(screening.designs[row].name) for row in shown]
    # Errors of a few percent are what matters, so the scale is steep near zero.
    confused = [[0, "#ffffff"], [0.02, "#d5e3f5"], [0.15, "#7fa9dc"], [1, "#1b3a6b"]]
    near = [[0, ALERT], [MARGIN, "#f6c9c4"], [MARGIN, "#9dbde4"], [1, "#ffffff"]]
    distances = np.where(np.eye(len(shown)), np.nan, screening.distances_among(shown))
    figures = {
        "confusion": _matrix(screening.called[shown][:, shown].toarray(), names, confused, "called as", "true design"),
        "distances": _matrix(distances, names, near, "", ""),
    }
    return render(
        "screening.html",
        figures if len(shown) > 1 else {},
        screening=screening,
        experiment=experiment,
        coded=sorted(screening.words.items(), key=lambda item: -item[1].word_error)[:_CODES_SHOWN],
        rows=_rows(screening),
        by_name={design.name: design for design in screening.designs},
        in_matrix=len(shown),
        pairs_shown=_PAIRS_SHOWN,
        margin=MARGIN,
        most_events=CALL_SIZES[-1],
        shade=PALETTE[0],
    )


def _most_confused(screening: Screening) -> list[int]:
    """As many designs as a matrix can show, keeping the worst pairs together."""
    if len(screening.designs) <= _MOST_IN_MATRIX:
        return list(range(len(screening.designs)))
    row = {design.name: number for number, design in enumerate(screening.designs)}
    paired = [row[name] for pair in screening.worst_pairs for name in (pair.first, pair.second)]
    return list(dict.fromkeys([*paired, *screening.called.diagonal().argsort().tolist()]))[:_MOST_IN_MATRIX]


def _matrix(cells: NDArray[Any], names: list[str], scale: list[list[Any]], across: str, down: str) -> Figure:
    # Ticks are placed by number, since shortened names may repeat and names may look like numbers.
    ticks = {"tickvals": list(range(len(names))), "ticktext": names, "showgrid": False, "constrain": "domain"}
    ticks["tickfont"] = {"size": 11 if len(names) <= 20 else 8}
    heatmap = {
        "type": "heatmap",
        "z": [values(row, 3) for row in cells],
        "text": [[f"{first}, {second}" for second in names] for first in names],
        "zmin": 0,
        "zmax": 1,
        "colorscale": scale,
        "colorbar": {"thickness": 10, "outlinewidth": 0.5, "len": 0.8},
        "xgap": 1,
        "ygap": 1,
        "hoverongaps": False,
        "hovertemplate": "%{text}: %{z:.3f}<extra></extra>",
    } | ({"texttemplate": "%{z:.2f}"} if len(names) <= 10 else {})
    return figure([heatmap], axis(across, **ticks), axis(down, autorange="reversed", scaleanchor="x", **ticks))


def _rows(screening: Screening) -> list[dict[str, Any]]:
    """A row of the table for each of the hardest designs."""
    rows, right = [], screening.called.diagonal()
    for row in right.argsort(kind="stable")[:_DESIGNS_SHOWN].tolist():
        nearest, distance = screening.nearest(row)
        examples = screening.examples[row].items()
        rows.append(
            {
                "design": screening.designs[row],
                "accuracy": right[row],
                "events": screening.events_for_call[row],
                "nearest": screening.designs[nearest].name,
                "distance": distance,
                "traces": [(kind, _path(trace, screening)) for kind, traces in examples for trace in traces],
            }
        )
    return rows


def _path(trace: NDArray[np.float32], screening: Screening) -> str:
    """An SVG path in a box of 128 by 100, with the blockade downward as on an oscilloscope."""
    levels = trace / (screening.conditions[0].middle("depth") if screening.model.recipe.method == "decimate" else 1)
    starts = np.linspace(0, len(levels), min(_TRACE_POINTS, len(levels)), endpoint=False).astype(int)
    heights = np.rint(10 + 23 * np.add.reduceat(levels, starts) / np.diff(starts, append=len(levels))).clip(0, 100)
    step = f"{_TRACE_POINTS / len(starts):.3g}"
    return f"M0 {heights[0]:.0f}l" + " ".join(f"{step} {change:.0f}" for change in np.diff(heights))
