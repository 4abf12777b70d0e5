"""An aligned event, reduced to what is drawn and said of it. why.js and pictures.py both draw these."""

from typing import NamedTuple

import numpy as np

from lsmjax.analysis.explanation.explainer import Reading
from lsmjax.decoding.alignment import Alignment
from lsmjax.molecules.barcode import Design, Label
from lsmjax.report.plots import ALERT, GREY, PALETTE
from lsmjax.report.words import counted

# What can become of a label: its letter in a scene, its name in a legend, its colour, and whether it is filled in.
MARKS = {
    "l": ("label", PALETTE[0], True),
    "s": ("short strand", PALETTE[1], True),
    "e": ("empty site", GREY, False),
    "m": ("missing", ALERT, False),
    "b": ("broken off", "#d9dde3", True),
}
TICKS = 10_000
_SHORTEST_TRAILING_FOLD = 0.02


class Scene(NamedTuple):
    """Times are in `TICKS`, which span the event's trace. Labels count as in the design."""

    reverse: int
    start: int
    end: int
    fold_end: int
    trailing_start: int
    fold_bp: int | None
    span_bp: list[int]
    marks: str  # a key of MARKS for each label
    states: str  # the state of each label, if the design has sites
    times: list[int | None]
    strays: list[int]
    knots: list[int]


def scene_of(reading: Reading) -> Scene | None:
    design, found = reading.design, reading.alignment
    if design is None or found is None:
        return None

    def ticks(*times: float) -> list:
        return [round(TICKS * time) if time == time else None for time in times]

    # A site that left no peak is in the state that was called, or else in its lowest.
    called = iter(design.states_of(reading.word) if reading.word else ())
    hidden = [next(called, int(np.argmin(label.amplitudes))) if label.site else 0 for label in design.labels]
    states = np.where(found.label_state < 0, hidden, found.label_state).astype(int).tolist()
    trailing = found.end - found.trailing_start > _SHORTEST_TRAILING_FOLD
    start, end, fold_end, trailing_start = ticks(found.start, found.end, found.fold_end, found.trailing_start)
    return Scene(
        int(found.reverse),
        start,
        end,
        fold_end,
        trailing_start if trailing else end,
        fold_bp=None if np.isnan(found.fold_bp) else round(found.fold_bp),
        span_bp=[round(end_bp) for end_bp in found.span_bp],
        marks="".join(_mark(found, n, label, states[n]) for n, label in enumerate(design.labels)),
        states="".join(map(str, states)) if design.sites else "",
        times=ticks(*found.label_time.tolist()),
        strays=ticks(*found.stray_times.tolist()),
        knots=ticks(*found.knot_times.tolist()),
    )


def _mark(found: Alignment, number: int, label: Label, state: int) -> str:
    if found.label_state[number] >= 0:
        return "s" if found.on_short_strand[number] else "l"
    if not found.span_bp[0] <= label.centre_bp <= found.span_bp[1]:
        return "b"
    return "m" if label.amplitudes[state] else "e"


def in_words(design: Design | None, scene: Scene | None) -> str:
    """How the molecule passed, and how well the design explains its peaks."""
    if design is None:
        return "It is known only from its reference, so there is no design to align."
    if scene is None:
        return "The design could not be aligned to this trace."
    passage = "Linear" if scene.fold_bp is None else "Folded"
    sentences = [passage + (", with a fold at the trailing end" if scene.trailing_start < scene.end else "")]
    if (kept := (scene.span_bp[1] - scene.span_bp[0]) / design.length_bp) < 0.99:
        sentences.append(f"Broken: about {kept:.0%} of the molecule is left")
    seen, missing = sum(map(scene.marks.count, "ls")), scene.marks.count("m")
    if design.labels:
        sentences.append(f"{counted(seen, 'label') if seen else 'No label'} seen, {missing or 'none'} missing")
    if scene.strays:
        sentences.append(f"{counted(len(scene.strays), 'peak')} unexplained")
    if scene.knots:
        sentences.append(f"{counted(len(scene.knots), 'peak')} taken for a knot")
    return ". ".join(sentences) + "."
