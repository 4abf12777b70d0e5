"""The molecules that are a design with one label taken away or added, and a lattice that allows for them all."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.lattice.paths import Lattice
from lsmjax.decoding.lattice.pieces import cut_pieces
from lsmjax.decoding.library import LABEL, Library
from lsmjax.molecules.barcode import Design, Label

# Before an event is seen: the chance that a label is absent, that a free place holds one, and of any other stray peak.
_ABSENT, _ADDED, _STRAYS = 0.01, 0.001, 0.005
_KINK = 0.2  # A fold on a label can hide it, so such folds get the benefit of the doubt.
# As shares of the length: the spacing of free places, and how far they keep from the ends and from labels' edges.
_SPACING, _CLEARANCE = 0.025, 0.04
_ADDED_SD = 0.3  # of an added label's log height and log width, about those of the design's usual label
# No event shows its direction if the labels mirror each other this closely: in place, as a share of the length, and in
# log area.
_MIRROR_PLACE, _MIRROR_AREA = 0.025, 0.4


@dataclass(frozen=True)
class Edit:
    """`slots` are where it shows, counting the design's labels and then its free places, mirror images included."""

    design: Design
    lacks: bool  # or else it gains the label
    label: Label
    slots: tuple[int, ...]
    mirror_bp: float | None  # where it would be on the molecule read backward, if that looks the same

    @property
    def molecule(self) -> Design:
        others = tuple(label for label in self.design.labels if label != self.label)
        return replace(self.design, labels=others if self.lacks else (*others, self.label))

    def as_dict(self) -> dict[str, Any]:
        """The `change` of a variant in summary.json. Labels count from 1."""
        return {
            "design": self.design.name,
            "kind": "lacks" if self.lacks else "gains",
            "labels": [slot + 1 for slot in self.slots] if self.lacks else [],
            "centre_bp": [round(place) for place in (self.label.centre_bp, self.mirror_bp) if place is not None],
        }

    def __str__(self) -> str:
        numbers, places = self.as_dict()["labels"], self.as_dict()["centre_bp"]
        if self.lacks:
            what = "without " + " or ".join(f"label {n} (at {bp:,} bp)" for n, bp in zip(numbers, places, strict=True))
        else:
            what = f"with an extra label near {' or '.join(f'{round(bp, -1):,}' for bp in places)} bp"
        return f"{self.design.name} {what}" + ", which are mirror images" * (len(places) > 1)


def edits_of(design: Design) -> list[Edit]:
    """A site may be empty by design, so only fixed labels can be lacking."""
    labels, places_bp, symmetric = design.labels, _free_places_bp(design), _looks_symmetric(design)
    edits = []
    for slot, label in enumerate(labels):
        twin = len(labels) - 1 - slot if symmetric else slot
        if label.site is None and slot <= twin:
            mirror_bp = labels[twin].centre_bp if twin != slot else None
            edits.append(Edit(design, True, label, tuple(sorted({slot, twin})), mirror_bp))
    # An event places a label only to within a free place or so.
    reach_bp, (size_bp, amplitude) = 1.5 * _SPACING * design.length_bp, _usual_label(design)
    folded_bp = np.minimum(places_bp, design.length_bp - places_bp) if symmetric else places_bp
    for place_bp in np.unique(folded_bp.round()).tolist():
        slots = len(labels) + np.flatnonzero(np.abs(folded_bp - place_bp) < reach_bp)
        mirror_bp = design.length_bp - place_bp if symmetric and design.length_bp - 2 * place_bp > reach_bp else None
        edits.append(Edit(design, False, Label(place_bp, size_bp, amplitude), tuple(slots.tolist()), mirror_bp))
    return edits


