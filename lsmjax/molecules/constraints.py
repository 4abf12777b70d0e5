"""What a searched design may look like, and the space of all designs that comply."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from lsmjax.errors import InputError
from lsmjax.molecules.barcode import N_BINS, SCAFFOLD_BP, Design, Label

# The encoder was trained on up to ten labels, and sees sizes and gaps as shares of the molecule's length.
MOST_LABELS = 10
SIZE_SHARES = (0.008, 0.083)
LEAST_SPACING_SHARE = 0.02
LENGTHS_BP = (2_000, 50_000)
MOST_SIZES, MOST_SITES = 8, 300

# A design as rising indices into a `Space`'s possible labels.
Code = tuple[int, ...]

_FEW_ENOUGH_TO_LIST = 4000
# Most complying designs are crowded with small labels. These powers of size make large ones as common.
_SIZE_LEANINGS = (-3.0, 0.0, 2.0, 5.0)


@dataclass(frozen=True)
class Constraints:
    """What the designs of a search may look like.

    Args:
        length_bp: The scaffold's length.
        sizes_bp: The sizes that a label may have.
        sites_bp: The places allowed for a label's centre. With none, any on a fine grid.
        fewest_labels: The fewest labels on a design.
        most_labels: The most labels on a design.
        spacing_bp: The least bare DNA between two labels' edges, and between a label and an end.
    """

    length_bp: int = SCAFFOLD_BP
    sizes_bp: Sequence[float] = (150, 210, 330)
    sites_bp: Sequence[float] = ()
    fewest_labels: int = 1
    most_labels: int = 8
    spacing_bp: float = 500

    def __post_init__(self) -> None:
        length_bp = self.length_bp
        if not LENGTHS_BP[0] <= length_bp <= LENGTHS_BP[1]:
            raise InputError(f"--length is {length_bp} bp. Give from {LENGTHS_BP[0]:,} to {LENGTHS_BP[1]:,} bp.")
        if not 0 <= self.fewest_labels <= self.most_labels <= MOST_LABELS:
            raise InputError(
                f"--min-labels is {self.fewest_labels} and --max-labels {self.most_labels}. Give numbers from 0 to "
                f"{MOST_LABELS}, the most that the encoder was trained on, with the first no larger than the second."
            )
        if not 1 <= len(set(self.sizes_bp)) <= MOST_SIZES or len(set(self.sites_bp)) > MOST_SITES:
            raise InputError(f"Give from 1 to {MOST_SIZES} --sizes, and at most {MOST_SITES} --sites.")
        low_bp, high_bp = ceil(SIZE_SHARES[0] * length_bp), round(SIZE_SHARES[1] * length_bp)
        for size_bp in self.sizes_bp:
            if not low_bp <= size_bp <= high_bp:
                raise InputError(
                    f"A label of {size_bp:g} bp on a {length_bp:,} bp scaffold is outside what the encoder was "
                    f"trained on. Give --sizes from {low_bp} to {high_bp} bp, with no thousands marks."
                )
        if not (least_bp := ceil(LEAST_SPACING_SHARE * length_bp)) <= self.spacing_bp:
            raise InputError(
                f"--spacing is {self.spacing_bp:g} bp, at which a pore blurs labels together. "
                f"Give {least_bp} bp or more for this scaffold."
            )
        margin_bp = self.spacing_bp + min(self.sizes_bp) / 2
        for site_bp in self.sites_bp:
            if not margin_bp <= site_bp <= length_bp - margin_bp:
                raise InputError(
                    f"A label at {site_bp:g} bp would not lie {self.spacing_bp:g} bp inside both ends of the "
                    f"{length_bp:,} bp scaffold. Correct --sites (with no thousands marks), or lower --spacing."
                )


@dataclass(frozen=True)
class Candidates:
    """A list of designs, for a search to draw from as from a `Space`. A code is one design's place in the list."""

    designs: Sequence[Design]

    def design(self, code: Code) -> Design:
        return self.designs[code[0]]

    def sample(self, rng: np.random.Generator, count: int) -> list[Code]:
        return [(row,) for row in rng.integers(len(self.designs), size=count).tolist()]

    def vary(self, rng: np.random.Generator, code: Code) -> Code:
        return self.sample(rng, 1)[0]


