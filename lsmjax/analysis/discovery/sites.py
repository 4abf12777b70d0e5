"""Whether labels that come and go are the sites of one molecule, or bits of a code with a molecule for each word."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.discovery.comparison import MEASURED, compare
from lsmjax.analysis.discovery.molecule import Molecule

MOST_BITS = 5  # a code with more has too many words to list
ALWAYS = 0.94  # a label with this occupancy is fixed, since any label is lost now and then
_ALWAYS_BOUND, _MOST_SITES = 0.985, 24
# A protein is narrower than a dumbbell, as a share of the length, or higher. A faint label only seems to come and go.
_NARROW, _HIGH, _FAINT = 0.012, 1.4, 0.5


def merges(molecules: Sequence[Molecule], shares: np.ndarray, varying: str) -> Iterator[tuple[list[int], Molecule]]:
    """Groups of molecules that may be one with sites, and that one. The wider merges come first."""

    def same_length(a: int, b: int) -> bool:
        return bool(abs(np.log(molecules[a].length_bp / molecules[b].length_bp)) < np.log(MEASURED.length))

    for family in _groups(np.argsort(-shares).tolist(), same_length) if varying != "words" else ():
        whole = _union([molecules[number] for number in family], shares[family])
        fixed = whole.labels[whole.labels["occupancy"] > ALWAYS]
        bits = (whole.labels["occupancy"] <= ALWAYS) & ~protein_like(whole, fixed)
        if bits.sum() > (0 if varying == "sites" else MOST_BITS) and len(bits) <= _MOST_SITES:
            yield family, whole.with_sites(True)
        codes = {n: molecules[n].having(molecules[n].labels[~protein_like(molecules[n], fixed)]) for n in family}
        for group in _groups(family, lambda a, b, codes=codes: compare(codes[a], codes[b]).cost < 0.9):  # type: ignore[misc]
            union = _union([molecules[number] for number in group], shares[group])
            proteins = protein_like(union, fixed)
            varies = proteins & (union.labels["occupancy"] <= ALWAYS) & (~union.labels["site"] | (len(group) > 1))
            if varies.any() and len(proteins) <= _MOST_SITES:
                yield group, union.with_sites(proteins | union.labels["site"])


def protein_like(molecule: Molecule, fixed: NDArray[Any]) -> NDArray[np.bool_]:
    """Which labels look like bound proteins. One that looks like two of the `fixed` labels is a bit of their code."""
    labels = molecule.labels
    alike = np.all([np.abs(np.log(labels[x][:, None] / fixed[x])) < 0.3 for x in ("size_bp", "amplitude")], axis=0)
    spiky = (labels["size_bp"] < _NARROW * molecule.length_bp) | (labels["amplitude"] > _HIGH)
    return spiky & (labels["amplitude"] > _FAINT) & (alike.sum(axis=1) < 2)


def settled(molecule: Molecule) -> Molecule:
    """Sites that are always filled become fixed labels. A protein is the likelier to be a site."""
    always = np.where(protein_like(molecule, molecule.labels[:0]), _ALWAYS_BOUND, ALWAYS)
    return molecule.with_sites(molecule.labels["site"] & (molecule.labels["occupancy"] <= always))


def _groups(numbers: list[int], together: Callable[[int, int], bool]) -> list[list[int]]:
    groups: list[list[int]] = []
    for number in numbers:
        if home := next((group for group in groups if together(number, group[0])), None):
            home.append(number)
        else:
            groups.append([number])
    return groups


def _union(molecules: Sequence[Molecule], shares: np.ndarray) -> Molecule:
    """A molecule with the labels of all. Those with many labels come first, since they show best which end is which."""
    order = np.argsort([-len(molecule.labels) * share**0.25 for molecule, share in zip(molecules, shares, strict=True)])
    union = molecules[order[0]].having(molecules[order[0]].labels[:0])
    for number in order:
        (_, labels, _), ours, theirs, *_ = compare(molecules[number], union.with_sites(True))
        labels, known = labels.copy(), union.labels.copy()
        labels["occupancy"] *= shares[number] / shares.sum()
        known["occupancy"][theirs] += labels["occupancy"][ours]
        union = union.having(np.append(known, np.delete(labels, ours)))
    return union._replace(suggested_by=-1)
