"""The part of a report that shows how well each channel recorded."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lsmjax.report.plots import ALERT, Figure, axis, colour, figure, line
from lsmjax.signal.health.record import Health, left_out_in_words

_MOST_PLOTTED, _MOST_LISTED = 6, 200
# A steady current would otherwise fill its plot with noise.
_LEAST_RANGE_NOISES = 10
_EVENTS_A_POINT = 8


def health_part(summary: Mapping[str, Any]) -> dict[str, Any]:
    """What health.html shows. If there are too many channels to plot, those in most trouble come first."""
    channels: list[Health] = summary["health"]
    runs = {run["name"]: run for run in summary["runs"]}

    def trouble(number: int) -> tuple[bool, float, bool]:
        own = channels[number]
        withheld = any(runs[run["name"]]["withheld"] for run in own["runs"] if run["name"] in runs)
        return withheld, sum(own["left_out_s"].values()) / (own["duration_s"] or 1), bool(own["hum"])

    ranked = sorted(range(len(channels)), key=trouble, reverse=True)
    plots = {number: _plots(channels[number], f"health-{number}") for number in sorted(ranked[:_MOST_PLOTTED])}
    listed = sorted(ranked[:_MOST_LISTED])
    return {
        "channels": [
            {**channels[n], "name": _name(channels[n]), "lost": left_out_in_words(channels[n]), "plots": plots.get(n)}
            for n in listed
        ],
        "runs": runs,
        "complete": len(channels) <= _MOST_PLOTTED,
        "figures": {key: plot for each in plots.values() for key, plot in each.items()},
    }


def _name(channel: Health) -> str:
    if channel["duration_s"] is None:
        return ", ".join(run["name"] for run in channel["runs"])
    return f"{channel['source']}, channel {channel['channel']}"


def _plots(channel: Health, key: str) -> dict[str, Figure]:
    timeline, plots = channel["timeline"], {}
    shapes = [
        {"type": "rect", "x0": lost["start_s"], "x1": lost["stop_s"], "yref": "paper", "y0": 0, "y1": 1}
        | {"fillcolor": ALERT, "opacity": 0.15, "line": {"width": 0}}
        for lost in channel["left_out"]
    ]

    def over_time(times_s: list[float], values: list[float], y: dict[str, Any]) -> Figure:
        trace = line([], [], "", colour(0), hovertemplate="%{y:,.5~g}<extra></extra>")
        trace |= {"x": times_s, "y": values, "mode": "lines" if len(values) > 1 else "markers"}
        x = axis("Time (s)" if timeline["events_per_s"] else "Event number", rangemode="tozero")
        return figure([trace], x, y, shapes=shapes, showlegend=False)

    if current_pa := timeline["current_pa"]:
        margin_pa = _LEAST_RANGE_NOISES / 2 * max((run["noise_pa"] for run in channel["runs"]), default=0)
        bounds = {"include": [min(current_pa) - margin_pa, max(current_pa) + margin_pa]}
        y = axis("Baseline (pA)", tickformat=",~f", autorangeoptions=bounds)
        plots[f"{key}-current"] = over_time(timeline["time_s"], current_pa, y)
    if any(rates := timeline["events_per_s"]):
        # With an event or two in a slice, the plot would show only the counting.
        slices = np.clip(sum(run["events"] for run in channel["runs"]) // _EVENTS_A_POINT, 1, len(rates))
        times_s, rates = ([float(x.mean()) for x in np.array_split(v, slices)] for v in (timeline["time_s"], rates))
        plots[f"{key}-rate"] = over_time(times_s, rates, axis("Events a second", rangemode="tozero"))
    spectra = [
        line(run["spectrum"]["frequency_hz"], run["spectrum"]["density"], run["name"], colour(number))
        for number, run in enumerate(channel["runs"])
        if any(run["spectrum"]["density"])
    ]
    if spectra:
        x = axis("Frequency (Hz)", type="log", exponentformat="SI", minexponent=2, minorloglabels="complete")
        # The short padding of cut events gives about one decade, which needs ticks within it.
        x |= {"dtick": "D2" if channel["duration_s"] is None else 1}
        y = axis("Noise (pA²/Hz)", type="log", exponentformat="power", minorloglabels="complete", nticks=6)
        plots[f"{key}-noise"] = figure(spectra, x, y, showlegend=len(spectra) > 1)
    return plots
