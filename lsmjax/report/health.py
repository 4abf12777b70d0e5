"""The part of a report that shows how well each channel recorded."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lsmjax.report.groups import run_shades
from lsmjax.report.plots import ALERT, GREY, INK, Figure, axis, figure, line, titled
from lsmjax.report.words import counted
from lsmjax.signal.health import limits
from lsmjax.signal.health.record import Health, left_out_in_words

_MOST_PLOTTED, _MOST_LISTED = 6, 200
# A steady current would otherwise fill its plot with noise.
_LEAST_RANGE_NOISES = 10
_EVENTS_A_POINT = 8
# The shares that are checked in each run. Blur has a second limit, for a pore that blurs by itself.
_LIMITS = {
    "Blur": limits.BLUR,
    "Slow noise": limits.WANDER_LEVELS,
    "Clipped": limits.CLIPPED,
    "Time left out": limits.LEFT_OUT,
}


class Verdict(NamedTuple):
    grade: str  # "sound", "doubtful" or "sick"
    text: str


def health_part(summary: Mapping[str, Any], table: pd.DataFrame) -> dict[str, Any]:
    """What health.html shows. If there are too many channels to plot, those in most trouble come first."""
    channels: list[Health] = summary["health"]
    runs, shades = {run["name"]: run for run in summary["runs"]}, run_shades(summary)
    clipped = table["run"][table["status"] == "clipped"].value_counts()

    def trouble(number: int) -> tuple[bool, float, bool]:
        own = channels[number]
        withheld = any(runs[run["name"]]["withheld"] for run in own["runs"] if run["name"] in runs)
        return withheld, _left_out(own) or 0, bool(own["hum"])

    ranked = sorted(range(len(channels)), key=trouble, reverse=True)
    plots = {number: _plots(channels[number], f"health-{number}", shades) for number in sorted(ranked[:_MOST_PLOTTED])}
    checked = [
        _checks(run, own["noise_pa"], own["wander_pa"], channels[number], clipped.get(own["name"], 0))
        for number in ranked
        for own in channels[number]["runs"]
        if (run := runs.get(own["name"]))
    ]
    return {
        "channels": [
            {**channels[n], "name": _name(channels[n]), "lost": left_out_in_words(channels[n]), "plots": plots[n]}
            for n in plots
        ],
        "checked": checked[:_MOST_LISTED],
        "limits": _LIMITS,
        "pore_blur": limits.BLUR_OF_PORE,
        "verdict": _verdict(summary, checked),
        "complete": len(channels) <= _MOST_PLOTTED,
        "figures": {key: plot for each in plots.values() for key, plot in each.items()},
    }


def _left_out(channel: Health) -> float | None:
    return sum(channel["left_out_s"].values()) / channel["duration_s"] if channel["duration_s"] else None


def _checks(run: Mapping[str, Any], noise_pa: float, wander_pa: float | None, channel: Health, clipped: int) -> dict:
    shares = (
        run["blur_s"] / run["dwell_s"] if run["blur_s"] and run["ok"] else None,
        wander_pa / run["level_pa"] if wander_pa is not None and run["ok"] else None,
        clipped / (clipped + run["ok"]) if clipped + run["ok"] else None,
        _left_out(channel),
    )
    bars = _LIMITS | ({} if run["withheld"] else {"Blur": limits.BLUR_OF_PORE})
    over = [name for name, share in zip(bars, shares, strict=True) if (share or 0) > bars[name]]
    slower_pa = None if channel["duration_s"] is None else noise_pa
    return {"run": run, "shares": dict(zip(bars, shares, strict=True)), "over": over, "slower_noise_pa": slower_pa}


def _verdict(summary: Mapping[str, Any], checked: list[dict[str, Any]]) -> Verdict:
    runs, over = summary["runs"], dict.fromkeys(name.lower() for one in checked for name in one["over"])
    causes = f" Over the limit: {', '.join(over)}." * bool(over)
    if sick := [run for run in runs if run["withheld"]]:
        which = (
            "The recording is"
            if len(runs) == 1
            else f"{len(sick):,} of {counted(len(runs), 'run')} {'is' if len(sick) == 1 else 'are'}"
        )
        doubted = any("shares" in run["withheld"] for run in sick)
        outcome = "Do not trust the shares." if doubted else "No variants were sought there."
        return Verdict("sick", f"{which} sick.{causes} {outcome}")
    if not summary["events"]["ok"]:
        return Verdict("doubtful", f"Without usable events, the recording's health cannot be judged.{causes}")
    if over or any(channel["hum"] for channel in summary["health"]):
        hum = " Mains hum was subtracted." * any(channel["hum"] for channel in summary["health"])
        return Verdict("doubtful", f"The recording is usable, but had faults.{causes}{hum}")
    if not any(run["blur_s"] for run in runs):
        return Verdict("doubtful", "No fault was found in the recording, but it has too few events for every check.")
    return Verdict("sound", "The recording is healthy: no check is over its limit.")


def _name(channel: Health) -> str:
    if channel["duration_s"] is None:
        return ", ".join(run["name"] for run in channel["runs"])
    return ", channel ".join(filter(None, (channel["source"], channel["channel"]))) or "The recording"


def _plots(channel: Health, key: str, shades: Mapping[str, str]) -> dict[str, Figure]:
    timeline, plots = channel["timeline"], {}
    shapes = [
        {"type": "rect", "x0": lost["start_s"], "x1": lost["stop_s"], "yref": "paper", "y0": 0, "y1": 1}
        | {"fillcolor": ALERT, "opacity": 0.15, "line": {"width": 0}}
        for lost in channel["left_out"]
    ]

    def over_time(times_s: list[float], values: list[float], y: dict[str, Any]) -> Figure:
        trace = line([], [], "", INK, hovertemplate="%{y:,.5~g}<extra></extra>")
        trace |= {"x": times_s, "y": values, "mode": "lines" if len(values) > 1 else "markers"}
        x = axis("Time (s)" if timeline["events_per_s"] else "Event number", rangemode="tozero")
        return figure([trace], x, y, shapes=shapes, showlegend=False)

    if current_pa := timeline["current_pa"]:
        margin_pa = _LEAST_RANGE_NOISES / 2 * max((run["noise_pa"] for run in channel["runs"]), default=0)
        bounds = {"include": [min(current_pa) - margin_pa, max(current_pa) + margin_pa]}
        y = axis("Baseline (pA)", tickformat=",~f", autorangeoptions=bounds)
        plots[f"{key}-baseline"] = over_time(timeline["time_s"], current_pa, y)
    if any(rates := timeline["events_per_s"]):
        # With an event or two in a slice, the plot would show only the counting.
        slices = np.clip(sum(run["events"] for run in channel["runs"]) // _EVENTS_A_POINT, 1, len(rates))
        times_s, rates = ([float(x.mean()) for x in np.array_split(v, slices)] for v in (timeline["time_s"], rates))
        plots[f"{key}-rate"] = over_time(times_s, rates, axis("Events a second", rangemode="tozero"))
    spectra = [
        line(
            run["spectrum"]["frequency_hz"],
            run["spectrum"]["density"],
            run["name"],
            shades.get(run["name"], GREY) if len(shades) > 1 else INK,
        )
        for run in channel["runs"]
        if any(run["spectrum"]["density"])
    ]
    if spectra:
        x = axis("Frequency (Hz)", type="log", exponentformat="SI", minexponent=2, minorloglabels="complete")
        # The short padding of cut events gives about one decade, which needs ticks within it.
        wide = np.ptp(np.log10([hz for trace in spectra for hz in trace["x"] if hz]))
        x |= {"dtick": "D2" if wide < 1.5 else 1 + wide // 5, "tickangle": 0}
        # Whole decades have room for their labels, however flat the spectrum is.
        decades = np.log10([density for trace in spectra for density in trace["y"] if density])
        low, high = np.floor(decades.min()), np.floor(decades.max()) + 1
        y = axis("Noise (pA²/Hz)", type="log", exponentformat="power", range=[low - 0.1, high + 0.1])
        y["dtick"] = 1 + (high - low) // 6
        plots[f"{key}-noise"] = figure(spectra, x, y, showlegend=len(spectra) > 1)
    names = {key: f"{key.rpartition('-')[2]} {_name(channel)}" for key in plots}
    return {key: titled(plot, names[key], _name(channel)) for key, plot in plots.items()}
