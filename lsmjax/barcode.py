"""Molecules as their designers describe them: labels along a scaffold."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import isfinite

import numpy as np
from numpy.typing import NDArray

from lsmjax.errors import InputError

SCAFFOLD_BP = 7228
BIN_BP = 30
N_BINS = 241
MAX_LABELS = 64


@dataclass(frozen=True)
class Label:
    """A bulky stretch of the molecule. `amplitude` is its extra blockade relative to a dumbbell label's."""

    centre_bp: float
    size_bp: float
    amplitude: float = 1.0


@dataclass(frozen=True)
class Design:
    """A named molecule. Labels are kept in order of position; with none it is bare DNA."""

    name: str
    length_bp: int = SCAFFOLD_BP
    labels: tuple[Label, ...] = ()

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("A design has no name. Give each design one.")
        if not (isfinite(self.length_bp) and self.length_bp > 0):
            raise InputError(f"Design {self.name!r} has length_bp {self.length_bp}. Give its length in base pairs.")
        if len(self.labels) > MAX_LABELS:
            raise InputError(f"Design {self.name!r} has {len(self.labels)} labels. Use at most {MAX_LABELS}.")
        for number, label in enumerate(self.labels, start=1):
            self._check(label, f"Label {number} of design {self.name!r}")
        object.__setattr__(self, "labels", tuple(sorted(self.labels, key=lambda label: label.centre_bp)))

    def _check(self, label: Label, where: str) -> None:
        for key in ("size_bp", "amplitude"):
            value = getattr(label, key)
            if not (isfinite(value) and value > 0):
                raise InputError(f"{where} has {key} {value:g}. Give a number above zero.")
        low_bp, high_bp = label.centre_bp - label.size_bp / 2, label.centre_bp + label.size_bp / 2
        if not (low_bp >= -0.5 and high_bp <= self.length_bp + 0.5):
            raise InputError(
                f"{where} spans {low_bp:g} to {high_bp:g} bp, outside the molecule's 0 to {self.length_bp} bp. "
                "Correct its centre_bp or size_bp, or the design's length_bp."
            )

    def mirrored(self) -> "Design":
        """The same molecule, read from its other end."""
        labels = tuple(replace(label, centre_bp=self.length_bp - label.centre_bp) for label in self.labels)
        return replace(self, labels=labels)

    def matches(self, other: "Design") -> bool:
        """Whether both have the same labels in the same direction, to within a bin."""
        return (
            abs(self.length_bp - other.length_bp) <= BIN_BP
            and len(self.labels) == len(other.labels)
            and all(
                abs(ours.centre_bp - theirs.centre_bp) <= BIN_BP
                and abs(ours.size_bp - theirs.size_bp) < BIN_BP / 2
                and abs(ours.amplitude - theirs.amplitude) < 0.02
                for ours, theirs in zip(self.labels, other.labels, strict=True)
            )
        )

    @property
    def symmetric(self) -> bool:
        return self.matches(self.mirrored())

    def bins(self) -> NDArray[np.float32]:
        """The share of each of 241 equal bins that a label covers. On the usual scaffold a bin is 30 bp."""
        edges_bp = np.linspace(0, self.length_bp, N_BINS + 1)
        covered_bp = np.zeros(N_BINS + 1)
        for label in self.labels:
            covered_bp += np.clip(edges_bp - (label.centre_bp - label.size_bp / 2), 0, label.size_bp)
        return np.minimum(np.diff(covered_bp) / np.diff(edges_bp), 1).astype(np.float32)


def twins(designs: Iterable[Design]) -> list[tuple[Design, Design, str]]:
    """Pairs that no pore can tell apart, each with the reason: "identical" or "mirror images"."""
    pairs = []
    seen: dict[int, list[Design]] = {}
    for design in designs:
        mirror = design.mirrored()
        same_count = seen.setdefault(len(design.labels), [])
        for earlier in same_count:
            if earlier.matches(design):
                pairs.append((earlier, design, "identical"))
            elif earlier.matches(mirror):
                pairs.append((earlier, design, "mirror images"))
        same_count.append(design)
    return pairs
