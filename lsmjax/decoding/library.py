"""The designs as arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.molecules.barcode import Design


class Library(NamedTuple):
    """Arrays of (design, label), padded. From `amplitude` to `kind` they have a last axis of states."""

    length_bp: NDArray[np.float64]
    labels: NDArray[np.intp]
    centre_bp: NDArray[np.float64]
    size_bp: NDArray[np.float64]
    site: NDArray[np.intp]  # each label's number among its design's sites, or -1
    amplitude: NDArray[np.float64]
    prior: NDArray[np.float64]
    kind: NDArray[np.intp]  # a row of `kinds`, which means nothing where the amplitude is 0
    # The size and amplitude of each kind of label, and 1 if it is known only roughly: if it is the one thing that a
    # site can hold, and no fixed label is like it. A bound protein is such.
    kinds: NDArray[np.float64]

    @classmethod
    def of(cls, designs: Sequence[Design]) -> "Library":
        labels = np.array([len(design.labels) for design in designs])
        states = max((len(label.amplitudes) for design in designs for label in design.labels), default=1)
        shape = (len(designs), max(labels.max(), 1))
        centre_bp, size_bp, site = np.zeros(shape), np.ones(shape), np.full(shape, -1)
        amplitude, prior = np.zeros((2, *shape, states))
        for row, design in enumerate(designs):
            for slot, label in enumerate(design.labels):
                centre_bp[row, slot], size_bp[row, slot] = label.centre_bp, label.size_bp
                site[row, slot] = site[row].max() + 1 if label.site is not None else -1
                amplitude[row, slot, : len(label.amplitudes)] = label.amplitudes
                prior[row, slot, : len(label.amplitudes)] = 1 / len(label.amplitudes)

        there, kind = amplitude > 0, np.zeros(amplitude.shape, np.intp)
        where = np.nonzero(there)[:2]
        kinds, kind[there] = np.unique(np.stack([size_bp[where], amplitude[there]]), axis=1, return_inverse=True)
        known = (site[where] < 0) | (there.sum(axis=2)[where] > 1)
        rough = np.bincount(kind[there], known) == 0 if there.any() else np.empty(0)
        table = np.vstack([kinds, rough]).T if there.any() else np.array([[150.0, 1, 1]])
        length_bp = np.array([design.length_bp for design in designs], float)
        return cls(length_bp, labels, centre_bp, size_bp, site, amplitude, prior, kind, table)

    def commonness(self) -> NDArray[np.float64]:
        """For each label, the share of all molecules that have one at its place, over the largest such of its kind."""
        present = self.prior * (self.amplitude > 0)
        _, place = np.unique(np.round(self.centre_bp / self.length_bp[:, None], 2), return_inverse=True)
        share = np.bincount(place.ravel(), present.sum(axis=2).ravel())[place][..., None] * (present > 0)
        largest = np.full(len(self.kinds), 1e-9)
        np.maximum.at(largest, self.kind, share)
        return share / largest[self.kind]

    def alike(self) -> list[list[int]]:
        """Groups of designs that have labels in the same places, and so differ only in their sizes or heights."""
        groups: dict[bytes, list[int]] = {}
        for design in np.flatnonzero(self.labels).tolist():
            places = np.round(50 * self.centre_bp[design] / self.length_bp[design])
            groups.setdefault(places.tobytes() + self.site[design].tobytes(), []).append(design)
        return [group for group in groups.values() if len(group) > 1]

    @property
    def mean_labels(self) -> float:
        """How many labels a molecule has, over all designs and words."""
        return float((self.prior * (self.amplitude > 0)).sum() / len(self.labels))
