"""Molecules as their designers describe them: labels along a scaffold."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.errors import InputError

SCAFFOLD_BP = 7228
DWELL_EXPONENT = 1.26  # the dwell grows with the length to this power
BIN_BP = 30
N_BINS = 241
SAME_AMPLITUDE = 0.02  # amplitudes that differ by less are taken to be equal
MAX_LABELS = 256
MAX_SITES = 128
MAX_STATES = 10  # a word has one digit for each site


@dataclass(frozen=True)
class Label:
    """A bulky stretch of the molecule.

    Args:
        centre_bp: Where its middle is.
        size_bp: How much of the scaffold it covers.
        amplitude: Its extra blockade, relative to a dumbbell label's.
        site: A name, if the label varies from molecule to molecule.
        states: The amplitudes that a site can have. By default they are 0 (absent) and `amplitude`.
    """

    centre_bp: float
    size_bp: float
    amplitude: float = 1.0
    site: str | None = None
    states: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.states is not None:
            object.__setattr__(self, "states", tuple(map(float, self.states)))

    @property
    def amplitudes(self) -> tuple[float, ...]:
        """Every amplitude that it can have, in the order of its states. A fixed label has one."""
        if self.site is None:
            return (self.amplitude,)
        return self.states or (0.0, self.amplitude)

    def coincides(self, other: "Label") -> bool:
        """Whether both have the same place and size, to within a bin.

        Args:
            other: Another label.
        """
        return abs(self.centre_bp - other.centre_bp) <= BIN_BP and abs(self.size_bp - other.size_bp) < BIN_BP / 2

    def as_dict(self) -> dict[str, Any]:
        """Its fields, without those that are not set."""
        return {key: value for key, value in asdict(self).items() if value is not None}


@dataclass(frozen=True)
class Design:
    """A named molecule.

    Args:
        name: Its name in the results.
        length_bp: The length of its scaffold.
        labels: Each a `Label`. They are kept in order of position. With none it is bare DNA.
        circular: Whether it is a closed ring, such as a plasmid. Places then count from any point between labels.
    """

    name: str
    length_bp: int = SCAFFOLD_BP
    labels: tuple[Label, ...] = ()
    circular: bool = False

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("A design has no name. Give each design one.")
        if not (isfinite(self.length_bp) and self.length_bp > 0):
            raise InputError(f"Design {self.name!r} has length_bp {self.length_bp}. Give its length in base pairs.")
        if len(self.sites) > MAX_SITES:
            raise InputError(f"Design {self.name!r} has {len(self.sites)} sites. Use at most {MAX_SITES}.")
        if len(self.labels) > MAX_LABELS:
            raise InputError(f"Design {self.name!r} has {len(self.labels)} labels. Use at most {MAX_LABELS}.")
        for number, label in enumerate(self.labels, start=1):
            self._check(label, f"Label {number} of design {self.name!r}")
        object.__setattr__(self, "labels", tuple(sorted(self.labels, key=lambda label: label.centre_bp)))
        if self.sites:
            self._check_sites_apart()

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
        if label.site is not None or label.states is not None:
            _check_site(label, where)

    def _check_sites_apart(self) -> None:
        for first, second in combinations(self.labels, 2):
            if first.site is None and second.site is None:
                continue
            if first.site == second.site:
                raise InputError(f"Design {self.name!r} has two sites named {first.site!r}. Give each its own name.")
            if second.centre_bp - first.centre_bp < (first.size_bp + second.size_bp) / 2 - 0.5:
                raise InputError(
                    f"In design {self.name!r}, {_described(first)} overlaps {_described(second)}. Move them apart, or "
                    "write them as one site with `states`, the amplitudes that it can have."
                )

    @property
    def sites(self) -> tuple[Label, ...]:
        """The labels that vary from molecule to molecule, in order of position."""
        return tuple(label for label in self.labels if label.site is not None)

    def states_of(self, word: str) -> tuple[int, ...]:
        """The index of each site's state in a word.

        Args:
            word: "b" and a digit for each site, such as "b101".
        """
        sites = self.sites
        if not sites and not word:
            return ()
        if not (word[:1] == "b" and len(word) == len(sites) + 1 and set(word[1:]) <= set("0123456789")):
            raise InputError(
                f"{word!r} is not a word of design {self.name!r}, which has {len(sites)} "
                f"site{'s' * (len(sites) != 1)}. Write b and then a digit for each site, such as b{'0' * len(sites)}."
            )
        states = tuple(map(int, word[1:]))
        for site, state in zip(sites, states, strict=True):
            if state >= len(site.amplitudes):
                raise InputError(
                    f"The word {word!r} gives site {site.site!r} of design {self.name!r} the state {state}. "
                    f"Give it a digit from 0 to {len(site.amplitudes) - 1}."
                )
        return states

    def with_word(self, word: str) -> "Design":
        """The molecule that carries this word: the same name, and fixed labels only.

        Args:
            word: "b" and a digit for each site, such as "b101".
        """
        states = iter(self.states_of(word))
        amplitudes = [
            label.amplitude if label.site is None else label.amplitudes[next(states)] for label in self.labels
        ]
        pairs = zip(self.labels, amplitudes, strict=True)
        return replace(self, labels=tuple(Label(x.centre_bp, x.size_bp, height) for x, height in pairs if height > 0))

    def as_dict(self) -> dict[str, Any]:
        """Its fields as plain values, under the keys of a designs file."""
        fields = {"name": self.name, "length_bp": self.length_bp, "labels": [label.as_dict() for label in self.labels]}
        return fields | ({"circular": True} if self.circular else {})

    def mirrored(self) -> "Design":
        """The same molecule, read from its other end."""
        labels = tuple(replace(label, centre_bp=self.length_bp - label.centre_bp) for label in self.labels)
        return replace(self, labels=labels)

    def matches(self, other: "Design") -> bool:
        """Whether both have the same labels in the same direction, to within a bin. A ring may be turned to fit.

        Args:
            other: Another design.
        """
        if abs(self.length_bp - other.length_bp) > BIN_BP or len(self.labels) != len(other.labels):
            return False
        return self.circular == other.circular and any(
            all(
                ours.coincides(theirs)
                and len(ours.amplitudes) == len(theirs.amplitudes)
                and all(abs(a - b) < SAME_AMPLITUDE for a, b in zip(ours.amplitudes, theirs.amplitudes, strict=True))
                for ours, theirs in zip(self.labels, labels, strict=True)
            )
            for labels in other._turned_to(self)
        )

    def _turned_to(self, other: "Design") -> Iterator[Sequence[Label]]:
        """A ring's labels with each in turn at the place of the other's first. A linear molecule's are as they are."""
        if not (self.circular and self.labels):
            yield self.labels
            return
        for first, label in enumerate(self.labels):
            yield [
                replace(x, centre_bp=other.labels[0].centre_bp + (x.centre_bp - label.centre_bp) % self.length_bp)
                for x in self.labels[first:] + self.labels[:first]
            ]

    @property
    def symmetric(self) -> bool:
        """Whether it reads the same from either end. A ring does, since its two strands pass both ways at once."""
        return self.circular or self.matches(self.mirrored())

    def bins(self) -> NDArray[np.float32]:
        """The share of each of 241 equal bins that a label covers. On the usual scaffold a bin is 30 bp."""
        edges_bp = np.linspace(0, self.length_bp, N_BINS + 1)
        covered_bp = np.zeros(N_BINS + 1)
        for label in self.labels:
            covered_bp += np.clip(edges_bp - (label.centre_bp - label.size_bp / 2), 0, label.size_bp)
        return np.minimum(np.diff(covered_bp) / np.diff(edges_bp), 1).astype(np.float32)


