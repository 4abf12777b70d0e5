"""The designs as arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.prior import Prior
from lsmjax.molecules.barcode import Design

# What a kind of label is. A protein is the one thing that a site can hold, where no fixed label is like it.
EMPTY_SITE, LABEL, PROTEIN = range(3)
# The columns of `Library.marks`.
HEIGHT, WIDTH, HEIGHT_SPREAD, WIDTH_SPREAD, VISIBLE = range(5)
_MOST_FAMILIES, _FAMILY_LIKENESS = 4, 0.4


class Library(NamedTuple):
    """Arrays of (design, label), padded. From `amplitude` to `kind` they have a last axis of states."""

    length_bp: NDArray[np.float64]
    labels: NDArray[np.intp]
    centre_bp: NDArray[np.float64]
    size_bp: NDArray[np.float64]
    site: NDArray[np.intp]  # each label's number among its design's sites, or -1
    amplitude: NDArray[np.float64]
    prior: NDArray[np.float64]
    kind: NDArray[np.intp]  # a row of `kinds`, or -1 for a state that never leaves a peak
    # Each kind's size, amplitude and role. A protein's empty site is a kind too, with the protein's size and amplitude.
    kinds: NDArray[np.float64]
    # What a fit found of each kind, as logarithms: the factors on its height and width, the further SDs of both from
    # molecule to molecule, and the odds that it leaves a peak at all. None stands for the prior's.
    marks: NDArray[np.float64] | None = None
    circular: NDArray[np.bool_] | None = None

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

        there, highest = amplitude > 0, amplitude.max(axis=2)
        known = (there.sum(axis=2) > 1) | (site < 0)
        protein = ~np.isin(size_bp + 1j * highest, (size_bp[..., None] + 1j * amplitude)[known]) & ~known
        empty = protein[..., None] & ~there & (prior > 0)
        role = np.where(empty, EMPTY_SITE, np.where(protein, PROTEIN, LABEL)[..., None])
        columns = np.broadcast_arrays(role, size_bp[..., None], np.where(empty, highest[..., None], amplitude))
        kind = np.full(amplitude.shape, -1)
        kinds, kind[there | empty] = np.unique(np.stack(columns, -1)[there | empty], axis=0, return_inverse=True)
        table = np.roll(kinds, -1, axis=1) if len(kinds) else np.array([[150.0, 1, LABEL]])
        length_bp = np.array([design.length_bp for design in designs], float)
        circular = np.array([design.circular for design in designs])
        return cls(length_bp, labels, centre_bp, size_bp, site, amplitude, prior, kind, table, None, circular)

    @property
    def rings(self) -> NDArray[np.bool_]:
        return np.zeros(len(self.labels), bool) if self.circular is None else self.circular

    @property
    def mean_labels(self) -> float:
        """How many labels a molecule has, over all designs and words."""
        there = (self.amplitude > 0).sum(axis=2)
        return float(np.where(self.site < 0, there, there / np.maximum((self.prior > 0).sum(axis=2), 1)).sum(1).mean())

    def families(self) -> NDArray[np.float64]:
        """(design, family): 1 or -1 for designs that share labels, by the end from which each is written, or else 0.

        A mistake in where the scaffold begins moves the labels of a whole family. A symmetric design shows none.
        """
        offsets = (self.centre_bp / self.length_bp[:, None])[..., None] - np.linspace(0, 1, 101)
        there = (self.prior * (self.amplitude > 0)).sum(axis=2)
        profiles = np.einsum("dl,dlp->dp", there, np.exp(-0.5 * (offsets / 0.008) ** 2))
        rest, columns = (profiles - profiles[:, ::-1]) / (np.linalg.norm(profiles, axis=1, keepdims=True) + 1e-9), []
        for _ in range(_MOST_FAMILIES):
            along = rest @ np.linalg.eigh(rest.T @ rest)[1][:, -1]
            columns.append(np.sign(along) * (np.abs(along) > _FAMILY_LIKENESS))
            rest[columns[-1] != 0] = 0
        return np.stack(columns, axis=1)

    def believed_marks(self, prior: Prior) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The prior's mean and SD of `marks`. An SD of zero holds a number fixed."""
        _, amplitude, role = self.kinds.T
        labels, rough, empty = prior.labels, role != LABEL, role == EMPTY_SITE
        mean, sd = np.tile([0.0, 0, -9, -9, 30], (len(role), 1)), np.zeros((len(role), 5))
        # The further from a dumbbell's a label's amplitude is, the less surely is it known.
        unlike = np.tanh(2 * np.abs(np.log(amplitude)))[:, None]
        sd[:, :2] = np.where(rough[:, None], labels.protein_sd, np.hypot(labels.mark_sd, unlike * labels.other_sd))
        for rows, column, belief in (
            (rough, HEIGHT_SPREAD, labels.protein_spread),
            (rough, WIDTH_SPREAD, labels.protein_spread),
            (empty, HEIGHT, labels.empty_height),
            (empty, VISIBLE, labels.empty_odds),
        ):
            mean[rows, column], sd[rows, column] = np.log(belief.median), belief.sd
        mean[empty, HEIGHT] = np.minimum(mean[empty, HEIGHT] - np.log(amplitude[empty]), np.log(labels.empty_ratio))
        return mean, sd

    def fitted(self, marks: NDArray[np.float64], shift: NDArray[np.float64]) -> "Library":
        """With these marks, and each design's labels moved by that share of its length."""
        return self._replace(centre_bp=self.centre_bp + (shift * self.length_bp)[:, None], marks=marks)

    def marks_of(self, prior: Prior) -> NDArray[np.float64]:
        return self.believed_marks(prior)[0] if self.marks is None else self.marks
