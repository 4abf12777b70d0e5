"""Words that are the same molecule as another word, read from the same end or from the other.

Sites do not overlap, so when one design is laid over another each label has at most one partner. Each such place can
then be settled on its own, and no word is ever listed.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from math import prod
from typing import NamedTuple

import numpy as np

from lsmjax.molecules.barcode import BIN_BP, SAME_AMPLITUDE, Design, Label, word_of

_MOST_NAMED = 5

# The states that make two designs alike at one place: ours and theirs, or None where there is no site to set.
_Choice = tuple[int | None, int | None]


class WordTwins(NamedTuple):
    """Two words that no pore can tell apart. `share` is that of the first design's words that fit both designs."""

    first: Design
    first_word: str
    second: Design
    second_word: str
    mirrored: bool
    share: float


def word_twins(designs: Sequence[Design]) -> Iterator[WordTwins]:
    """One example for each design whose words mirror each other, and each pair of designs that share a molecule.

    Pairs without sites, and pairs that are alike as a whole, are left to `twins`.
    """
    if not any(design.sites for design in designs):
        return
    cell_bp = max(BIN_BP, max(design.length_bp for design in designs) / 1000)
    mirrors = [design.mirrored() for design in designs]
    masks, mirror_masks = ([_masks(design, cell_bp) for design in way] for way in (designs, mirrors))
    with_sites = [bool(design.sites) for design in designs]
    for row, first in enumerate(designs):
        needed, barred = masks[row]
        for column in range(len(designs)) if with_sites[row] else ():
            if with_sites[column] and column < row:
                continue
            for mirrored in (True,) if column == row else (False, True):
                their_needed, their_barred = (mirror_masks if mirrored else masks)[column]
                if needed & their_barred or their_needed & barred:
                    continue
                second = designs[column]
                if column != row and (first.matches(second) or first.matches(mirrors[column])):
                    break
                if found := _example(first, second, mirrors[column] if mirrored else None):
                    yield found
                    break


def word_twin_warnings(designs: Sequence[Design]) -> list[str]:
    found = list(islice(word_twins(designs), _MOST_NAMED + 1))
    return [*map(_warning, found[:_MOST_NAMED]), *["More designs have such words."] * (len(found) > _MOST_NAMED)]


def _masks(design: Design, cell_bp: float) -> tuple[int, int]:
    """As bits, the cells where it always has a label, and those far from any. They rule out most pairs at once."""
    needed = near = 0
    for label in design.labels:
        cell = int(label.centre_bp / cell_bp)
        needed |= (0 not in label.amplitudes) << (cell + 1)
        near |= 0b111 << cell
    return needed, ~near


def _example(first: Design, second: Design, mirror: Design | None) -> WordTwins | None:
    if abs(first.length_bp - second.length_bp) > BIN_BP or first.circular != second.circular:
        return None
    places = [_choices(ours, theirs) for ours, theirs in _partners(first.labels, (mirror or second).labels)]
    if not all(places):
        return None
    share = prod(len({ours for ours, _ in place}) for place in places) / prod(len(x.amplitudes) for x in first.labels)
    # A word that is its own mirror image does no harm. If any other fits, so does one that differs in one place.
    base = [place[0] for place in places]
    changed = ([*base[:at], choice, *base[at + 1 :]] for at, place in enumerate(places) for choice in place[1:2])
    for choices in (base, *changed):
        ours, theirs = ([state for state in side if state is not None] for side in zip(*choices, strict=True))
        words = word_of(ours), word_of(theirs[::-1] if mirror else theirs)
        if first is not second or words[0] != words[1]:
            return WordTwins(first, words[0], second, words[1], mirror is not None, share)
    return None


def _partners(ours: Sequence[Label], theirs: Sequence[Label]) -> Iterator[tuple[Label | None, Label | None]]:
    """Both designs' labels in order of position, side by side where they have the same place and size."""
    left, right = list(ours[::-1]), list(theirs[::-1])
    while left or right:
        if left and right and left[-1].coincides(right[-1]):
            yield left.pop(), right.pop()
        elif left and (not right or left[-1].centre_bp < right[-1].centre_bp):
            yield left.pop(), None
        else:
            yield None, right.pop()


def _choices(ours: Label | None, theirs: Label | None) -> list[_Choice]:
    def states(label: Label | None) -> list[tuple[int | None, float]]:
        if label is None:
            return [(None, 0.0)]
        return [(state if label.site else None, height) for state, height in enumerate(label.amplitudes)]

    return [(a, b) for a, mine in states(ours) for b, other in states(theirs) if abs(mine - other) < SAME_AMPLITUDE]


def _warning(pair: WordTwins) -> str:
    def molecule(design: Design, word: str) -> str:
        return f"word {word} of {design.name!r}" if word else f"design {design.name!r}"

    first, second = molecule(pair.first, pair.first_word), molecule(pair.second, pair.second_word)
    reason = "mirror images, and a molecule enters by either end" if pair.mirrored else "the same molecule"
    extent = "Every word" if pair.share == 1 else f"About one word in {1 / pair.share:,.3g}"
    extent += (
        f" of {pair.first.name!r} also fits {'it backwards' if pair.first is pair.second else repr(pair.second.name)}"
    )
    return (
        f"{first[0].upper()}{first[1:]} and {second} are {reason}, so they cannot be told apart. {extent}. "
        + remedy(pair.first, pair.second)
    )


def remedy(first: Design, second: Design) -> str:
    """What would set two designs apart, or the two ends of one."""
    free_bp = _free_place_bp(first, second)
    where = "where no label or site lies, counted from either end," if free_bp is None else f"near {free_bp:,} bp"
    return f"A fixed label on {first.name!r} {where} would set them apart."


def _free_place_bp(first: Design, second: Design) -> int | None:
    """The place furthest from the ends, from its own mirror image, and from every label read in either direction."""
    half_bp = first.length_bp / 2
    places_bp = np.linspace(0, half_bp, 500).round(-1)
    room_bp = np.minimum(places_bp, 2 * (half_bp - places_bp))
    labels = (*first.labels, *second.labels)
    for label in labels:
        nearer_bp = half_bp - abs(label.centre_bp - half_bp)
        room_bp = np.minimum(room_bp, np.abs(places_bp - nearer_bp) - label.size_bp / 2)
    return int(places_bp[room_bp.argmax()]) if room_bp.max() >= min(label.size_bp for label in labels) else None
