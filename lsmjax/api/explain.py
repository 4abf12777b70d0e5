"""Why an event got its call, and what a design's events look like on average."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lsmjax.analysis.explanation.averages import FEWEST_EVENTS, average, linear_rows
from lsmjax.analysis.explanation.explainer import Explainer, designs_of
from lsmjax.api.given.inputs import Sample, given_events
from lsmjax.api.recovery import recover
from lsmjax.errors import InputError
from lsmjax.formats.analysis.pictures import picture_bytes, write_picture
from lsmjax.formats.analysis.traces import FILE, Traces
from lsmjax.formats.atomic import PathLike
from lsmjax.formats.options import ReadOptions
from lsmjax.models.networks import Networks
from lsmjax.models.tracer.trained import load_tracer
from lsmjax.molecules.barcode import Design
from lsmjax.process.keywords import READ_OPTIONS
from lsmjax.report.groups import design_shades
from lsmjax.report.pictures import average_figure, event_figure
from lsmjax.report.plots import GREY
from lsmjax.report.scenes import MARKS, NO_DESIGN, TICKS, Scene, answers
from lsmjax.report.words import chance, counted, rejection, variant_name

_LABEL_COLUMNS = ["centre_bp", "site", "state", "found", "time_s"]


class Saved(NamedTuple):
    """What an explanation needs of a result. The last two matter only if an earlier release saved it."""

    events: pd.DataFrame
    summary: dict[str, Any]
    traces: Traces | None
    folder: Path | None
    recording: Sample | None
    tracer: str | Path | None


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """The picture as a Matplotlib `figure`, its `text`, and a `table` of its numbers. A notebook shows the picture."""

    figure: Figure
    text: str
    table: pd.DataFrame

    def save(self, path: PathLike) -> None:
        """As PNG or SVG, by the name's ending. It replaces only a picture that lsmjax wrote and nobody edited."""
        write_picture(path, self.figure)

    def __repr__(self) -> str:
        return self.text

    def _repr_svg_(self) -> str:
        return picture_bytes(self.figure, "svg").decode()


def find_row(table: pd.DataFrame, index: int | None, source: str | None, channel: str | None, row: int | None) -> int:
    """The row of events.csv that the user means."""
    if not len(table):
        raise InputError("This result has no events, so there is none to explain.")
    if row is not None:
        if not 0 <= row < len(table):
            raise InputError(f"--row is {row}, but the rows of events.csv count from 0 to {len(table) - 1}.")
        return row
    table = table.reset_index(drop=True)
    for column, wanted in (("source", source), ("channel", channel)):
        if wanted is not None:
            if not (match := table[column] == str(wanted)).any():
                raise InputError(f"No event has {column} {wanted!r}. Give --{column} one of {_some(table[column])}.")
            table = table[match]
    found = table[table["index"] == index]
    if not len(found):
        low, high = table["index"].min(), table["index"].max()
        raise InputError(f"No event has the index {index!r}. Give one from events.csv, where they are {low} to {high}.")
    for column in ("source", "channel"):
        if found[column].nunique() > 1:
            raise InputError(f"{len(found)} events have the index {index}. Add --{column}: {_some(found[column])}.")
    if len(found) > 1:
        raise InputError(f"{len(found)} events have the index {index}. Give --row instead: {_some(found.index)}.")
    return int(found.index[0])


def explain_event(result: Saved, row: int) -> Explanation:
    event, lines = result.events.iloc[row], []
    explainer, today = _explainer(result, [row])
    if today is not None:
        row = 0
    traces, (readings,) = explainer.traces, explainer.readings([row])
    origin = [event["source"], event["channel"] and f"channel {event['channel']}", f"index {event['index']}"]
    times = [f"at {event['start_s']:.6f} s", f"{1e3 * event['dwell_s']:.3g} ms long"]
    lines.append(", ".join([*filter(None, origin), *(text for text in times if "nan" not in text)]))
    if event["status"] != "ok":
        lines.append(f"Rejected as {event['status']}: {rejection(event['status'], result.summary, event['run'])}.")
    elif not readings:
        lines.append("There were no designs, so it has no call.")
    elif event["variant"] >= 0:
        lines.append(f"It belongs to {variant_name(event['variant'])}.")
    if today is not None and today[0] >= 0:
        lines.append(
            f"The call is as it was saved. The rest is from the recording and today's decoder, which gives that call "
            f"probability {chance(today[0])}."
        )
    panels = []
    for one in answers(readings, traces.foreign_probability[row], event["unknown"], event["conformation"]):
        title = f"{one.role}: {f'{one.name} {one.word}'.rstrip()}, probability {chance(one.probability)}"
        if one.name == NO_DESIGN:
            lines.append(f"{title}.")
        else:
            panels.append((f"{title}\n{one.note}", one.design, one.scene))
    heading, window_s = "\n".join(lines), traces.step_s[row] * len(traces.of(row))
    table = _labels(*panels[0][1:], window_s) if panels else _labels(None, None, window_s)
    text = "\n".join([heading, *(title.replace("\n", ". ") for title, *_ in panels)])
    return Explanation(event_figure(traces, row, heading, panels), text, table)


