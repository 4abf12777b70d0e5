"""The lattice of each of some events, and beside it the free path, which is bound to no design."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_expit

from lsmjax.decoding.lattice.durations import duration_weights, foreign_weights
from lsmjax.decoding.lattice.free import free_path
from lsmjax.decoding.lattice.growth import START, grow
from lsmjax.decoding.lattice.motion import ROWS
from lsmjax.decoding.lattice.moves import EDGE, NODE, STEP
from lsmjax.decoding.lattice.pieces import KEPT, cut_pieces, usual_marks
from lsmjax.decoding.lattice.steps import folds_of, motion_of, steps_of
from lsmjax.decoding.library import Library
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import PoreFit
from lsmjax.decoding.prior import Prior

# Paths are dropped once their log weight is this far behind the best, and not begun if their prior is.
_BEAM, _START_BEAM = 11.0, 6.0
_MOST_PATHS, _MOST_STARTS, _MOST_MOVES = 600, 12_000, 256
_EDGES_A_PATH = 12
# What was dropped is very unlikely, but nothing is known to be impossible.
LEAST_CHANCE = 1e-5
# A ring's fold lasts longer than this share of the dwell, give or take. So does that of this share of linear molecules.
_RING_FOLD, _RING_FOLD_SD, _LINEAR_LIKE_RINGS = 0.9, 0.015, 0.015


class Paths(NamedTuple):
    """The lattices of some events. Likelihoods are logarithms."""

    edges: NDArray[Any]  # EDGE, in order of event. Each `chance` is given that the event is one of the designs
    piece: NDArray[np.intp]  # for each edge: the piece, the fold's alternative, and the peak that it explains or -1
    fold: NDArray[np.intp]
    peak: NDArray[np.intp]
    designed: NDArray[np.float64]  # the likelihood of any of the designs, which are taken to be equally common
    free: NDArray[np.float64]  # that of a molecule with any labels anywhere
    broken: NDArray[np.bool_]  # for each edge: whether its piece has lost an end

    def by_piece(self, designs: int) -> np.ndarray:
        """The chances of (event, design, reversed, broken), given that the event is one of the designs."""
        first = np.flatnonzero(self.edges["step"] < 0)
        cell = (self.edges["event"][first] * 2 * designs + self.piece[first] // len(KEPT)) * 2 + self.broken[first]
        return np.bincount(cell, self.edges["chance"][first], 4 * designs * len(self.free)).reshape(-1, designs, 2, 2)

    def by_design(self, designs: int) -> NDArray[np.float64]:
        return self.by_piece(designs).sum(axis=(2, 3))

    def log_likelihoods(self, designs: int) -> NDArray[np.float64]:
        """Of (event, design), with the free path as a last column."""
        chances = self.by_design(designs) * designs + LEAST_CHANCE
        return np.column_stack([self.designed[:, None] + np.log(chances), self.free])


class Lattice:
    """The designs, as one pore would show them."""

    def __init__(self, library: Library, pore: PoreFit, prior: Prior, beam: float = _BEAM):
        self.library, self.pore, self.prior = library, pore, prior
        self.pieces, self._motion = cut_pieces(library, pore, prior), motion_of(pore, prior, beam)
        self._usual, self._mean_labels = usual_marks(library, pore, prior), library.mean_labels

    def with_motion(self, unsteadiness: float) -> "Lattice":
        other = copy(self)
        other._motion = motion_of(self.pore._replace(unsteadiness=unsteadiness), self.prior, self._motion["beam"][0])
        return other

    def paths(self, seen: Peaks, shortlist: NDArray[np.bool_] | None = None) -> Paths:
        """A `shortlist` of (event, design) leaves out the other designs, as if they were impossible."""
        library, pore, prior = self.library, self.pore, self.prior
        listed = np.ones((len(seen.count), len(library.labels)), bool) if shortlist is None else shortlist
        tried = np.argsort(~listed, axis=1, kind="stable")[:, : max(listed.sum(axis=1).max(), 1)]
        steps, by_length = steps_of(seen, pore, prior), duration_weights(library, pore, seen, tried)
        folds = folds_of(seen, pore, prior, steps)
        if shortlist is not None:
            by_length = (by_length + 1e-20 * (KEPT == 1)) * np.take_along_axis(shortlist, tried, axis=1)[..., None]
        event, starts = _starts(seen, by_length / (2 * len(library.labels)), tried, library.rings[tried])
        first_start, first_peak = np.searchsorted(event, np.arange(len(folds) + 1)), np.cumsum([0, *seen.count])

        # Each event's peaks from last to first, and then its start.
        backward = np.insert(steps, first_peak[:-1], np.zeros(1, STEP))[::-1].copy()
        first_step = len(backward) - first_peak - np.arange(len(first_peak))
        most = max(_MOST_PATHS, int(np.diff(first_start).max()))
        room = _EDGES_A_PATH * most * (int(seen.count.max()) + 2)
        filters, scratch = np.empty((2, most + folds.shape[1], ROWS, 5)), np.empty((2, 8 * most), np.int32)
        nodes, edges, moves = np.empty(room + 3, NODE), np.empty(room, EDGE), np.empty(_MOST_MOVES, EDGE)
        designed, kept, content = np.empty(len(folds)), [], edges.view(np.uint8)
        for row in range(len(folds)):
            own_steps, own_starts = (
                backward[first_step[row + 1] : first_step[row]],
                starts[slice(*first_start[row:][:2])],
            )
            # An event's room depends on nothing but itself, so neither does its answer.
            paths = max(_MOST_PATHS, len(own_starts))
            work = nodes, edges[: _EDGES_A_PATH * paths * (len(own_steps) + 1)], moves, scratch
            designed[row], count = grow(
                own_steps, folds[row], own_starts, *self.pieces[:3], self._motion, paths, filters, *work
            )
            kept.append(content[: count * EDGE.itemsize].copy())  # as bytes, since NumPy copies records field by field

        edges = np.concatenate(kept).view(EDGE)
        edges["event"] = event = np.repeat(np.arange(len(kept)), [len(part) // EDGE.itemsize for part in kept])
        start = edges["start"] + first_start[event]
        peak = np.where((edges["step"] < 0) | (edges["child"] == 1), -1, first_peak[event + 1] - 1 - edges["step"])
        free = free_path(seen, steps, self._usual, self._mean_labels, pore, prior)
        free += np.log(foreign_weights(library, pore, prior, seen).sum(axis=1))
        # Peaks that are no labels come as a Poisson process, and this is the chance that there were no more of them.
        no_more = -(pore.bumps + pore.strays + pore.knots)
        piece = starts["piece"][start].astype(np.intp)
        broken = self.pieces.table["log_kept"][piece] < 0
        return Paths(edges, piece, starts["fold"][start], peak, designed + no_more, free + no_more, broken)


def _starts(
    seen: Peaks, by_length: np.ndarray, tried: np.ndarray, rings: np.ndarray
) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """The pieces and folds that are likely enough to try, and the event of each. Every possible design gets one."""
    by_fold = seen.fold_chance / seen.fold_chance.sum(axis=1, keepdims=True)
    by_length = np.log(by_length, out=np.full(by_length.shape, -np.inf, np.float32), where=by_length > 0)
    weight = by_length[..., None] + np.log(by_fold + 1e-30, dtype=np.float32)[:, None, None]
    whole = log_expit((seen.fold_time + seen.trailing[:, None] - _RING_FOLD) / _RING_FOLD_SD)
    weight[rings] += (whole - np.log(_LINEAR_LIKE_RINGS))[np.nonzero(rings)[0], None]
    each = weight.reshape(*weight.shape[:2], -1).max(axis=2)
    least = each.max(axis=1, keepdims=True) - _START_BEAM
    if weight[0].size > _MOST_STARTS // 2:
        ranked = np.partition(weight.reshape(len(weight), -1), -_MOST_STARTS // 2, axis=1)
        least = np.maximum(least, ranked[:, -_MOST_STARTS // 2, None])
    chosen = np.nonzero(weight >= np.maximum(np.minimum(least, each), -1e6)[..., None, None])
    event, design, cut, fold = (np.repeat(axis, 2) for axis in chosen)
    starts = np.empty(len(event), START)
    starts["piece"] = (2 * tried[event, design] + np.arange(len(event)) % 2) * len(KEPT) + cut
    starts["fold"], starts["weight"] = fold, weight[event, design, cut, fold]
    return event, starts
