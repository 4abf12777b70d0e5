"""An aligned event, reduced to what is drawn and said of it. why.js and pictures.py both draw these."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmjax.analysis.explanation.explainer import Reading
from lsmjax.decoding.alignment import Alignment
from lsmjax.molecules.barcode import Design, Label
from lsmjax.report.plots import ALERT, GREY, SHAPES
from lsmjax.report.words import counted

# What can become of a label: its letter in a scene, its name in a legend, its colour, and whether it is filled in.
MARKS = {
    "l": ("label", SHAPES["linear"], True),
    "s": ("short strand", SHAPES["folded"], True),
    "e": ("empty site", GREY, False),
    "m": ("missing", ALERT, False),
    "b": ("broken off", "#d9dde3", True),
}
TICKS = 10_000
NO_DESIGN = "None of the designs"
_SHORTEST_TRAILING_FOLD = 0.02
_FAINTEST_RIVAL = 0.001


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


class Answer(NamedTuple):
    """A reading as it is shown, or the answer that the event is none of the designs, which has no scene."""

    role: str
    name: str
    word: str
    probability: float
    note: str
    design: Design | None = None
    scene: Scene | None = None


def answers(readings: Sequence[Reading], foreign: float, unknown: bool, conformation: str) -> list[Answer]:
    """The call first. `foreign` is the chance of none of the designs, which is given where it beats the runner-up."""
    shape, found = conformation.replace("_", " ").capitalize(), []
    for role, reading in zip(("Call", "Runner-up"), readings, strict=False):
        scene = scene_of(reading)
        note = f"{shape}. {_in_words(reading.design, scene, conformation)}"
        found.append(Answer(role, reading.name, reading.word, reading.probability, note, reading.design, scene))
    if not found or not foreign > max([_FAINTEST_RIVAL, *(one.probability for one in found[1:])]):
        return [found[0]._replace(role="Nearest design"), *found[1:]] if unknown and found else found
    none = Answer("Runner-up", NO_DESIGN, "", float(foreign), f"{shape}.")
    first, *others = [found[0], *(one._replace(role="Next design") for one in found[1:])]
    if not unknown:
        return [first, none, *others]
    return [first._replace(role="Nearest design"), none._replace(role="Call" if foreign > 0.5 else none.role), *others]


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


def _in_words(design: Design | None, scene: Scene | None, conformation: str) -> str:
    """How well the design explains the peaks. The event's shape is that of events.csv, whatever the design."""
    if design is None:
        return "It is known only from its reference, so there is no design to align."
    if scene is None:
        return "The design could not be aligned to this trace."
    sentences = []
    if conformation == "linear" and scene.fold_bp is not None:
        sentences.append("To fit, this design needs two strands at the start")
    if conformation == "knotted" and not scene.knots:
        sentences.append("The knot shows only as a deeper peak, and is not marked")
    if (kept := (scene.span_bp[1] - scene.span_bp[0]) / design.length_bp) < 0.99:
        sentences.append(f"Broken: about {kept:.0%} of the molecule is left")
    seen, missing = sum(map(scene.marks.count, "ls")), scene.marks.count("m")
    sentences.append(f"{counted(seen, 'label') if seen else 'No label'} seen, {missing or 'none'} missing")
    if scene.strays:
        sentences.append(f"{counted(len(scene.strays), 'peak')} unexplained")
    if scene.knots:
        sentences.append(f"{counted(len(scene.knots), 'peak')} taken for a knot")
    return ". ".join(sentences) + "."
