"""Every way in which the designs can reach the pore: by either end, and whole or with one end broken off.

A ring passes like a molecule that is opened where it leaves last, and folded all the way. Its pieces are whole, and
differ in where they are opened.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erf, expit, ndtr

from lsmjax.decoding.library import HEIGHT_SPREAD, VISIBLE, Library
from lsmjax.decoding.pore_fit import PoreFit, chance
from lsmjax.decoding.prior import Prior

# The share of its length that a molecule has kept, and where the part that it kept begins.
_BROKEN = np.arange(9, 1, -1) / 10
KEPT = np.concatenate([[1], _BROKEN, _BROKEN])
LOW = np.concatenate([[0], 0 * _BROKEN, 1 - _BROKEN])
# Where a ring is opened, by direction and cut. Both directions look alike, so their places alternate.
OPENING = np.arange(2 * len(KEPT)).reshape(-1, 2).T / (2 * len(KEPT))
_OPENING_SD = 0.4 / (2 * len(KEPT))
_NEVER = 1e-30

# `low_error` and `high_error` are the variances of its ends. `log_kept` is the logarithm of its share of the design.
PIECE = np.dtype(
    [("labels", np.int32), ("design", np.int32)]
    + [(name, np.float32) for name in ("log_kept", "low_error", "high_error", "log_fold_norm")]
)
# `skipped` sums the log chance of not being seen over the labels before this one, on one strand and beside a second.
# A label that passes slowly is seen wider than `width`, and the stretch within `reach` of its centre was slow too.
LABEL = np.dtype([*((name, np.float32) for name in ("position", "width", "reach")), ("skipped", np.float32, 2)])
# `log_prior` is that of being in this state and on the piece. Marks are as the tracer would see them on a whole one.
STATE = np.dtype(
    [(name, np.float32) for name in ("log_prior", "log_height", "log_width", "height_error", "width_error")]
)


class Pieces(NamedTuple):
    """Piece number (design × 2 + reversed) × len(KEPT) + cut. Its labels are in order from the end that leads."""

    table: NDArray[Any]  # PIECE
    labels: NDArray[Any]  # LABEL, as (piece, label + 1)
    states: NDArray[Any]  # STATE, as (piece, label, state)
    source: NDArray[np.intp]  # each label's number in its design
    unseen: NDArray[np.float32]  # the chance of each state if the label left no peak, as (piece, label, folded, state)


class UsualMarks(NamedTuple):
    """The mean of the designs' log heights and log widths, and their variances within a molecule and between them."""

    mean: NDArray[np.float64]
    within: NDArray[np.float64]
    between: NDArray[np.float64]


def seen_marks(size_bp: Any, amplitude: Any, pore: PoreFit) -> tuple[Any, Any]:
    """A label's height in levels and width in base pairs, after the pore's blur, which keeps its area."""
    kept = erf(0.833 * pore.width * size_bp / pore.blur_bp)
    return pore.height * amplitude * kept * pore.tails ** np.log2(size_bp / 150), pore.width * size_bp / kept


def kind_marks(library: Library, pore: PoreFit, prior: Prior) -> NDArray[np.float64]:
    """The same for each of the library's kinds of label, as far as it has been fitted."""
    return np.array(seen_marks(library.kinds[:, 0], library.kinds[:, 1], pore)) * np.exp(library.marks_of(prior).T[:2])


def visibility(library: Library, pore: PoreFit, prior: Prior) -> NDArray[np.float64]:
    """The chance that each kind of label leaves a peak, if it is on one strand and clear of the others."""
    height, width_bp = kind_marks(library, pore, prior)
    floors = height * np.sqrt(width_bp) / pore.faintest, height / prior.labels.lowest_height
    clear = expit(np.log(floors) / prior.labels.visibility_sd).prod(axis=0)
    return clear * expit(library.marks_of(prior)[:, VISIBLE]) * (1 - chance(pore.missing))


def usual_marks(library: Library, pore: PoreFit, prior: Prior) -> UsualMarks:
    own, shared = np.square([[pore.height_sd, pore.width_sd], [pore.event_height_sd, pore.event_width_sd]])
    design, label, state = np.nonzero(library.amplitude)
    if not len(design):
        return UsualMarks(np.log(prior.tracing.any_marks), own, np.square(prior.tracing.any_sd))
    marks = np.log(kind_marks(library, pore, prior))[:, library.kind[design, label, state]]
    marks[1] -= np.log(library.length_bp[design])
    each = np.stack([np.bincount(design, mark)[design] for mark in marks]) / np.bincount(design)[design]
    return UsualMarks(marks.mean(axis=1), own + (marks - each).var(axis=1), shared + each.var(axis=1))


def kept_shares(library: Library) -> NDArray[np.float64]:
    """Of its length, for each (design, cut)."""
    return np.where(library.rings[:, None], 1, KEPT)


