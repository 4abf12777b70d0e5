"""From the MIL's curves along a molecule to a list of labels, and how well two such lists agree."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lsmjax.models.mil.trained import Profile
from lsmjax.molecules.barcode import MAX_LABELS, N_BINS, Label

_VALLEY = 0.6  # a dip below this share of the peaks on either side parts two labels
_FLOOR = 0.008  # centres a bin
_LEAST_MASS = 0.45
_FULL_AMPLITUDE = 0.8  # a whole run's labels vary this much, so only a weaker one is reported as weak


def labels_from_centres(profile: Profile, length_bp: int) -> tuple[Label, ...]:
    """Each hump of the centres' curve holds as many labels as its area says, so two that blur together still count."""
    found = []
    for start, stop in _humps(profile.centres):
        mass = profile.centres[start:stop].astype(float)
        total = np.concatenate([[0], np.cumsum(mass)])
        count = int(total[-1] + 1 - _LEAST_MASS)
        for low, high in pairwise(np.linspace(0, total[-1], count + 1)):
            share = np.diff(np.clip(total, low, high)) / (high - low)
            centre = np.interp((low + high) / 2, total, np.arange(start, stop + 1)) / N_BINS
            found.append((high - low, centre, share @ profile.size[start:stop], share @ profile.amplitude[start:stop]))
    return _as_labels(found, length_bp)


def labels_from_bins(bins: NDArray[np.float32], length_bp: int) -> tuple[Label, ...]:
    """A label for each stretch of bins that are more likely covered than not."""
    edges = np.flatnonzero(np.diff(bins > 0.5, prepend=False, append=False)).reshape(-1, 2) / N_BINS
    return _as_labels([(stop - start, (start + stop) / 2, stop - start, 1.0) for start, stop in edges], length_bp)


def label_f1(found: Sequence[Label], truth: Sequence[Label], length_bp: float, within_bp: float = 150.0) -> float:
    """F1 of centres matched one to one, in the better of the two directions. Two empty lists agree fully."""
    if not found and not truth:
        return 1.0
    ours, theirs = (np.sort([label.centre_bp for label in labels]) for labels in (found, truth))
    matched = max(_matches(way, theirs, within_bp) for way in (ours, length_bp - ours[::-1]))
    return 2 * matched / (len(ours) + len(theirs))


def _matches(ours: np.ndarray, theirs: np.ndarray, within_bp: float) -> int:
    """On a line, taking the first that fits gives the largest matching."""
    matched = free = 0
    for centre in ours:
        free = max(free, int(np.searchsorted(theirs, centre - within_bp)))
        if free < len(theirs) and theirs[free] <= centre + within_bp:
            matched, free = matched + 1, free + 1
    return matched


def _humps(curve: NDArray[np.float32]) -> list[tuple[int, int]]:
    above = np.flatnonzero(np.diff(curve > _FLOOR, prepend=False, append=False)).reshape(-1, 2)
    return [hump for start, stop in above.tolist() for hump in _parted(curve, start, stop)]


def _parted(curve: NDArray[np.float32], start: int, stop: int) -> list[tuple[int, int]]:
    stretch = curve[start:stop]
    depth = stretch / np.minimum(np.maximum.accumulate(stretch), np.maximum.accumulate(stretch[::-1])[::-1])
    # A shoulder too small to be a label stays with its neighbour.
    before = np.cumsum(stretch) - stretch
    depth[np.minimum(before, stretch.sum() - before) < _LEAST_MASS] = 1
    valley = int(depth.argmin())
    if depth[valley] >= _VALLEY:
        return [(start, stop)]
    return _parted(curve, start, start + valley) + _parted(curve, start + valley, stop)


def _as_labels(found: Sequence[tuple[float, float, float, float]], length_bp: int) -> tuple[Label, ...]:
    """From (evidence, centre, size, amplitude), in shares of the length, to whole base pairs within the molecule."""
    labels = []
    for _, centre, size, amplitude in sorted(found, reverse=True)[:MAX_LABELS]:
        centre_bp = min(max(round(centre * length_bp), 1), length_bp - 1)
        size_bp = max(min(round(size * length_bp), 2 * centre_bp, 2 * (length_bp - centre_bp)), 1)
        weak = max(round(float(amplitude), 2), 0.05)
        labels.append(Label(centre_bp, size_bp, weak if weak < _FULL_AMPLITUDE else 1.0))
    return tuple(sorted(labels, key=lambda label: label.centre_bp))
