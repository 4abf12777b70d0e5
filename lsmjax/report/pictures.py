"""An explained event, or a design's average, as a Matplotlib figure. The report draws the same with Plotly."""

import re
from collections.abc import Sequence
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from lsmjax.analysis.explanation.averages import Average
from lsmjax.formats.analysis.traces import Traces
from lsmjax.molecules.barcode import Design
from lsmjax.report.plots import ALERT, GREY, INK, SHAPES
from lsmjax.report.scenes import MARKS, TICKS, Scene

_RULE = "#e2e6ec"
_WIDTH_INCHES, _LETTERS = 8.0, 110
_MOST_NAMED_SITES = 10


def event_figure(
    traces: Traces, row: int, heading: str, panels: Sequence[tuple[str, Design | None, Scene | None]]
) -> Figure:
    """A panel for each reading, which has a title. With none, the trace alone."""
    figure = _figure(heading, 3.3 * max(len(panels), 1))
    samples, step_ms = traces.of(row), 1e3 * traces.step_s[row]
    time_ms = (np.arange(len(samples)) + 0.5) * step_ms
    panels = panels or [("", None, None)]
    for axes, (title, design, scene) in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
        axes.set_title(_wrapped(title), loc="left", fontsize=9.5, parse_math=False)
        axes.set_xlabel("Time (ms)")
        axes.margins(x=0)
        if not traces.usable[row]:
            axes.plot(time_ms, traces.zero_pa[row] + traces.unit_pa[row] * samples.astype(float), INK, linewidth=1)
            axes.set_ylabel("Current (pA)")
            continue
        axes.plot(time_ms, samples, INK, linewidth=1, zorder=3)
        deepest = _level_axis(axes, samples, f"Blockade (1 = {abs(traces.unit_pa[row]):,.0f} pA)", scene is not None)
        if design and scene:
            _alignment(axes, time_ms, samples, deepest, design, scene)
    return figure


def average_figure(average: Average, heading: str, shade: str) -> Figure:
    figure, profile = _figure(heading, 3.0), average.profile
    axes, place_bp = figure.subplots(), profile["place_bp"]
    axes.fill_between(place_bp, profile["low"], profile["high"], color=shade, alpha=0.18, lw=0, label="middle 80%")
    axes.plot(place_bp, profile["aligned"], shade, linewidth=1.6, label="labels aligned")
    axes.plot(place_bp, profile["unaligned"], INK, linewidth=0.9, label="only ends aligned")
    deepest = _level_axis(axes, profile["high"].to_numpy(), "Blockade (dsDNA levels)", True)
    axes.plot([0, average.design.length_bp], [1.2 * deepest] * 2, GREY, linewidth=2)
    for label in average.design.labels:
        _box(axes, label.centre_bp, label.size_bp, max(label.amplitudes), deepest, INK, label.site is None)
        if label.site and len(average.design.sites) <= _MOST_NAMED_SITES:
            _tag(axes, label.centre_bp, deepest, label.site)
    axes.set(xlabel="Place on the design (bp)", xlim=(0, average.design.length_bp))
    _legend(axes)
    return figure


def _figure(heading: str, height_inches: float) -> Figure:
    heading = _wrapped(heading)
    figure = Figure((_WIDTH_INCHES, height_inches + 0.2 * (heading.count("\n") + 2)), layout="constrained")
    figure.suptitle(heading, x=0.01, ha="left", fontsize=9.5, parse_math=False)
    return figure


def _wrapped(text: str) -> str:
    text = re.sub(r"[\x00-\x09\x0b-\x1f]", " ", text)  # XML cannot hold them
    return "\n".join(fill(line, _LETTERS, max_lines=3) for line in text.splitlines())


def _level_axis(axes: Axes, levels: np.ndarray, title: str, with_design: bool) -> float:
    """Blockade points down, as it does in a recording. A design lies at 1.2 times the depth that is returned."""
    deepest = max(float(levels.max()), 2.0)
    axes.set_yticks(np.arange(0, deepest + 0.01, np.ceil(deepest / 6)))
    axes.set(ylabel=title, ylim=((1.42 if with_design else 1.05) * deepest, min(levels.min(), 0) - 0.06 * deepest))
    axes.grid(axis="y", color=_RULE)
    axes.set_axisbelow(True)
    return deepest


