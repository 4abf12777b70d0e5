"""How a molecule lies as it is threaded: bent back and forth along the pore's axis.

The thread is that axis, in bp from the first part to enter. A box is a stretch of the thread with a blockade, in dsDNA
levels. Where the molecule doubles back, boxes lie over each other and add.
"""

from typing import NamedTuple

import numpy as np


class Shape(NamedTuple):
    """`body` spans the thread. A fold's free arm hangs from its first or last point, and moves at its own pace."""

    thread_bp: float
    body: np.ndarray  # boxes: start, end, blockade
    leading_arm: np.ndarray | None
    trailing_arm: np.ndarray | None
    truth: dict


def shape_of(molecule, pore, rng):
    length_bp, labels = molecule.length_bp, molecule.labels.copy()
    jitter = rng.normal(0, pore.label_spread, len(labels) + 1)
    labels[:, 2] *= pore.dumbbell_levels * np.exp(jitter[0] + jitter[1:])
    fold = "ring" if molecule.circular else _fold(pore, rng)
    forward, lead_bp = rng.random() < 0.5, length_bp / 2 * molecule.circular
    if fold in ("leading", "both"):
        # Its quartiles put 0.15, 0.27 and 0.43 of the dwell in the fold; 0.15, 0.28 and 0.40 were measured.
        lead_bp = length_bp * rng.beta(1.6, 2.1) / 2
        if len(labels) and rng.random() < pore.caught_by_label_share:
            caught_bp = rng.uniform(*labels[rng.integers(len(labels)), :2])
            forward, lead_bp = caught_bp < length_bp / 2, min(caught_bp, length_bp - caught_bp)
    if not forward:
        labels[:, :2] = length_bp - labels[:, 1::-1]
    boxes = np.vstack([(0, length_bp, 1), labels])
    trail_bp = (length_bp - lead_bp) * rng.uniform(0.02, 0.15) if fold in ("trailing", "both") else 0.0
    body_bp = length_bp - lead_bp - trail_bp

    # A double fold and a knot are both a zigzag of three strands, and a knot is a short one.
    knotted = fold not in ("double", "ring") and rng.random() < pore.knotted_share
    zigzag_bp = body_bp * rng.uniform(0.03, 0.15) if fold == "double" else knotted * rng.uniform(40, 160)
    zigzag_bp = min(zigzag_bp, body_bp / 4)
    thread_bp = body_bp - 2 * zigzag_bp
    if zigzag_bp:
        turn_bp = rng.uniform(zigzag_bp, thread_bp)
        bend_bp = lead_bp + turn_bp
        out = _laid(boxes, lead_bp, bend_bp, 0)
        back = _laid(boxes, bend_bp + zigzag_bp, bend_bp, turn_bp - zigzag_bp)
        body = np.vstack([out, back, _laid(boxes, bend_bp + zigzag_bp, length_bp - trail_bp, turn_bp - zigzag_bp)])
    else:
        body = _laid(boxes, lead_bp, length_bp - trail_bp, 0) if fold != "none" else boxes
    truth = {
        "orientation": "forward" if forward else "reverse",
        "conformation": "knotted" if knotted else "linear" if fold == "none" else "folded",
        "fold": fold,
        "fold_position": lead_bp / length_bp,
    }
    leading = _laid(boxes, lead_bp, 0, 0) if lead_bp else None
    trailing = _laid(boxes, length_bp, length_bp - trail_bp, thread_bp - trail_bp) if trail_bp else None
    return Shape(thread_bp, body, leading, trailing, truth)


def _fold(pore, rng):
    if rng.random() >= pore.folded_share:
        return "none"
    chance = rng.random()
    if chance < pore.trailing_share:
        return "trailing" if chance < pore.trailing_share / 2 else "both"
    return "double" if chance < pore.trailing_share + pore.double_share else "leading"


def _laid(boxes, first_bp, last_bp, at_bp):
    """The part of the molecule from `first_bp` to `last_bp`, in either direction, laid on the thread from `at_bp`."""
    ends = np.abs(boxes[:, :2].clip(min(first_bp, last_bp), max(first_bp, last_bp)) - first_bp) + at_bp
    laid = np.column_stack([ends if last_bp > first_bp else ends[:, ::-1], boxes[:, 2]])
    return laid[laid[:, 1] > laid[:, 0]]
