"""The two searches for variants as one: designs with one label edited, and groups of any other similar events."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.latent.neighbours import Mirror, Vectors, turned_toward, unit, usable_rows
from lsmjax.analysis.mixture.shares import counted_share
from lsmjax.analysis.variants.edit_tests import find_edited, shared_edit
from lsmjax.analysis.variants.groups import GroupSearch
from lsmjax.analysis.variants.reading import Reading
from lsmjax.analysis.variants.variant import FEWEST_MEMBERS, Variant, Variants
from lsmjax.models.encoder.distances import USUAL, Distances

FEWEST_EVENTS = 20
# A design that is this many times commoner in the sample than in the control is news, although it was designed.
_NEW_DESIGN = 4.0


class Evidence(NamedTuple):
    """What the search knows of each event of a sample or its background. A row of NaN is a rejected event."""

    embeddings: Vectors
    conformation: NDArray[np.str_] | None = None  # by `clear_conformation`
    reading: Reading | None = None

    @property
    def ordinary(self) -> NDArray[np.bool_]:
        return self.reading.ordinary if self.reading else np.zeros(len(self.embeddings), bool)

    def without(self, which: NDArray[np.bool_]) -> "Evidence":
        """As if these events had been rejected."""
        embeddings = np.where(which[:, None], np.float32(np.nan), self.embeddings)
        return self.without_edits(which)._replace(embeddings=embeddings)

    def without_edits(self, which: NDArray[np.bool_]) -> "Evidence":
        if self.reading is None:
            return self
        return self._replace(reading=self.reading._replace(design=np.where(which, -1, self.reading.design)))


def find_variants(
    sample: Evidence,
    background: Evidence,
    mirror: Mirror,
    *,
    control: bool = True,
    far: Distances = USUAL,
    seed: int = 0,
) -> Variants:
    """The variants with p below 0.05. The background is a `control`, or else what designs and references predict."""
    ours, theirs = usable_rows(sample.embeddings), usable_rows(background.embeddings)
    label = np.full(len(sample.embeddings), -1)
    if min(len(ours), len(theirs)) < FEWEST_EVENTS:
        what, count = ("sample", len(ours)) if len(ours) < FEWEST_EVENTS else ("control", len(theirs))
        warning = (
            f"The {what} is too small to look for variants: it has {count} usable event{'s' * (count != 1)}, and that "
            f"takes at least {FEWEST_EVENTS}. A rare variant takes thousands."
        )
        return Variants((), label, len(theirs), None, (warning,))

    def shares(rows: NDArray[np.intp], background_rate: float) -> tuple[float, float, float]:
        # Some of its events may be background, which only the lower end can allow for.
        _, fraction, low, high = counted_share(len(rows), len(ours))
        return fraction, max(low - background_rate, 0.0), high

    found, taken = [], np.zeros(len(label), bool)
    edited, spent = find_edited(sample.reading, background.reading) if sample.reading else ([], 0.0)
    for edit, rows, p_value, count, rate, bound in edited:
        centre, taken[rows] = _centre(sample.embeddings[rows], mirror), True
        found.append(Variant(rows, *shares(rows, rate), count, p_value, bound, centre, edit, not control))

    pooled = np.concatenate([sample.embeddings[ours], background.embeddings[theirs]])
    passed = np.full(len(pooled), "linear")
    if sample.conformation is not None and background.conformation is not None:
        passed = np.concatenate([sample.conformation[ours], background.conformation[theirs]])
    search = GroupSearch(pooled, passed, _expected(sample, background)[ours], mirror, far, seed)
    for members, p_value, count, bound, centre in search.groups(1 - spent):
        rows = ours[members][~taken[ours[members]]]
        if len(rows) >= max(FEWEST_MEMBERS, len(members) / 2):
            shared = shared_edit(sample.reading, rows) if sample.reading else None
            found.append(Variant(rows, *shares(rows, count / len(theirs)), count, p_value, bound, centre, shared))

    found.sort(key=lambda variant: variant.p_value)
    for number, variant in enumerate(found):
        label[variant.rows] = number
    warnings = _control_warnings(search.fewest, len(ours), len(theirs), found) if control else ()
    return Variants(tuple(found), label, len(theirs), search.fewest, warnings)


def _expected(sample: Evidence, background: Evidence) -> NDArray[np.bool_]:
    """The sample's events that a design explains, unless the control hardly has that design."""
    if sample.reading is None or background.reading is None:
        return sample.ordinary
    designs = max(sample.reading.design.max(), background.reading.design.max()) + 1
    ours, theirs = (
        np.bincount(reading.design[reading.design >= 0], minlength=designs) / np.sum(reading.design >= 0)
        for reading in (sample.reading, background.reading)
    )
    return sample.ordinary & (ours < _NEW_DESIGN * theirs)[sample.reading.design]


def _centre(embeddings: Vectors, mirror: Mirror) -> Vectors:
    centre = embeddings[0]
    for _ in range(4):
        centre = unit(turned_toward(embeddings, centre, mirror).mean(axis=0))
    return centre


def _control_warnings(fewest: int, events: int, controls: int, found: list[Variant]) -> tuple[str, ...]:
    warnings = [
        f"The control is too small to rule out that variant {number} is background: its {controls:,} events bound the "
        f"false-positive rate at {variant.false_positive_bound:.2%}, and the variant's share is {variant.fraction:.2%}."
        for number, variant in enumerate(found)
        if variant.false_positive_bound >= variant.fraction
    ]
    if controls < events and fewest > 0.005 * events and fewest > 2 * FEWEST_MEMBERS:
        warnings.append(
            f"The control is too small to show a rare variant: with {controls:,} control events, no group of fewer "
            f"than {fewest:,} events ({min(fewest / events, 1):.1%} of the sample) can be significant. Record more."
        )
    return tuple(warnings)