def cut_pieces(library: Library, pore: PoreFit, prior: Prior) -> Pieces:
    marks, (height, width_bp) = library.marks_of(prior), kind_marks(library, pore, prior)
    slots = np.arange(library.centre_bp.shape[1])
    real = slots < library.labels[:, None]
    # From here on the axes are (design, direction, cut, label, state).
    design = np.arange(len(real))[:, None, None, None]
    length_bp, real, ring = library.length_bp[design], real[:, None, None], library.rings[design]
    along = (library.centre_bp[design, slots] / length_bp).clip(0, 1)
    if ring.any():
        along = np.where(ring, (along - OPENING[..., None]) % 1, along)
    along = np.abs(np.arange(2)[:, None, None] - along)
    source = np.argsort(np.where(real, along, 2), axis=-1, kind="stable")
    along = np.take_along_axis(along, source, axis=-1)
    kind, odds = library.kind[design, source], library.prior[design, source]
    visible = expit(marks[kind, VISIBLE]) * (kind >= 0)
    height, width_bp, spread = height[kind], width_bp[kind], np.exp(2 * marks[kind, HEIGHT_SPREAD:VISIBLE])

    kept, low, end_sd = kept_shares(library)[:, None, :, None], LOW[:, None] * ~ring, prior.labels.end_sd
    low_sd, high_sd = prior.motion.break_sd * (low > 0), prior.motion.break_sd * (low + kept < 1 - 1e-6)
    there = ndtr((along - low) / (low_sd + end_sd)) * ndtr((low + kept - along) / (high_sd + end_sd)) * real
    present = odds * visible
    share = present / (present.sum(axis=-1, keepdims=True) + _NEVER)
    usual_bp = np.maximum((share * width_bp).sum(axis=-1), 1)
    crowding = _crowding(along * length_bp, prior.labels.merging_gap * usual_bp, present.sum(axis=-1))
    seen = (there * (1 - 0.5 * crowding))[..., None] * visibility(library, pore, prior)[kind] * (kind >= 0)
    unseen = odds[..., None, :] * (1 - seen[..., None, :] * np.array([[1], [1 - prior.labels.folded_missing]]))
    skip = np.where(real[..., None], unseen.sum(axis=-1), 1)

    table = np.zeros(there.shape[:3], PIECE)
    table["labels"], table["design"] = library.labels[:, None, None], design[..., 0]
    table["log_kept"] = np.log(kept[..., 0])
    table["low_error"], table["high_error"] = (
        (sd / kept + _OPENING_SD * ring)[..., 0] ** 2 for sd in (low_sd, high_sd)
    )
    table["high_error"] += prior.motion.exit_sd**2
    table["log_fold_norm"] = np.log1p(pore.kink * (there * present.sum(axis=-1)).sum(axis=-1))
    labels = np.zeros((*table.shape, len(slots) + 1), LABEL)
    labels["position"][..., :-1] = (along - low) / kept
    labels["width"][..., :-1] = usual_bp / length_bp / kept
    # A width does not show the speed if it is a protein's, or if the event's own scale of widths is unknown.
    sure = (1 - crowding) * (share * (spread[..., 1] < 1e-4)).sum(axis=-1) / (1 + (10 * pore.event_width_sd) ** 4)
    labels["reach"][..., :-1] = (labels["width"][..., :-1] / 2 + prior.motion.reach) * sure
    labels["skipped"][..., 1:, :] = np.cumsum(np.log(skip), axis=-2)
    states = np.zeros(seen.shape, STATE)
    states["log_prior"] = np.log(odds * seen + _NEVER)
    states["log_height"], states["log_width"] = np.log(height), np.log(width_bp / length_bp[..., None])
    states["height_error"] = pore.height_sd**2 + spread[..., 0] + 0.25 * crowding[..., None]
    states["width_error"] = pore.width_sd**2 + spread[..., 1] + 0.25 * crowding[..., None]
    source = np.broadcast_to(source, there.shape)
    parts: tuple[Any, ...] = labels, states, source, (unseen / skip[..., None]).astype(np.float32)
    return Pieces(table.ravel(), *(part.reshape(table.size, *part.shape[3:]) for part in parts))


def _crowding(centre_bp: np.ndarray, reach_bp: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The chance that each label merges with a neighbour into one peak."""
    gap_bp = np.maximum(np.abs(np.diff(centre_bp)), 1e-3)
    merged = expit(np.log(0.5 * (reach_bp[..., 1:] + reach_bp[..., :-1]) / gap_bp) / 0.12)
    crowding = np.zeros_like(centre_bp)
    crowding[..., 1:] = merged * present[..., :-1]
    crowding[..., :-1] = np.maximum(crowding[..., :-1], merged * present[..., 1:])
    return crowding