class Space:
    """Every label that the constraints allow, and which may follow which."""

    def __init__(self, constraints: Constraints):
        self.constraints = constraints
        length_bp, spacing_bp = constraints.length_bp, constraints.spacing_bp
        step_bp = 10 * round(length_bp / N_BINS / 10)
        sites_bp = sorted(set(constraints.sites_bp)) or range(step_bp, length_bp, step_bp)
        self.labels = [
            Label(float(site_bp), float(size_bp))
            for site_bp in sites_bp
            for size_bp in sorted(set(constraints.sizes_bp))
            if spacing_bp + size_bp / 2 <= site_bp <= length_bp - spacing_bp - size_bp / 2
        ]
        centre_bp, self._size_bp = np.reshape([(label.centre_bp, label.size_bp) for label in self.labels], (-1, 2)).T
        self._follows = (centre_bp - self._size_bp / 2) - (centre_bp + self._size_bp / 2)[:, None] >= spacing_bp
        totals = [1.0, *self._ways(0).sum(axis=1)]
        self._counts = [n for n in range(constraints.fewest_labels, constraints.most_labels + 1) if totals[n]]
        self._total = sum(totals[count] for count in self._counts)
        if not self._counts:
            raise InputError(
                f"These constraints leave room for {np.count_nonzero(totals) - 1} labels, and --min-labels is "
                f"{constraints.fewest_labels}. Lower it or --spacing, or allow smaller --sizes or more --sites."
            )

    def design(self, code: Code, name: str = "candidate") -> Design:
        return Design(name, self.constraints.length_bp, tuple(self.labels[index] for index in code))

    def sample(self, rng: np.random.Generator, count: int) -> list[Code]:
        """Random designs, with each possible number of labels equally likely. Some may repeat."""
        codes: list[Code] = []
        leanings, lengths = rng.choice(_SIZE_LEANINGS, count), rng.choice(self._counts, count)
        for leaning in _SIZE_LEANINGS:
            ways = self._ways(leaning)
            for length in lengths[leanings == leaning]:
                code: Code = ()
                for left in reversed(range(length)):
                    cumulative = np.cumsum(ways[left] * self._follows[code[-1]] if code else ways[left])
                    code += (int(np.searchsorted(cumulative, rng.random() * cumulative[-1], side="right")),)
                codes.append(code)
        return [codes[row] for row in rng.permutation(count)]

    def distinct(self, rng: np.random.Generator, count: int, taken: Iterable[Design] = ()) -> list[Code]:
        """Random designs of which none is another, another's mirror image, or one that is `taken`."""
        if self._total <= _FEW_ENOUGH_TO_LIST:
            listed = [code for length in self._counts for code in self._all(length, self._ways(0))]
            candidates = [listed[row] for row in rng.permutation(len(listed))]
        else:
            candidates = self.sample(rng, 4 * count + 200)
        found: list[Code] = []
        seen = [way for design in taken for way in (design, design.mirrored())]
        for code in candidates:
            design = self.design(code)
            if not any(map(design.matches, seen)):
                found.append(code)
                seen += [design, design.mirrored()]
            if len(found) == count:
                return found
        raise InputError(
            f"These constraints give only {len(found)} new designs that differ in both directions, and {count} are "
            "needed. Lower --count or --spacing, or allow more --sites, --sizes or labels."
        )

    def vary(self, rng: np.random.Generator, code: Code) -> Code:
        """A complying design that differs in a label or two, or the same one if the attempt fails."""
        kept = list(rng.permutation(code)[rng.integers(3) :].astype(int).tolist())
        for _ in range(rng.integers(3)):
            free = np.flatnonzero((self._follows[kept] | self._follows.T[kept]).all(axis=0))
            kept += [int(rng.choice(free))] if len(free) else []
        return tuple(sorted(kept)) if len(kept) in self._counts else code

    def _ways(self, leaning: float) -> np.ndarray:
        """Row n: the weighted number of designs that begin with each label and have n more after it."""
        weight = (self._size_bp / min(self.constraints.sizes_bp)) ** leaning
        ways = [weight]
        for _ in range(self.constraints.most_labels - 1):
            ways.append(weight * (self._follows @ ways[-1]))
        return np.array(ways)

    def _all(self, length: int, ways: np.ndarray, start: Code = ()) -> Iterator[Code]:
        if len(start) == length:
            yield start
            return
        possible = ways[length - len(start) - 1] * (self._follows[start[-1]] if start else 1)
        for index in np.flatnonzero(possible).tolist():
            yield from self._all(length, ways, (*start, index))