def word_of(states: Iterable[int]) -> str:
    """The word for these states of a design's sites, or "" where it has none."""
    digits = "".join(map(str, states))
    return digits and f"b{digits}"


def _described(label: Label) -> str:
    return f"{'the label' if label.site is None else f'site {label.site!r}'} at {label.centre_bp:g} bp"


def _check_site(label: Label, where: str) -> None:
    if label.site is None:
        raise InputError(f"{where} has states but no site. Give it a site name, or give it one amplitude instead.")
    if not (isinstance(label.site, str) and label.site.strip()):
        raise InputError(f"{where} has the site {label.site!r}. Give its name as text, or no site for a fixed label.")
    if label.states is None:
        return
    where, listed = f"{where} (site {label.site!r})", " / ".join(f"{state:g}" for state in label.states)
    if not 2 <= len(label.states) <= MAX_STATES:
        raise InputError(
            f"{where} has {len(label.states)} state{'s' * (len(label.states) != 1)}. List from 2 to {MAX_STATES} "
            "amplitudes, or leave the states out for a site that is either absent or present."
        )
    if not all(isfinite(state) and state >= 0 for state in label.states):
        raise InputError(f"{where} has the states {listed}. Give amplitudes of zero or more.")
    if len(set(label.states)) < len(label.states):
        raise InputError(f"{where} has the states {listed}, of which two are the same. List each once.")


def twins(designs: Iterable[Design]) -> list[tuple[Design, Design, str]]:
    """Pairs that no pore can tell apart, each with the reason: "identical" or "mirror images"."""
    listed, pairs = list(designs), []
    for count in {len(design.labels) for design in listed}:
        rows = np.flatnonzero([len(design.labels) == count for design in listed])
        outlines = np.array([_outline_bp(listed[row]) for row in rows])
        for place, row in enumerate(rows.tolist()):
            alike = rows[:place][np.abs(outlines[:place] - outlines[place]).max(axis=1) <= 3 * BIN_BP].tolist()
            mirror = listed[row].mirrored() if alike else listed[row]
            for earlier in alike:
                if (same := listed[earlier].matches(listed[row])) or listed[earlier].matches(mirror):
                    pairs.append((row, earlier, "identical" if same else "mirror images"))
    return [(listed[earlier], listed[row], reason) for row, earlier, reason in sorted(pairs)]


def _outline_bp(design: Design) -> list[float]:
    """Distances that neither mirroring nor turning a ring changes. They rule out most pairs of twins at once."""
    places_bp = np.array([label.centre_bp for label in design.labels])
    gaps_bp = np.diff(places_bp, append=places_bp[:1] + design.length_bp)
    from_middle_bp = np.abs(2 * places_bp - design.length_bp) * (not design.circular)
    return [design.length_bp, *sorted(gaps_bp), *sorted(from_middle_bp)]
