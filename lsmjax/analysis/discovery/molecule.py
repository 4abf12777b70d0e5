"""A molecule as the events show it, while it is still being refined."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.library import Library
from lsmjax.molecules.barcode import Design, Label

# `place` and its `error` are shares of the length. `occupancy` is measured for fixed labels too.
LABEL = np.dtype([*((name, float) for name in ("place", "size_bp", "amplitude", "occupancy", "error")), ("site", bool)])


class Molecule(NamedTuple):
    length_bp: float
    labels: NDArray[Any]  # LABEL, in order of place
    suggested_by: int = -1  # the event that it was copied from, which is no evidence for it

    @classmethod
    def of(cls, design: Design) -> "Molecule":
        rows = [
            (x.centre_bp / design.length_bp, x.size_bp, max(x.amplitudes), 0.5 if x.site else 1, np.nan, bool(x.site))
            for x in design.labels
        ]
        return cls(design.length_bp, np.array(rows, LABEL))

    def having(self, labels: NDArray[Any]) -> "Molecule":
        return self._replace(labels=labels[np.argsort(labels["place"], kind="stable")])

    def with_sites(self, sites: NDArray[np.bool_] | bool) -> "Molecule":
        labels = self.labels.copy()
        labels["site"] = sites
        return self._replace(labels=labels)

    def mirrored(self) -> "Molecule":
        labels = self.labels.copy()
        labels["place"] = 1 - labels["place"]
        return self.having(labels)

    def scaled(self, factor: float) -> "Molecule":
        labels = self.labels.copy()
        labels["size_bp"] *= factor
        return self._replace(length_bp=factor * self.length_bp, labels=labels)

    def as_design(self, name: str) -> Design:
        """In whole base pairs. Labels are narrowed where they would overlap each other or an end."""
        length_bp = max(round(self.length_bp), 2)
        centre_bp = np.round(self.labels["place"] * length_bp).clip(1, length_bp - 1)
        gaps_bp = np.diff([-centre_bp[0], *centre_bp, 2 * length_bp - centre_bp[-1]]) if len(centre_bp) else centre_bp
        size_bp = np.minimum(self.labels["size_bp"].round(), np.minimum(gaps_bp[:-1], gaps_bp[1:])).clip(1)
        rows = zip(centre_bp, size_bp, self.labels, np.cumsum(self.labels["site"]), strict=True)
        labels = (
            Label(int(centre), int(size), round(float(x["amplitude"]), 2), f"s{number}" if x["site"] else None)
            for centre, size, x, number in rows
        )
        return Design(name, length_bp, tuple(labels))


def library_of(molecules: Sequence[Molecule]) -> Library:
    """Each site is filled as often as its occupancy says, and looks as the molecule has it."""
    fixed = [molecule.with_sites(False).as_design("found") for molecule in molecules]
    plain, second_state = Library.of(fixed), ((0, 0), (0, 0), (0, 1))
    present = plain.prior[..., 0].copy()
    for row, (_, labels, _) in enumerate(molecules):
        present[row, : len(labels)] = np.where(labels["site"], labels["occupancy"].clip(0.02, 0.98), 1)
    return plain._replace(
        amplitude=np.pad(plain.amplitude, second_state),
        kind=np.pad(plain.kind, second_state, constant_values=-1),
        prior=np.stack([present, plain.prior[..., 0] - present], axis=-1),
    )
