"""Every way in which the designs can reach the pore: by either end, and whole or with one end broken off."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erf, expit, ndtr

from lsmjax.decoding.library import Library
from lsmjax.decoding.pore_fit import PoreFit

# The share of its length that a molecule has kept, and where the part that it kept begins.
_BROKEN = np.arange(9, 1, -1) / 10
KEPT = np.concatenate([[1], _BROKEN, _BROKEN])
LOW = np.concatenate([[0], 0 * _BROKEN, 1 - _BROKEN])
BREAK_SD = 0.03  # of a break about its place on that grid
# A label this near to an end is lost in the event's edge.
_EDGE = 0.008
# The chance that a label is not there or leaves no peak, on one strand and beside a second. It is not fitted to a run:
# a run of one design would then pass for a run of those with more labels.
_MISSING = (0.006, 0.012)
_NEVER = 1e-30
# As shares of the length: how far beyond a label the speed stays as its width shows it, and the SD of what the last
# stretch gains by rushing out.
_SPEED_REACH, _EXIT_SD = 0.025, 0.018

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


def seen_marks(size_bp: Any, amplitude: Any, pore: PoreFit) -> tuple[Any, Any]:
    """A label's height in levels and width in base pairs, after the pore's blur, which keeps its area."""
    kept = erf(0.833 * pore.width * size_bp / pore.blur_bp)
    return pore.height * amplitude * kept * (size_bp / 150) ** pore.tails, pore.width * size_bp / kept


def usual_marks(library: Library, pore: PoreFit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean of the designs' log heights and log widths, and their variances within a molecule and between them."""
    own, shared = np.square([pore.height_sd, pore.width_sd]), np.square([pore.event_height_sd, 0])
    design, label, state = np.nonzero(library.amplitude)
    if not len(design):
        return np.log([0.8, 0.03]), own, shared + 0.5**2
    height, width_bp = seen_marks(library.size_bp[design, label], library.amplitude[design, label, state], pore)
    marks = np.log([height, width_bp / library.length_bp[design]])
    marks += pore.of_kinds(library)[:2, library.kind[design, label, state]]
    each = np.stack([np.bincount(design, mark)[design] for mark in marks]) / np.bincount(design)[design]
    return marks.mean(axis=1), own + (marks - each).var(axis=1), shared + each.var(axis=1)


def cut_pieces(library: Library, pore: PoreFit) -> Pieces:
    slots = np.arange(library.centre_bp.shape[1])
    real = slots < library.labels[:, None]
    turned = np.where(real, library.labels[:, None] - 1 - slots, slots)
    # From here on the axes are (design, direction, cut, label, state).
    source = np.stack([np.broadcast_to(slots, turned.shape), turned], axis=1)[:, :, None]
    design = np.arange(len(real))[:, None, None, None]
    length_bp, real = library.length_bp[design], real[:, None, None]
    amplitude, prior = library.amplitude[design, source], library.prior[design, source]
    height, width_bp = seen_marks(library.size_bp[design, source, None], amplitude, pore)
    own = pore.of_kinds(library)[:, library.kind[design, source]]
    height, width_bp = height * np.exp(own[0]), width_bp * np.exp(own[1])
    along = np.abs(
        np.arange(2)[:, None, None] - (library.centre_bp[design, source] / length_bp + pore.shift).clip(0, 1)
    )

    kept, low = KEPT[:, None], LOW[:, None]
    low_sd, high_sd = BREAK_SD * (low > 0), BREAK_SD * (low + kept < 1 - 1e-6)
    there = ndtr((along - low) / (low_sd + _EDGE)) * ndtr((low + kept - along) / (high_sd + _EDGE)) * real
    present = prior * (amplitude > 0)
    crowding = _crowding(along * length_bp, width_bp[..., 0], present.sum(axis=-1))
    clear = expit(np.log(np.maximum(height * np.sqrt(width_bp), 1e-9) / pore.faintest) / 0.2) * (amplitude > 0)
    seen = (there * (1 - 0.5 * crowding))[..., None] * clear
    missing = np.array(_MISSING)[:, None]
    unseen = prior[..., None, :] * (1 - seen[..., None, :] * (1 - missing))
    skip = np.where(real[..., None], unseen.sum(axis=-1), 1)

    table = np.zeros(there.shape[:3], PIECE)
    table["labels"], table["design"] = library.labels[:, None, None], design[..., 0]
    table["log_kept"] = np.log(KEPT)
    table["low_error"], table["high_error"] = (low_sd[:, 0] / KEPT) ** 2, (high_sd[:, 0] / KEPT) ** 2
    table["high_error"] += _EXIT_SD**2
    table["log_fold_norm"] = np.log1p(pore.kink * (there * present.sum(axis=-1)).sum(axis=-1))
    labels = np.zeros((*table.shape, len(slots) + 1), LABEL)
    labels["position"][..., :-1] = (along - low) / kept
    share = present / (present.sum(axis=-1, keepdims=True) + _NEVER)
    labels["width"][..., :-1] = np.maximum((share * width_bp).sum(axis=-1) / length_bp / kept, 1e-4)
    sure = (1 - crowding) * (share * (own[3] == 0)).sum(axis=-1)
    labels["reach"][..., :-1] = (labels["width"][..., :-1] / 2 + _SPEED_REACH) * sure
    labels["skipped"][..., 1:, :] = np.cumsum(np.log(skip), axis=-2)
    states = np.zeros(seen.shape, STATE)
    states["log_prior"] = np.log(prior * seen * (1 - _MISSING[0]) + _NEVER)
    states["log_height"] = np.log(np.maximum(height, 1e-3))
    states["log_width"] = np.log(width_bp / length_bp[..., None])
    states["height_error"] = pore.height_sd**2 + own[2] + 0.25 * crowding[..., None]
    states["width_error"] = pore.width_sd**2 + own[3] + 0.25 * crowding[..., None]
    parts = labels, states, np.broadcast_to(source, there.shape), (unseen / skip[..., None]).astype(np.float32)
    return Pieces(table.ravel(), *(part.reshape(table.size, *part.shape[3:]) for part in parts))


def _crowding(centre_bp: np.ndarray, width_bp: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The chance that each label merges with a neighbour into one peak."""
    gap_bp = np.maximum(np.abs(np.diff(centre_bp)), 1e-3)
    merged = expit(np.log(0.4 * (width_bp[..., 1:] + width_bp[..., :-1]) / gap_bp) / 0.12)
    crowding = np.zeros_like(centre_bp)
    crowding[..., 1:] = merged * present[..., :-1]
    crowding[..., :-1] = np.maximum(crowding[..., :-1], merged * present[..., 1:])
    return crowding
