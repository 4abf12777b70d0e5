"""The part of a report that compares samples: a plot of their shares, and plots against the sheet's numbers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lsmjax.analysis.samples.binding import occupancy
from lsmjax.analysis.samples.series import present_designs
from lsmjax.formats.analysis.samples import shares_of
from lsmjax.report.plots import GREY, INK, PALETTE, Figure, axis, figure, line, plain, points, titled, values
from lsmjax.report.words import curve_name, kd_in_words

_MOST_PLOTS, _MOST_SERIES = 12, 4
# Numbers that span this factor go on a logarithmic axis.
_WIDE = 30

Entry = dict[str, Any]
Key = tuple[str, str]  # a design, and one of its sites or nothing


class Plot(NamedTuple):
    title: str
    note: str
    figure: Figure


class Scale(NamedTuple):
    """Where numbers go along an axis. A logarithmic one keeps a place of its own for zero."""

    axis: dict[str, Any]
    zero: float | None = None

    def place(self, value: float) -> float:
        return value or self.zero or 0.0


def samples_part(summary: Entry, shades: Mapping[str, str]) -> dict[str, Any] | None:
    """What samples.html shows, or None if there is nothing to compare."""
    if not (summary.get("samples") and summary["mixture"] and summary["events"]["ok"]):
        return None
    samples = summary["samples"]
    shares = {name: {(d, s): share for d, s, share in shares_of(sample)} for name, sample in samples.items()}
    designs = {(name, ""): shade for name, shade in shades.items()} | {(list(summary["mixture"])[-1], ""): GREY}
    every_site, present = [key for key in next(iter(shares.values())) if key[1]], present_designs(samples)
    sites = [key for key in every_site if key[0] in present]
    site_shades = dict(zip(sites, PALETTE[len(shades) :] + PALETTE[: len(shades)], strict=False))
    plots = [_binding(curve, summary, shares, site_shades) for curve in summary["binding"][:_MOST_PLOTS]]
    for title, shown in (("Occupancy", site_shades), ("Share", designs)):
        for series in summary["series"][:_MOST_SERIES] if shown else ():
            if title == "Share" or not any(curve["column"] == series["column"] for curve in summary["binding"]):
                scale = _scale(series)
                places = {name: scale.place(value) for name, value in series["values"].items()}
                traces = [_with_bars(shares, key, places, shade) for key, shade in shown.items()]
                plots.append(Plot(f"{title} against {series['column']}", "", _figure(traces, scale.axis, title)))
        if shown and not summary["series"]:
            plots.append(Plot(f"{title} by sample", "", _by_sample(shares, shown, title)))
    named = {f"samples-{number}": plot for number, plot in enumerate(plots)}
    return {
        "plots": named,
        "figures": {
            key: titled(plot.figure, plot.title, ". ".join(filter(None, plot[:2]))) for key, plot in named.items()
        },
        "shares": shares,
        "tables": [("Share of events", list(designs)), ("Occupancy", sites[:_MOST_PLOTS])],
        "complete": len(designs) == len(summary["mixture"]) and sites[:_MOST_PLOTS] == every_site,
    }


def _binding(
    curve: Entry, summary: Entry, shares: Mapping[str, Mapping[Key, Entry]], shades: Mapping[Key, str]
) -> Plot:
    series = next(series for series in summary["series"] if series["column"] == curve["column"])
    given = {name: series["values"][name] for name in curve["samples"]}
    scale, key = _scale(series), (curve["design"], curve["site"])
    runs = {run["name"]: run.get("sites", {}).get(key[0], {}).get(key[1], {}) for run in summary["runs"]}
    dots = [
        (scale.place(x), runs[run].get("fraction")) for n, x in given.items() for run in summary["samples"][n]["runs"]
    ]
    along, fractions = np.array(dots, float).T
    traces = [points(along, fractions, "single runs", GREY)]
    if curve["kd"] is not None:
        low, high = min(filter(None, given.values())), max(given.values())
        x = np.geomspace(low / 1.5, high * 1.2, 80) if scale.zero else np.linspace(0, high, 80)
        traces.append(line(x, occupancy(x, curve["kd"], curve["start"], curve["end"]), "fit", INK))
    places = {name: scale.place(value) for name, value in given.items()}
    traces.append(_with_bars(shares, key, places, shades.get(key, INK)) | {"name": "samples"})
    return Plot(curve_name(curve), f"Kd: {kd_in_words(curve)}", _figure(traces, scale.axis, "Occupancy"))


def _by_sample(shares: Mapping[str, Mapping[Key, Entry]], shown: Mapping[Key, str], title: str) -> Figure:
    traces = [
        _with_bars(
            shares, key, {name: n + 0.5 * ((k + 0.5) / len(shown) - 0.5) for n, name in enumerate(shares)}, shade
        )
        for k, (key, shade) in enumerate(shown.items())
    ]
    ticks = {"tickvals": list(range(len(shares))), "ticktext": list(map(plain, shares))}
    return _figure(traces, axis("", showgrid=False, **ticks), title)


def _with_bars(shares: Mapping[str, Mapping[Key, Entry]], key: Key, places: Mapping[str, float], shade: str) -> Entry:
    fraction, low, high = np.array([[shares[n][key][k] for k in ("fraction", "low", "high")] for n in places], float).T
    bars = {"array": values(high - fraction), "arrayminus": values(fraction - low), "color": shade, "thickness": 1.2}
    name = " ".join(key).strip()
    hover = {
        "text": list(map(plain, places)),
        "hovertemplate": f"%{{text}}<br>{plain(name)}: %{{y:.1%}}<extra></extra>",
    }
    return points(list(places.values()), fraction, name, shade, 8, error_y=bars, **hover)


def _scale(series: Entry) -> Scale:
    title = series["column"] + f" ({series['unit']})" * (series["unit"].lower() not in series["column"].lower())
    numbers = sorted(set(series["values"].values()))
    above = [number for number in numbers if number > 0]
    if numbers[0] < 0 or above[-1] < _WIDE * above[0]:
        return Scale(axis(plain(title)))
    zero = above[0] / 5
    ticks = {"tickvals": [n or zero for n in numbers], "ticktext": [f"{n:g}" for n in numbers]}
    return Scale(axis(plain(title), type="log", **ticks), zero)


def _figure(traces: Sequence[Entry], x: Entry, title: str) -> Figure:
    return figure(traces, x, axis(title, tickformat=".0%", rangemode="tozero"), showlegend=True)
