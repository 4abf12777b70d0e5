"""Which molecules are variants: those that the search found, and known ones with one label edited."""

from collections.abc import Sequence
from math import ceil, log

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from lsmjax.analysis.binomial import binomial_interval
from lsmjax.analysis.clusters import FEWEST_MEMBERS
from lsmjax.analysis.discovery.comparison import MEASURED, compare, differences, nearest
from lsmjax.analysis.discovery.discovery import Discovery, events_of_each
from lsmjax.analysis.discovery.molecule import Molecule
from lsmjax.analysis.identification.identifier import Identified
from lsmjax.analysis.mixture.shares import counted_share
from lsmjax.analysis.variants.edit_tests import find_edited
from lsmjax.analysis.variants.edits import Edit, edits_of
from lsmjax.analysis.variants.reading import read_edits
from lsmjax.analysis.variants.variant import BOUND_TAIL, LEAST_ENRICHMENT, LEVEL, Variant, Variants

FEWEST_EVENTS = 20
# A design that is this many times commoner in the sample than in the control is news, although it was designed.
_NEW_DESIGN = 4.0
_SURE = 0.9  # Only an event that is this surely its molecule, and whole, counts against a control.


def find_variants(
    discovery: Discovery,
    listed: list[Identified],
    searchable: NDArray[np.bool_],
    controls: int | None = None,
    referenced: NDArray[np.bool_] | None = None,
) -> Variants:
    """Those with p below 0.05, against a control with so many usable events, or else against the designs.

    Only the usable events that are `searchable` count. No molecule that is `referenced` is a variant, or is edited.
    """
    events, label = int(searchable.sum()), np.full(len(searchable), -1)
    if min(events, least := events if controls is None else controls) < FEWEST_EVENTS:
        what, count = ("sample", events) if events < FEWEST_EVENTS else ("control", least)
        warning = (
            f"The {what} is too small to look for variants: it has {count} usable event{'s' * (count != 1)}, and that "
            f"takes at least {FEWEST_EVENTS}. A rare variant takes thousands."
        )
        return Variants((), label, controls or 0, None, (warning,))
    fewest = max(FEWEST_MEMBERS, ceil(log(LEVEL) / log(events / (events + controls)))) if controls else FEWEST_MEMBERS
    if not discovery.called:
        return Variants((), label, controls or 0, fewest)

    free = np.ones(len(discovery.designs), bool) if referenced is None or controls else ~referenced
    found, spent = _edited(discovery, listed, searchable, free) if listed or controls else ([], 0.0)
    own = np.where(searchable, discovery.members[0].design, -1)
    for variant in found:
        own[variant.rows] = -1
    if controls:
        found += _against_control(discovery, own, events, controls, fewest, 1 - spent)
    else:
        found += _against_designs(discovery, own, events, free, 1 - spent)
    found.sort(key=lambda variant: variant.p_value)
    for number, variant in enumerate(found):
        label[variant.rows] = number
    warnings = _control_warnings(fewest, events, controls, found) if controls else ()
    return Variants(tuple(found), label, controls or int(np.sum(searchable & (label < 0))), fewest, warnings)


def _edited(
    discovery: Discovery, listed: list[Identified], searchable: NDArray[np.bool_], free: NDArray[np.bool_]
) -> tuple[list[Variant], float]:
    """With no designs, the control's molecules are edited."""
    called, designs = listed or discovery.called, discovery.listed or len(discovery.designs)
    basis = discovery.members if listed else discovery.members[1:]
    counts = sum(events_of_each(members.design, len(free)) for members in basis)
    numbers = np.flatnonzero((free & (counts >= FEWEST_MEMBERS))[:designs]).tolist()
    wanted = [members.design < designs for members in discovery.members]
    wanted[0] &= searchable
    sample, *control = (read_edits(x, numbers, rows) for x, rows in zip(called, wanted, strict=True))
    edited, spent = find_edited(sample, control[0] if control else None)
    events, found = int(searchable.sum()), []
    for edit, rows, p_value, count, rate, bound in edited:
        design = int(sample.design[rows[0]])
        found.append(Variant(rows, *_share(rows, events, rate), count, p_value, bound, design, edit, not control))
    return found, spent


