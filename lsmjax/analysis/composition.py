"""What a sample is made of: the mixture, the events that match nothing, and the variants."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.compiling import wait_for
from lsmjax.analysis.discovery.description import against_designs
from lsmjax.analysis.discovery.discovery import Discovery
from lsmjax.analysis.discovery.molecule import Molecule
from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.identification.identifier import Identified
from lsmjax.analysis.identification.references import fit_references, with_references
from lsmjax.analysis.latent import orientation
from lsmjax.analysis.latent.neighbours import Mirror, Vectors, nearest, turned_toward, unit
from lsmjax.analysis.measurement import Measurement
from lsmjax.analysis.mixture.shares import Mixture, count_mixture, estimate_mixture
from lsmjax.analysis.reliability import Reliability, widened
from lsmjax.analysis.variants.novelty import novelty_p
from lsmjax.analysis.variants.search import find_variants
from lsmjax.analysis.variants.trials import trial_events
from lsmjax.analysis.variants.variant import Variants

# An event matches no reference if fewer than this share of their events are as unusual.
UNKNOWN_P = 0.002
_NOVEL_VARIANT_P = 0.05  # the same for most of a molecule's events

_MANY_UNKNOWN = 0.1


@dataclass(frozen=True, eq=False)
class Composition:
    """Arrays have a row for every event. `calls` and the mixtures need designs or references; `variants` needs those
    or a control. What cannot be had is None.
    """

    names: tuple[str, ...]  # the designs, then the references with other names
    calls: Calls | None  # the identifier's own, unless there are references
    mixture: Mixture | None  # corrected for confusion
    nearest_centroid: Mixture | None  # the paper's count
    unknown: NDArray[np.bool_]
    novelty_p: NDArray[np.float64]  # among the control if there is one, else among the designs; else NaN
    variants: Variants | None  # against the same
    warnings: tuple[str, ...]  # all, those of the parts included


def compose(
    measured: Measurement,
    listed: list[Identified],
    discovery: Discovery,
    control: Measurement | None,
    references: Mapping[str, Measurement],
    reliability: Reliability,
    seed: int,
) -> Composition:
    """Everything that designs, a control or pure references can say about these events.

    A reference with a design's name adds to what is known of it; one with another name is a further class.
    """
    model, embeddings, prepared = measured.networks.encoder, measured.embeddings, measured.prepared
    identified, mirror = listed[0] if listed else None, partial(orientation.mirror, model)
    designs = tuple(design.name for design in identified.designs) if identified else ()
    names = tuple(dict.fromkeys([*designs, *references]))
    pure = {name: reference.embeddings for name, reference in references.items()}
    # A reference outweighs its design, so nothing that it holds is news.
    referenced = np.array([design.name in pure for design in discovery.designs], bool)
    if pure and discovery.found:
        held = novelty_p(embeddings, np.concatenate(list(pure.values())), mirror, seed=seed) > _NOVEL_VARIANT_P
        own = discovery.members[0].design + 1
        referenced[discovery.listed :] = np.bincount(own, held - 0.5, len(referenced) + 1)[discovery.listed + 1 :] > 0

    variants, searchable = None, reliability.searchable & prepared.ok
    if prepared.ok.any() and not searchable.any() and (names or control):
        variants = Variants((), np.full(len(embeddings), -1), 0, None)
    elif control or (names and prepared.ok.any()):
        controls = int(control.prepared.ok.sum()) if control else None
        variants = find_variants(discovery, listed, searchable, controls, referenced)

    calls, mixture, centroid, warnings = identified.calls if identified else None, None, None, list[str]()
    unknown, novelty = np.zeros(len(embeddings), bool), np.full(len(embeddings), np.nan)
    unlisted = discovery.listed + np.flatnonzero(~referenced[discovery.listed :])
    if calls is not None and len(unlisted):
        calls = discovery.competing(calls, unlisted)
    if names and not prepared.ok.any():
        calls = Calls.blank(len(embeddings), len(names))
        mixture = centroid = estimate_mixture(calls, names, run=prepared.run)
    elif names and variants:
        wait_for("simulator")
        trial = trial_events(identified, seed) if identified else None
        known, which = (trial.embeddings, trial.which) if trial else (embeddings[:0], np.empty(0, np.intp))
        if references:
            simulated = {name: known[which == number] for number, name in enumerate(designs)}
            classifier = fit_references(pure, simulated, mirror, seed, model.distances)
            known, which, warnings = classifier.embeddings, classifier.which, list(classifier.warnings)
        novelty = novelty_p(embeddings, known, mirror, anchors=max(2048, 8 * len(names)), seed=seed)
        if references:
            novel = novelty <= max(UNKNOWN_P, 1 / (len(known) + 1))
            heard = partial(with_references, opinion=classifier.probabilities(embeddings), novel=novel)
            calls = heard(None) if calls is None else calls.map(heard)
        assert calls is not None
        # A control may lack a design or a reference that the sample holds.
        strange = np.array([*(bool(v.edit) or v.design in unlisted for v in variants.found), False])[variants.label]
        unknown = strange | (calls.designed < 0.5)
        sited, fits = (identified.designs, identified.fits) if identified else ((), {})
        mixture = estimate_mixture(calls, names, designs=sited, run=prepared.run, unknown=strange, fits=fits)
        centroid = count_mixture(nearest_centroid(embeddings, known, which, mirror), names, run=prepared.run)
    if control is not None:
        novelty = novelty_p(embeddings, control.embeddings, mirror, seed=seed)

    mixture, centroid = (x and widened(x, reliability.uncounted) for x in (mixture, centroid))
    warnings += [*(mixture.warnings if mixture else ()), *(variants.warnings if variants else ())]
    if mixture and mixture.events and mixture.unknown.low > _MANY_UNKNOWN:
        advice = (
            _not_listed(discovery, unlisted) or "One may be missing from the file, or the sample may hold much junk."
        )
        warnings.append(f"{mixture.unknown.fraction:.0%} of the events match no design. {advice}")
    return Composition(names, calls, mixture, centroid, unknown, novelty, variants, tuple(warnings))


def _not_listed(discovery: Discovery, unlisted: NDArray[np.intp]) -> str | None:
    if not (discovery.listed and len(unlisted) and discovery.shares[unlisted].sum() > _MANY_UNKNOWN / 2):
        return None
    found = discovery.designs[unlisted[discovery.shares[unlisted].argmax()]]
    near = against_designs(Molecule.of(found), discovery.designs[: discovery.listed])
    return (
        f"This is not what you listed: check the tube and the designs file. The main other molecule, {found.name}, "
        f"is nearest to {near['design']!r}, but it {'; it '.join(near['differences']) or 'fits far better'}."
    )


def nearest_centroid(embeddings: Vectors, known: Vectors, which: NDArray[np.intp], mirror: Mirror) -> NDArray[np.intp]:
    """The paper's call: the class, of `known` events labelled `which`, whose centroid is nearest. -1 if rejected."""
    classes = np.unique(which)
    centroids = []
    for members in (known[which == number] for number in classes):
        centroid = members[0]
        for _ in range(4):
            centroid = unit(turned_toward(members, centroid, mirror).mean(axis=0))
        centroids.append(centroid)
    calls = classes[nearest(embeddings, np.stack(centroids), 1, mirror)[0][:, 0]]
    return np.where(np.isnan(embeddings[:, 0]), -1, calls)
