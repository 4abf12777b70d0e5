"""What the tracer saw in each event: where it may be folded, and where labels may have passed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.models.tracer.network import LEADING_FOLD, OPEN, TRAILING_FOLD, Tracks, reach

MOST_PEAKS = 300
_FAINTEST = 0.03
# The fold's end is described by up to this many alternatives, beside no fold at all.
_FOLDS = 3
_SHORTEST_FOLD = 0.008
# Alternatives that lie closer together than this share of the dwell become one.
_SAME_FOLD = 0.03

# Times and widths are shares of the event's dwell. Errors are SDs. `odds` and `pair_odds` are logarithms: of a label
# against none, and of several against one.
PEAK = np.dtype(
    [(name, np.float32) for name in ("time", "odds", "pair_odds", "folded", "trailing")]
    + [(name, np.float32) for name in ("log_height", "log_width", "height_error", "width_error")]
)


class Peaks(NamedTuple):
    """A row for each event, but for `peaks`, which has `count` rows for each, in order of time."""

    start: NDArray[np.float64]  # where the molecule enters and leaves, as shares of the tracer's window
    end: NDArray[np.float64]
    dwell_s: NDArray[np.float64]
    noise: NDArray[np.float64]  # the SD, in dsDNA levels, of the noise's mean over the whole dwell
    blur: NDArray[np.float64]  # the width of the pore's response, as a share of the dwell
    fold_chance: NDArray[np.float64]  # (event, alternative). The first alternative is a linear event
    fold_time: NDArray[np.float64]  # when the short strand ends
    fold_error: NDArray[np.float64]
    trailing: NDArray[np.float64]  # the share of the dwell that is a fold at the trailing end
    count: NDArray[np.int64]  # type: ignore[assignment]
    peaks: NDArray[Any]

    @property
    def folded(self) -> NDArray[np.float64]:
        """The share of the dwell expected to lie in the leading fold."""
        return (self.fold_chance * self.fold_time).sum(axis=1)

    @property
    def single_file(self) -> NDArray[np.bool_]:
        """Which events have no fold."""
        return (self.fold_chance[:, 0] > 0.6) & (self.trailing < 0.03)

    @property
    def clear(self) -> NDArray[np.bool_]:
        """Which peaks are taken for labels before any molecule is known."""
        return self.peaks["odds"] > 1

    @property
    def event_of_peak(self) -> NDArray[np.intp]:
        return np.repeat(np.arange(len(self.count)), self.count)

    def select(self, rows: NDArray[np.intp]) -> "Peaks":
        first = (np.cumsum(self.count) - self.count)[rows]
        return Peaks._make([*(field[rows] for field in self[:-1]), self.peaks[ranges(first, self.count[rows])]])

    @classmethod
    def blank(cls) -> "Peaks":
        """One event that was not traced."""
        whole, folds = np.full((5, 1), np.nan), np.zeros((3, 1, _FOLDS + 1))
        return cls._make([*whole, *folds, np.zeros(1), np.zeros(1, np.int64), np.zeros(0, PEAK)])

    @classmethod
    def concatenate(cls, parts: Sequence["Peaks"]) -> "Peaks":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def ranges(first: NDArray[np.integer], count: NDArray[np.integer]) -> NDArray[np.intp]:
    """`count` numbers from each `first` on, end to end."""
    return np.arange(count.sum()) + np.repeat(first - np.cumsum(count) + count, count)


def find_peaks(tracks: Tracks, window_s: NDArray[np.float64], noise: NDArray[np.float64]) -> Peaks:
    """The tracer's word on every sample of each event's window, reduced to the few things that the lattice explains."""
    strands = _chances(tracks.strands)
    samples = strands.shape[2]
    start = np.minimum.accumulate(strands[OPEN], axis=1).sum(axis=1, dtype=float)
    end = samples - np.minimum.accumulate(strands[OPEN, :, ::-1], axis=1).sum(axis=1, dtype=float)
    start, end = np.where(end - start > samples / 8, [start, end], [[0], [samples]])
    dwell = end - start
    time = (np.arange(samples) + 0.5 - start[:, None]) / dwell[:, None]
    leading, trailing = strands[[LEADING_FOLD, TRAILING_FOLD]] / (strands[OPEN + 1 :].sum(axis=0) + 1e-6)
    trailing = trailing * ((time > 0.5) & (time < 1))

    event, sample, centre = _peak_places(tracks)
    logits = tracks.labels[event, sample]
    peaks = np.zeros(len(event), PEAK)
    peaks["time"] = np.clip((centre - start[event]) / dwell[event], 0, 1)
    peaks["odds"] = np.logaddexp(logits[:, 1], logits[:, 2]) - logits[:, 0]
    peaks["pair_odds"] = logits[:, 2] - logits[:, 1]
    peaks["folded"], peaks["trailing"] = leading[event, sample], trailing[event, sample]
    peaks["log_height"], peaks["log_width"] = tracks.marks[event, sample].T.clip(-4, 7)
    peaks["log_width"] -= np.log(dwell[event])
    peaks["height_error"], peaks["width_error"] = 1.25 * np.exp(tracks.log_error[event, sample].T.clip(-5, 1))
    count = np.bincount(event, minlength=len(dwell))
    blur = np.exp(np.average(tracks.log_blur, axis=1, weights=1.001 - strands[OPEN]).clip(-2, 6)) / dwell
    whole = start / samples, end / samples, window_s * dwell / samples, noise, blur
    return Peaks(*whole, *_folds(leading, time, dwell), trailing.sum(axis=1) / dwell, count, peaks)  # type: ignore[call-arg,arg-type]


def _chances(logits: NDArray[np.float32]) -> NDArray[np.float32]:
    """Probabilities, with the classes moved to the first axis."""
    logits = np.ascontiguousarray(np.moveaxis(logits, -1, 0))
    odds = np.exp(np.maximum(logits - logits.max(axis=0), -30))
    return odds / odds.sum(axis=0)


def _peak_places(tracks: Tracks) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]:
    """The event, sample and centre of each peak: of the summits that point at one centre, the likeliest."""
    chances = _chances(tracks.labels)
    odds = (chances[1] + chances[2]) / chances[0]
    summit = (odds[:, 1:-1] > odds[:, :-2]) & (odds[:, 1:-1] >= odds[:, 2:]) & (odds[:, 1:-1] > _FAINTEST)
    event, sample = np.nonzero(np.pad(summit, ((0, 0), (1, 1))))
    width = np.exp(tracks.marks[event, sample, 1].clip(-4, 7))
    centre = sample + 0.5 + tracks.offset[event, sample].clip(-2, 2) * reach(width)
    kept, strength = np.lexsort((centre, event)), odds[event, sample]
    while len(kept) > 1:
        left, right = kept[:-1], kept[1:]
        close = centre[right] - centre[left] < 1 + 0.2 * (width[left] + width[right])
        if not (same := close & (event[left] == event[right])).any():
            break
        kept = np.delete(kept, (np.arange(len(left)) + (strength[left] >= strength[right]))[same])
    order = np.lexsort((-strength[kept], event[kept]))
    rank = np.arange(len(kept)) - np.searchsorted(event[kept], event[kept])
    kept = kept[np.sort(order[rank < MOST_PEAKS])]
    return event[kept], sample[kept], centre[kept]


def _folds(leading: NDArray[np.float32], time: NDArray[np.float64], dwell: NDArray[np.float64]) -> list[np.ndarray]:
    """The chance, end and error of each alternative.

    The chance that a sample is folded is the chance that the fold ends later, so its decline is the end's distribution.
    That is cut where a cut explains most of its variance, which parts a fold that ends at a label from one beyond it.
    """
    lasting = np.where(time < _SHORTEST_FOLD, 0, leading * (time < 1))
    lasting = np.maximum.accumulate(lasting[:, ::-1], axis=1)[:, ::-1]
    mass, ends = -np.diff(lasting, append=0).astype(float), np.minimum(time + 0.5 / dwell[:, None], 1)
    part = np.zeros(mass.shape, np.int8)
    events, later = np.arange(len(mass)), np.arange(mass.shape[1])
    for new in range(1, _FOLDS):
        gains = np.stack([_gain_of_cuts(mass * (part == old), ends) for old in range(new)], axis=1)
        old, cut = np.divmod(gains.reshape(len(mass), -1).argmax(axis=1), mass.shape[1])
        part[(part == old[:, None]) & (later > cut[:, None]) & (gains[events, old, cut] > 0)[:, None]] = new
    weights = mass[:, None] * (part[:, None] == np.arange(_FOLDS)[:, None])
    chance = weights.sum(axis=2)
    mean, square = (np.einsum("efs,es->ef", weights, ends**power) / (chance + 1e-12) for power in (1, 2))
    error = np.sqrt(np.maximum(square - mean**2, 0))
    linear = np.maximum(1 - lasting[:, :1], 1e-4)
    return [np.hstack(pair) for pair in ((linear, chance), (0 * linear, mean), (0 * linear, error))]


def _gain_of_cuts(mass: NDArray[np.float64], ends: NDArray[np.float64]) -> NDArray[np.float64]:
    before, moment = np.cumsum(mass, axis=1), np.cumsum(mass * ends, axis=1)
    after = before[:, -1:] - before
    apart = (moment[:, -1:] - moment) / (after + 1e-12) - moment / (before + 1e-12)
    return np.where((apart > _SAME_FOLD) & (np.minimum(before, after) > 0.004), before * after * apart**2, 0)
