"""Ways to lay out a code of several bits: where its sites go, and the fixed labels that frame them.

A reader finds a site by its distance from the labels around it, which uneven speed blurs. Fixed labels among the sites
shorten those distances, at the price of room. The two ends must also look unlike, since either may enter first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import ceil, isfinite

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from lsmjax.errors import InputError
from lsmjax.forward.conditions import Conditions
from lsmjax.molecules.barcode import DWELL_EXPONENT, MAX_SITES, SCAFFOLD_BP, Design, Label
from lsmjax.molecules.symmetry import word_twins

# How the first end is marked: by the largest label, by two labels close together, or by one like the sites.
_HEADS = ("wide", "pair", "plain")
_SITES_A_GROUP = (4, 2, MAX_SITES)  # between two fixed labels
_BARE_TAILS = (0.0, 0.15)  # as shares of the length
_GRID_BP = 10


@dataclass(frozen=True)
class CodeSpace:
    """What a code may be made of. `spacing_bp` and `places_bp` are as `Constraints`' spacing and sites."""

    bits: int
    states: tuple[float, ...] | None
    length_bp: int
    sizes_bp: tuple[float, ...]
    places_bp: tuple[float, ...]
    spacing_bp: float

    def __post_init__(self) -> None:
        if not 1 <= self.bits <= MAX_SITES:
            raise InputError(f"--bits is {self.bits:,}. Give a number from 1 to {MAX_SITES}.")
        if self.states is not None and not (
            len(set(self.states)) == len(self.states) == 2 and all(0 <= state < np.inf for state in self.states)
        ):
            raise InputError("--states must be a bit's two amplitudes, such as 0.5,1.3. The default is 0,1.")
        for flag, values in (("--length", [self.length_bp]), ("--sizes", self.sizes_bp), ("--sites", self.places_bp)):
            if not all(isfinite(value) and value >= _GRID_BP for value in values) or not self.sizes_bp:
                raise InputError(f"{flag} must be in base pairs, {_GRID_BP} or more, with no thousands marks.")
        if not 0 <= self.spacing_bp < np.inf:
            raise InputError(f"--spacing is {self.spacing_bp:g} bp. Give zero or more.")


def resolved_gap_bp(conditions: Conditions, length_bp: int) -> int:
    """The least bare DNA at which this pore shows two labels as two peaks: twice the width of its blur."""
    speed_bp = length_bp / (conditions.middle("dwell_s") * (length_bp / SCAFFOLD_BP) ** DWELL_EXPONENT)
    # A Bessel filter's response is a third of a period wide, and events are read at 250 kHz at most.
    filter_bp = speed_bp / 3 / min(conditions.middle("bandwidth_hz"), 250e3)
    return _GRID_BP * ceil(2 * np.hypot(conditions.middle("sensing_bp"), filter_bp) / _GRID_BP)


def code_layouts(space: CodeSpace, name: str = "code") -> list[Design]:
    """The layouts that fit, and in which no word is another's mirror image."""
    found: dict[Design, None] = {}
    heads = _HEADS if len(set(space.sizes_bp)) > 1 else _HEADS[1:]
    for head, group, tail in product(heads, _SITES_A_GROUP, _BARE_TAILS):
        for closed in (True, False):
            design = _laid_out(space, name, list(_slots(space.bits, head, group, closed)), head, tail)
            if design and not any(word_twins([design])):
                found[design] = None
                break
    if not found:
        size_bp = min(space.sizes_bp)
        needed_bp = (space.bits + 1) * (size_bp + space.spacing_bp) + space.spacing_bp
        raise InputError(
            f"{space.bits} bits and their fixed labels do not fit: at {size_bp:g} bp each and {space.spacing_bp:g} bp "
            f"apart they need more than {needed_bp:,.0f} bp, with unlike ends, out of {space.length_bp:,} bp. "
            + ("Allow more --sites, or lower" if space.places_bp else "Give a greater --length, or lower")
            + " --bits, --sizes or --spacing."
        )
    return list(found)


def _slots(bits: int, head: str, group: int, closed: bool) -> Iterator[int]:
    """In order of position, the number of each site, and 0 for each fixed label."""
    yield from [0] * (1 + (head == "pair"))
    groups = np.array_split(np.arange(1, bits + 1), ceil(bits / group))
    for number, sites in enumerate(groups, start=1):
        yield from sites.tolist()
        yield from [0] * (closed or number < len(groups))


def _laid_out(space: CodeSpace, name: str, slots: Sequence[int], head: str, tail: float) -> Design | None:
    sizes_bp = np.full(len(slots), float(min(space.sizes_bp)))
    sizes_bp[0] = max(space.sizes_bp) if head == "wide" else sizes_bp[0]
    centres_bp = _spread(space, sizes_bp, head == "pair", tail)
    if space.places_bp:
        places_bp = np.unique(space.places_bp)
        inside = np.minimum(places_bp, space.length_bp - places_bp) >= space.spacing_bp + sizes_bp.min() / 2
        if (places_bp := places_bp[inside]).size < len(slots):
            return None
        centres_bp = np.sort(places_bp[linear_sum_assignment((centres_bp[:, None] - places_bp) ** 2)[1]])
    gaps_bp = np.append(centres_bp - sizes_bp / 2, space.length_bp) - np.append(0, centres_bp + sizes_bp / 2)
    if gaps_bp.min() < space.spacing_bp:
        return None
    labels = (
        Label(centre_bp, size_bp, site=f"bit{slot}", states=space.states) if slot else Label(centre_bp, size_bp)
        for slot, centre_bp, size_bp in zip(slots, centres_bp.tolist(), sizes_bp.tolist(), strict=True)
    )
    return Design(name, space.length_bp, tuple(labels))


def _spread(space: CodeSpace, sizes_bp: NDArray[np.float64], paired: bool, tail: float) -> NDArray[np.float64]:
    """Centres with equal gaps between the labels, but for a short one within a pair and a bare tail at the far end."""
    shares = np.ones(len(sizes_bp) + 1)
    free_bp = space.length_bp * (1 - tail) - sizes_bp.sum()
    spare_bp = max(free_bp - space.spacing_bp * len(shares), 0)
    shares[1] = 0.25 if paired else 1
    gaps_bp = space.spacing_bp + np.floor(spare_bp * shares / shares.sum() / _GRID_BP) * _GRID_BP
    return np.cumsum(gaps_bp[:-1] + sizes_bp) - sizes_bp / 2
