"""The single best way in which a design explains an event."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.lattice.graph import Graph
from lsmjax.decoding.lattice.paths import Lattice, Paths
from lsmjax.decoding.lattice.pieces import KEPT, LOW
from lsmjax.decoding.sightings import Sightings


class Alignment(NamedTuple):
    """Times are shares of the dwell, which runs from the sightings' `start` to `end`. Labels count as in the design."""

    reverse: bool  # whether the low-bp end leaves last
    span_bp: tuple[float, float]  # the part of the design that the molecule holds
    fold_time: float  # when the fold's short strand ends, or 0
    label_time: NDArray[np.float64]  # when each label passes: 0 on the fold's tip, and NaN if it is not seen
    label_state: NDArray[np.intp]  # -1 if it is not seen
    on_short_strand: NDArray[np.bool_]
    stray_times: NDArray[np.float64]  # of clear peaks that no label explains
    knot_times: NDArray[np.float64]


def align(lattice: Lattice, seen: Sightings, paths: Paths, designs: NDArray[np.intp]) -> list[Alignment | None]:
    """Each event as the design given for it, or None if the lattice dropped all of that design's paths."""
    library, pieces = lattice.library, lattice.pieces
    rows = np.flatnonzero(pieces.table["design"][paths.piece] == designs[paths.edges["event"]])
    events, part = np.unique(paths.edges["event"][rows], return_inverse=True)
    rows = rows[Graph(paths, rows, part).likeliest()] if len(rows) else rows
    alignments: list[Alignment | None] = [None] * len(designs)
    for own in np.split(rows, np.searchsorted(paths.edges["event"][rows], events[1:])):
        if not len(own):
            continue
        edges, peak, piece = paths.edges[own], paths.peak[own], paths.piece[own[0]]
        event, (way, cut) = edges["event"][0], divmod(int(piece), len(KEPT))
        peaks = np.append(seen.peaks, np.zeros(1, seen.peaks.dtype))[peak] if not len(seen.peaks) else seen.peaks[peak]
        time, count = np.where(peak >= 0, peaks["time"], 0).astype(float), library.labels[designs[event]]
        label_time, state, short = np.full(count, np.nan), np.full(count, -1), np.zeros(count, bool)
        for strand in range(2):
            shown = edges[f"label{strand}"] >= 0
            labels = pieces.source[piece, edges[f"label{strand}"][shown]]
            label_time[labels], state[labels], short[labels] = time[shown], edges[f"state{strand}"][shown], strand
        low, high = np.sort(np.abs(way % 2 - LOW[cut] - np.array([0, KEPT[cut]]))) * library.length_bp[way // 2]
        other = (peak >= 0) & (edges["label0"] < 0) & (edges["label1"] < 0)
        strays, knots = time[other & (edges["knot"] == 0) & (peaks["odds"] > 2)], time[other & (edges["knot"] > 0)]
        fold_time = float(seen.fold_time[event, paths.fold[own[0]]])
        alignments[event] = Alignment(bool(way % 2), (low, high), fold_time, label_time, state, short, strays, knots)
    return alignments