def explain_design(result: Saved, name: str) -> Explanation:
    designs = {design.name: design for design in designs_of(result.summary)}
    if name not in designs:
        remedy = f"Give --design one of {_some(designs)}" if designs else "Analyse again with --designs"
        raise InputError(f"This result has no design named {name!r}. {remedy}.")
    rows, found = linear_rows(result.events, name).tolist(), None
    if len(rows) >= FEWEST_EVENTS:
        found = average(_explainer(result, rows)[0], designs[name])
    if found is None:
        raise InputError(
            f"Fewer than {FEWEST_EVENTS} whole, linear events were called {name!r}, too few to average. "
            "Explain single events by their index instead."
        )
    text = "\n".join([f"{name}: the mean of {counted(found.events, 'linear event')}", *found.remarks])
    shade = design_shades(dict(list(result.summary["mixture"].items())[:-1])).get(name, GREY)
    return Explanation(average_figure(found, text, shade), text, found.profile)


def _explainer(result: Saved, rows: list[int]) -> tuple[Explainer, np.ndarray | None]:
    """Of the whole result if it has its traces. Otherwise of these rows, with today's probabilities of their calls."""
    table, traces = result.events.reset_index(drop=True), result.traces
    if traces is None:
        recording = _recordings(result) if result.recording is None else result.recording
        events = given_events(recording, _reading(result.summary))
        return recover(table.iloc[rows], result.summary, events, Networks(tracer=result.tracer))
    if len(table) != len(traces.start_s) or not np.allclose(table["start_s"], traces.start_s, 1e-6, 0, equal_nan=True):
        raise InputError(
            f"The rows of events.csv no longer match {FILE}: they were sorted, edited or written by another analysis. "
            f"Analyse again, or move {FILE} away, and the event is read from its recording."
        )
    return Explainer(table, result.summary, traces, load_tracer(result.tracer) if result.tracer else None), None


def _reading(summary: dict[str, Any]) -> ReadOptions:
    return ReadOptions(**{name: summary["settings"].get(name) for name in READ_OPTIONS})


def _recordings(result: Saved) -> list[Path]:
    """The analysis's inputs. It may have run here, or in any folder that holds its results."""
    inputs, folder = [Path(path) for path in result.summary["inputs"]], result.folder
    for base in (Path(), *((folder, *folder.parents) if folder else ())) if inputs else ():
        if all((base / path).exists() for path in inputs):
            return [base / path for path in inputs]
    missing = f"{_some(map(str, inputs))} cannot be found" if inputs else "its events were given in Python"
    raise InputError(
        f"This result has no {FILE}, which earlier releases did not write, and {missing}. "
        "Give --recording what was analysed, or analyse it again."
    )


def _labels(design: Design | None, scene: Scene | None, window_s: float) -> pd.DataFrame:
    """A row for each label of the call. Times count from when the molecule entered."""
    if design is None or scene is None:
        return pd.DataFrame(columns=_LABEL_COLUMNS)
    times_s = (np.array(scene.times, float) - scene.start) * window_s / TICKS
    rows = [
        (label.centre_bp, label.site or "", int(scene.states[n] if scene.states else 0), MARKS[mark][0], times_s[n])
        for n, (label, mark) in enumerate(zip(design.labels, scene.marks, strict=True))
    ]
    return pd.DataFrame(rows, columns=_LABEL_COLUMNS)


def _some(names: Any) -> str:
    each = list(dict.fromkeys(names))
    return ", ".join(map(repr, each[:8])) + f" and {len(each) - 8} more" * (len(each) > 8)
