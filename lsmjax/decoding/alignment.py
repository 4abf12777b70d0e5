"""The single best way in which a design explains an event."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.lattice.graph import Graph
from lsmjax.decoding.lattice.paths import Lattice, Paths
from lsmjax.decoding.lattice.pieces import KEPT, LOW, OPENING
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.sites import _claims

# A peak is worth pointing out if its log odds exceed this, and it is this high beside the run's labels.
_CLEAR_ODDS, _CLEAR_HEIGHT = 2.0, 0.35
# A label on the fold's tip shows as a peak within this share of the dwell.
_TIP_TIME = 0.05
# What it costs a path to differ from the call that it should explain: in direction, and at each site.
_OTHER_WAY, _OTHER_STATE = 1e-3, 1e-12


class Alignment(NamedTuple):
    """Times are shares of the tracer's window. Labels count as in the design."""

    start: float  # when the molecule enters, and when it leaves
    end: float
    reverse: bool  # whether the low-bp end leaves last
    span_bp: tuple[float, float]  # the part of the design that the molecule holds
    fold_bp: float  # the place that entered first, or NaN if that was an end
    fold_end: float  # when the fold's short strand has passed, or `start`
    trailing_start: float  # when a fold at the trailing end arrives, or `end`
    label_time: NDArray[np.float64]  # when each label passes, or NaN if it is not seen
    label_state: NDArray[np.intp]  # -1 if it is not seen
    on_short_strand: NDArray[np.bool_]
    stray_times: NDArray[np.float64]  # of clear peaks that no label explains
    knot_times: NDArray[np.float64]


class _Steered(Graph):
    """A graph in which each edge's chance is multiplied by a factor."""

    def __init__(self, paths: Paths, rows: NDArray[np.intp], part: NDArray[np.intp], factors: NDArray[np.float64]):
        super().__init__(paths, rows, part)
        self._onward = self._onward * factors


def align(
    lattice: Lattice,
    seen: Peaks,
    paths: Paths,
    designs: NDArray[np.intp],
    words: Sequence[Sequence[int]] = (),
    orientations: Sequence[str] = (),
) -> list[Alignment | None]:
    """Each event as the design given for it, or None if the lattice dropped all of that design's paths.

    A call sums over all paths, so the best one alone may read another word or direction. Given each event's word (as
    its sites' states) and orientation, this is the best path that agrees with them. An empty one leaves it free.
    """
    alignments: list[Alignment | None] = [None] * len(designs)
    rows = np.flatnonzero(lattice.pieces.table["design"][paths.piece] == designs[paths.edges["event"]])
    if not len(rows):
        return alignments
    part = np.unique(paths.edges["event"][rows], return_inverse=True)[1]
    rows = rows[_Steered(paths, rows, part, _agreement(lattice, paths, rows, words, orientations)).likeliest()]
    events, firsts = np.unique(paths.edges["event"][rows], return_index=True)
    for event, own in zip(events.tolist(), np.split(rows, firsts[1:]), strict=False):
        alignments[event] = _along(lattice, seen, paths, own)
    return alignments


def _agreement(
    lattice: Lattice, paths: Paths, rows: NDArray[np.intp], words: Sequence[Sequence[int]], orientations: Sequence[str]
) -> NDArray[np.float64]:
    event, factors = paths.edges["event"][rows], np.ones(len(rows))
    if len(orientations):
        other = np.where(paths.piece[rows] // len(KEPT) % 2, "forward", "reverse")
        factors[(paths.edges["step"][rows] < 0) & (np.array(orientations)[event] == other)] = _OTHER_WAY
    if any(map(len, words)):
        wanted = np.full((len(words), lattice.library.site.max() + 1), -1)
        for row, word in enumerate(words):
            wanted[row, : len(word)] = word
        edge, site, chances = _claims(lattice, paths, rows)
        state = wanted[event[edge], site]
        chance = np.where(state < 0, 1, chances[np.arange(len(state)), state])
        np.multiply.at(factors, edge, np.maximum(chance, _OTHER_STATE))
    return np.maximum(factors, 1e-200)


def _along(lattice: Lattice, seen: Peaks, paths: Paths, rows: NDArray[np.intp]) -> Alignment:
    """What the edges `rows`, which are one path, say of their event."""
    library, edges, peak, piece = lattice.library, paths.edges[rows], paths.peak[rows], int(paths.piece[rows[0]])
    event, (way, cut) = edges["event"][0], divmod(piece, len(KEPT))
    design, reverse = divmod(way, 2)
    peaks = np.zeros(len(rows), seen.peaks.dtype)
    peaks[peak >= 0] = seen.peaks[peak[peak >= 0]]
    time, count = peaks["time"].astype(float), library.labels[design]
    label_time, state, short = np.full(count, np.nan), np.full(count, -1), np.zeros(count, bool)
    for strand in range(2):
        shown = edges[f"label{strand}"] >= 0
        labels = lattice.pieces.source[piece, edges[f"label{strand}"][shown]]
        label_time[labels], state[labels], short[labels] = time[shown], edges[f"state{strand}"][shown], strand

    # From here on, places count from the end that leads.
    length_bp, fold_time = library.length_bp[design], float(seen.fold_time[event, paths.fold[rows[0]]])
    place = np.abs(reverse - library.centre_bp[design, :count] / length_bp)
    on_tip = (label_time == 0) & ~short & (fold_time > 0)
    # The nearest known place on each strand lies as far from the fold as it took to come.
    behind = min([(fold_time, LOW[cut]), *zip(label_time[short], place[short], strict=True)])
    long = (state >= 0) & ~short
    ahead = min([(1 + seen.trailing[event], LOW[cut] + KEPT[cut]), *zip(label_time[long], place[long], strict=True)])
    back, on = (t - min(t, fold_time) * (1 - 1 / lattice.pore.slowdown) for t in (behind[0], ahead[0]))
    fold = ahead[1] - (ahead[1] - behind[1]) * on / (back + on + 1e-9) if fold_time else np.nan
    low_bp, high_bp = sorted(abs(reverse - LOW[cut] - kept) * length_bp for kept in (0, KEPT[cut]))
    if library.rings[design]:
        fold, low_bp, high_bp = abs(reverse - (OPENING[reverse, cut] + 0.5) % 1), 0, length_bp

    other = (peak >= 0) & (edges["label0"] < 0) & (edges["label1"] < 0)
    knot = other & (edges["knot"] > 0)
    clear = (peaks["odds"] > _CLEAR_ODDS) & (peaks["log_height"] > np.log(_CLEAR_HEIGHT * lattice.pore.height))
    stray, tip = other & ~knot & clear, other & ~knot & (time < _TIP_TIME)
    if on_tip.any() and tip.any():
        label_time[on_tip], stray = time[tip].min(), stray & ~tip
    start, dwell = float(seen.start[event]), float(seen.end[event] - seen.start[event])
    return Alignment(
        start=start,
        end=start + dwell,
        reverse=bool(reverse),
        span_bp=(float(low_bp), float(high_bp)),
        fold_bp=float(abs(reverse - fold) * length_bp),
        fold_end=start + dwell * fold_time,
        trailing_start=start + dwell * (1 - float(seen.trailing[event])),
        label_time=start + dwell * label_time,
        label_state=state,
        on_short_strand=short,
        stray_times=start + dwell * np.sort(time[stray]),
        knot_times=start + dwell * np.sort(time[knot]),
    )
