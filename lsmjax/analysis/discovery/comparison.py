"""How one molecule differs from another, in words."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from lsmjax.analysis.discovery.molecule import Molecule

# Labels further apart than this share of the length are different labels.
_REACH = 0.06
_WARPS = list(product(np.linspace(-0.4, 0.4, 9), (0, -0.3, 0.3)))
_TIE = 0.25  # A molecule is not turned round to gain less than this part of a label.


class Tolerance(NamedTuple):
    """What counts as no difference."""

    place: float  # a share of the length
    length: float  # factors: on the length, on the size or height of all labels, and on those of one
    all_labels: float
    one_label: float
    faint: float  # the amplitude of a label that may go unseen or unlisted


MEASURED = Tolerance(0.04, 1.15, 1.4, 1.8, 0.35)  # between two molecules that were read in the same pores
DESIGNED = Tolerance(0.05, 1.25, 1.45, 2.2, 0.6)  # from a designs file, whose numbers are often estimates


class Comparison(NamedTuple):
    molecule: Molecule  # facing the same way as the other
    ours: NDArray[np.intp]  # pairs of labels that are the same
    theirs: NDArray[np.intp]
    unmatched: int  # the labels of either that have no partner, but for the other's sites
    cost: float


def compare(molecule: Molecule, other: Molecule) -> Comparison:
    """Molecules of clearly different lengths are laid end to end, and others are stretched over each other."""
    stretch = molecule.length_bp / other.length_bp
    log_stretch = abs(np.log(stretch))

    def paired(facing: Molecule) -> Comparison:
        place = facing.labels["place"] * (stretch if log_stretch > np.log(MEASURED.length) else 1)
        gaps = np.minimum(np.abs(place[:, None] - other.labels["place"]) / _REACH, 1)
        areas = [np.log(labels["size_bp"] * labels["amplitude"]) for labels in (facing.labels, other.labels)]
        costs = np.where(gaps < 1, gaps**2 + 0.3 * np.abs(areas[0][:, None] - areas[1]).clip(max=2), 2)
        ours, theirs = linear_sum_assignment(costs)
        ours, theirs = ours[gaps[ours, theirs] < 1], theirs[gaps[ours, theirs] < 1]
        alone = len(place) - len(ours) + np.delete(~other.labels["site"], theirs).sum()
        return Comparison(facing, ours, theirs, int(alone), float(costs[ours, theirs].sum() + alone + 4 * log_stretch))

    given, turned = paired(molecule), paired(molecule.mirrored())
    related = len(turned.ours) >= min(len(molecule.labels) / 2, len(other.labels))
    return turned if related and turned.cost < given.cost - _TIE else given


def nearest(molecule: Molecule, others: Sequence[Molecule]) -> int:
    ours = np.stack([molecule.labels["place"], 1 - molecule.labels["place"]])[..., None]

    def roughly(number: int) -> float:
        gaps, labels = np.abs(ours - others[number].labels["place"]), others[number].labels
        alone = gaps.min(axis=2, initial=_REACH).sum(axis=1) + gaps.min(axis=1, initial=_REACH) @ ~labels["site"]
        return alone.min() / _REACH + 4 * abs(np.log(molecule.length_bp / others[number].length_bp))

    return min(sorted(range(len(others)), key=roughly)[:8], key=lambda number: compare(molecule, others[number]).cost)


def is_piece(molecule: Molecule, other: Molecule) -> bool:
    """Whether it could have broken off the other."""
    shorter = MEASURED.length * molecule.length_bp < other.length_bp
    return shorter and any(
        len(compare(molecule, end).ours) == len(molecule.labels) for end in (other, other.mirrored())
    )


def is_warped(molecule: Molecule, other: Molecule) -> bool:
    """Whether it could be the other, passing at a very uneven speed."""
    place, labels = molecule.labels["place"], molecule.labels.copy()
    for bend, twist in _WARPS if np.sum(~other.labels["site"]) <= len(labels) <= len(other.labels) else ():
        labels["place"] = place + place * (1 - place) * (bend + twist * (1 - 2 * place))
        if not differences(molecule.having(labels), other, DESIGNED._replace(place=MEASURED.place * 0.6)):
            return True
    return False


def differences(molecule: Molecule, other: Molecule, tolerance: Tolerance) -> list[str]:
    """Phrases that follow "It", with places as in `other`. A site of `other` may be empty, or hold anything."""
    (length_bp, labels, _), ours, theirs, *_ = compare(molecule, other)
    said, least = [], tolerance.faint
    if _exceeds(length_bp / other.length_bp, tolerance.length):
        said.append(f"is {length_bp:,.0f} bp long, not {other.length_bp:,.0f}")
    lacking, extra = np.delete(other.labels, theirs), np.delete(labels, ours)
    if len(lacking := lacking[~lacking["site"] & (lacking["amplitude"] > least)]):
        said.append(f"lacks the {_listed(lacking['place'] * other.length_bp)}")
    if len(extra := extra[extra["amplitude"] > least]):
        said.append(f"has {'an ' * (len(extra) == 1)}extra {_listed(extra['place'] * length_bp)}")

    labels, known = labels[ours], other.labels[theirs]
    for here, there in zip(labels["place"], known["place"], strict=True):
        if min(abs(here - there), abs(here * length_bp / other.length_bp - there)) > tolerance.place:
            said.append(f"has the label of {there * other.length_bp:,.0f} bp at {here * length_bp:,.0f} bp")
    telling = ~known["site"] & (np.maximum(labels["amplitude"], known["amplitude"]) > least)
    labels, known = labels[telling], known[telling]
    for field, word in (("size_bp", "wide"), ("amplitude", "high")) if len(known) else ():
        ratios = labels[field] / known[field]
        if _exceeds(usual := np.median(ratios), tolerance.all_labels):
            said.append(f"has labels {usual:.1f} times as {word}")
        for ratio, place in zip(ratios / usual, known["place"], strict=True):
            if _exceeds(ratio, tolerance.one_label):
                said.append(f"has the {_listed([place * other.length_bp])} {ratio:.1f} times as {word}")
    return said


def _exceeds(ratio: float, factor: float) -> bool:
    return bool(max(ratio, 1 / ratio) > factor)


def _listed(places_bp: Sequence[float] | NDArray[np.float64]) -> str:
    *first, last = (f"{place_bp:,.0f}" for place_bp in places_bp)
    return f"labels at {', '.join(first)} and {last} bp" if first else f"label at {last} bp"