def _against_control(
    discovery: Discovery, own: NDArray[np.intp], events: int, controls: int, fewest: int, level_share: float
) -> list[Variant]:
    """If a molecule is no variant, each of its events is the control's with the same chance: an exact test."""
    sure = [
        (m.chance > _SURE) & (x.calls.broken < 0.5) for m, x in zip(discovery.members, discovery.called, strict=True)
    ]
    ours = events_of_each(own[sure[0]], len(discovery.designs))
    theirs = events_of_each(discovery.members[1].design[sure[1]], len(discovery.designs))
    chance = events / (events + controls)
    # The rare molecules share most of the level, as common ones need little. This is blind to which events are whose.
    weights = (ours + theirs >= fewest) / np.maximum(ours + theirs, 1)
    usual, found = np.flatnonzero(theirs >= np.maximum(ours * controls / events / 2, FEWEST_MEMBERS)), []
    for number in np.flatnonzero(weights).tolist():
        share = weights[number] / weights.sum()
        p_value = float(bdtrc(ours[number] - 1, ours[number] + theirs[number], chance) / share / level_share)
        enrichment = _NEW_DESIGN if number < discovery.listed else LEAST_ENRICHMENT
        if p_value < LEVEL and ours[number] / events >= enrichment * theirs[number] / controls:
            rows, count = np.flatnonzero(own == number), int(np.sum(discovery.members[1].design == number))
            bound = float(binomial_interval(count, controls, BOUND_TAIL * share)[1])
            edit = _as_edit(discovery, number, range(discovery.listed) or usual.tolist())
            found.append(Variant(rows, *_share(rows, events, count / controls), count, p_value, bound, number, edit))
    return found


def _against_designs(
    discovery: Discovery, own: NDArray[np.intp], events: int, free: NDArray[np.bool_], level_share: float
) -> list[Variant]:
    """The search's own p-values. The background is what the model expects of the other molecules and of junk."""
    found = []
    for number, p_value in enumerate(np.divide(discovery.p_values, level_share).tolist(), start=discovery.listed):
        if free[number] and p_value < LEVEL and len(rows := np.flatnonzero(own == number)) >= FEWEST_MEMBERS:
            false = float(np.sum(1 - discovery.members[0].chance[rows]))
            bound = float(binomial_interval(false, events, BOUND_TAIL / len(discovery.found))[1])
            edit = _as_edit(discovery, number, range(discovery.listed))
            found.append(
                Variant(rows, *_share(rows, events, false / events), round(false), p_value, bound, number, edit)
            )
    return found


def _share(rows: NDArray[np.intp], events: int, background_rate: float) -> tuple[float, float, float]:
    """Some of a variant's events may be background, which only the lower end can allow for."""
    _, fraction, low, high = counted_share(len(rows), events)
    return fraction, max(low - background_rate, 0.0), high


def _as_edit(discovery: Discovery, number: int, usual: Sequence[int]) -> Edit | None:
    """The edit of one of the `usual` molecules that a found one is, if it is any."""
    if number < discovery.listed or not usual:
        return None
    molecule, designs = Molecule.of(discovery.designs[number]), [discovery.designs[other] for other in usual]
    design = designs[nearest(molecule, list(map(Molecule.of, designs)))]
    if compare(molecule, Molecule.of(design)).unmatched != 1 or not (edits := edits_of(design)):
        return None
    edit = edits[nearest(molecule, [Molecule.of(edit.molecule) for edit in edits])]
    return None if differences(molecule, Molecule.of(edit.molecule), MEASURED._replace(one_label=9)) else edit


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