def editable(fitted: Lattice, number: int, design: Design) -> tuple[Lattice, NDArray[np.float64]]:
    """The lattice of design `number` alone, in which each slot is a site whose last state is "absent".

    With it comes each slot's clarity, from 0 to 1: how surely a label that leaves no peak there is absent, and not just
    too faint for this pore or merged with its neighbour.
    """
    whole, count, places_bp = fitted.library, len(design.labels), _free_places_bp(design)
    size_bp, amplitude = _usual_label(design)
    there = np.eye(1, whole.prior.shape[2] + 1, dtype=np.intp)
    added, fixed = there.repeat(len(places_bp), axis=0), whole.site[number, :count] < 0

    def with_absence(field: np.ndarray) -> np.ndarray:
        return np.pad(field[number, :count], ((0, 0), (0, 1)))

    prior = with_absence(whole.prior)
    prior[fixed] = (1 - _ABSENT) * there + _ABSENT * there[:, ::-1]
    slots = {
        "centre_bp": np.append(whole.centre_bp[number, :count], places_bp),
        "size_bp": np.append(whole.size_bp[number, :count], np.full(len(places_bp), size_bp)),
        "site": np.arange(count + len(places_bp)),
        "amplitude": np.vstack([with_absence(whole.amplitude), amplitude * added]),
        "prior": np.vstack([prior, _ADDED * added + (1 - _ADDED) * added[:, ::-1]]),
        "kind": np.vstack([with_absence(whole.kind + 1), (len(whole.kinds) + 1) * added]) - 1,
    }
    order = np.argsort(slots["centre_bp"], kind="stable")
    library = Library(
        length_bp=whole.length_bp[[number]],
        labels=np.array([len(order)]),
        kinds=np.vstack([whole.kinds, [size_bp, amplitude, LABEL]]),
        marks=np.vstack([whole.marks_of(fitted.prior), [0, 0, *np.log([_ADDED_SD] * 2), 30]]),
        circular=whole.rings[[number]],
        **{name: field[order][None] for name, field in slots.items()},
    )
    pore = fitted.pore._replace(strays=_STRAYS, kink=max(fitted.pore.kink, _KINK))
    lattice, clarity = Lattice(library, pore, fitted.prior), np.ones(len(order))
    if fixed.any():
        # The lattice lets even the plainest label go missing now and then. Here that is what absence means.
        unseen, of_fixed = lattice.pieces.unseen, np.isin(order, np.flatnonzero(fixed))[lattice.pieces.source]
        plainest = cut_pieces(library, pore._replace(faintest=1e-9), fitted.prior).unseen[of_fixed][..., -1].max(axis=0)
        absent = np.minimum(unseen[of_fixed][..., -1] / plainest, 1)[..., None]
        unseen[of_fixed] = absent * there[0, ::-1] + (1 - absent) * there[0]
        clarity[order] = unseen[0, :, :, -1].mean(axis=1)
    return lattice, clarity


def _free_places_bp(design: Design) -> NDArray[np.float64]:
    """Where a further label would show as a peak of its own."""
    places_bp = design.length_bp * np.linspace(0, 1, round(1 / _SPACING) + 1)
    taken = [(0, 0), (design.length_bp, 0), *((label.centre_bp, label.size_bp) for label in design.labels)]
    gaps_bp = np.min([np.abs(places_bp - centre_bp) - size_bp / 2 for centre_bp, size_bp in taken], axis=0)
    return places_bp[gaps_bp > _CLEARANCE * design.length_bp]


def _usual_label(design: Design) -> tuple[float, float]:
    """Its size and amplitude. It must fit at every free place."""
    marks = [(label.size_bp, max(label.amplitudes)) for label in design.labels] or [(design.length_bp / 36, 1.0)]
    size_bp, amplitude = np.median(marks, axis=0).tolist()
    return min(size_bp, 1.5 * _CLEARANCE * design.length_bp), amplitude


def _looks_symmetric(design: Design) -> bool:
    return all(
        abs(ours.centre_bp - theirs.centre_bp) < _MIRROR_PLACE * design.length_bp
        and abs(np.log(ours.size_bp * max(ours.amplitudes) / theirs.size_bp / max(theirs.amplitudes))) < _MIRROR_AREA
        and (ours.site is None) == (theirs.site is None)
        for ours, theirs in zip(design.labels, design.mirrored().labels, strict=True)
    )