def _alignment(
    axes: Axes, time_ms: np.ndarray, samples: np.ndarray, deepest: float, design: Design, scene: Scene
) -> None:
    """The design lies beneath the event, its leading end on the left, and a line joins each label to its peak."""
    tick_ms, backbone = 2 * time_ms[0] * len(time_ms) / TICKS, 1.2 * deepest
    ends_ms = tick_ms * np.array([scene.start, scene.end])[:: -1 if scene.reverse else 1]
    bp_ms = (ends_ms[1] - ends_ms[0]) / design.length_bp

    def at(place_bp: object) -> np.ndarray:
        return ends_ms[0] + bp_ms * np.asarray(place_bp)

    def peaks(ticks: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        times_ms = tick_ms * np.array(ticks)
        return times_ms, np.interp(times_ms, time_ms, samples)

    axes.xaxis.set(ticks_position="top", label_position="top")
    ruler = axes.secondary_xaxis("bottom", (lambda ms: (ms - ends_ms[0]) / bp_ms, at))
    ruler.set_xlabel("Place on the design (bp)")
    for first, last in ((scene.start, scene.fold_end), (scene.trailing_start, scene.end)):
        if last > first:
            area = Rectangle((tick_ms * first, 0), tick_ms * (last - first), 1.04 * deepest)
            axes.add_patch(area).set(color=SHAPES["folded"], alpha=0.13, linewidth=0, label="folded")
    axes.plot(ends_ms, [backbone] * 2, MARKS["b"][1], linewidth=1, linestyle=":")
    axes.plot(at(scene.span_bp), [backbone] * 2, GREY, linewidth=2)
    if scene.fold_bp is not None:
        axes.plot(at([scene.span_bp[scene.reverse], scene.fold_bp]), [backbone] * 2, SHAPES["folded"], linewidth=2)
        axes.plot(at(scene.fold_bp), backbone, "D", color=INK, markersize=4, zorder=4, label="entered first")
    for number, (label, mark, time) in enumerate(zip(design.labels, scene.marks, scene.times, strict=True)):
        (name, shade, filled), state = MARKS[mark], int(scene.states[number] if scene.states else 0)
        centre_ms, amplitude = float(at(label.centre_bp)), label.amplitudes[state] or max(label.amplitudes)
        _box(axes, centre_ms, abs(bp_ms) * label.size_bp, amplitude, deepest, shade, filled).set_label(name)
        if label.site:
            _tag(axes, centre_ms, deepest, label.site if len(design.sites) <= _MOST_NAMED_SITES else str(state))
        if time is not None:
            (x,), (y,) = peaks([time])
            line = [x, x, centre_ms], [y, 1.04 * deepest, backbone]
            axes.plot(*line, "o-", color=shade, linewidth=0.8, markersize=5, markevery=[0], zorder=4)
    for ticks, marker, shade, name in (
        (scene.strays, "X", ALERT, "unexplained"),
        (scene.knots, "s", SHAPES["knotted"], "knot"),
    ):
        if ticks:
            axes.plot(*peaks(ticks), marker, color=shade, markersize=7, zorder=4, label=name)
    _legend(axes)


def _box(
    axes: Axes, centre: float, width: float, amplitude: float, deepest: float, shade: str, filled: bool
) -> Rectangle:
    half = deepest * (0.02 + 0.035 * min(amplitude, 2))
    box = Rectangle((centre - width / 2, 1.2 * deepest - half), width, 2 * half, zorder=3)
    axes.add_patch(box).set(edgecolor=shade, facecolor=shade if filled else "white")
    return box


def _tag(axes: Axes, centre: float, deepest: float, text: str) -> None:
    axes.text(centre, 1.35 * deepest, _wrapped(text[:14]), ha="center", va="center", fontsize=7.5, parse_math=False)


def _legend(axes: Axes) -> None:
    handles, names = axes.get_legend_handles_labels()
    if once := dict(zip(names, handles, strict=True)):
        names = [fill(name, 14) for name in once]
        axes.legend(once.values(), names, fontsize=8, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
