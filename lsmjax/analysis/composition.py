"""What a sample is made of: the mixture, the events that match nothing, and the variants."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.identification.identifier import Identified
from lsmjax.analysis.identification.references import fit_references, with_references
from lsmjax.analysis.latent import orientation
from lsmjax.analysis.latent.neighbours import Mirror, Vectors, nearest, turned_toward, unit
from lsmjax.analysis.measurement import Measured
from lsmjax.analysis.mixture.shares import Mixture, count_mixture, estimate_mixture
from lsmjax.analysis.variants.expected import expected_background, trial_events
from lsmjax.analysis.variants.novelty import novelty_p
from lsmjax.analysis.variants.search import Evidence, find_variants
from lsmjax.analysis.variants.variant import Variants
from lsmjax.models.encoder.trained import Model
from lsmjax.signal.preparation.prepare import Prepared

__all__ = ["Composition", "Measured", "compose"]

# An event matches no reference if fewer than this share of their events are as unusual.
UNKNOWN_P = 0.002
_NOVEL_VARIANT_P = 0.05  # the same for an event that belongs to a variant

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
    model: Model,
    sample: Evidence,
    prepared: Prepared,
    identified: Identified | None = None,
    *,
    control: Evidence | None = None,
    references: Mapping[str, Measured] | None = None,
    searchable: NDArray[np.bool_] | None = None,
    seed: int = 0,
) -> Composition:
    """Everything that designs, a control or pure references can say about these events.

    A reference with a design's name adds to what is known of it; one with another name is a further class.
    Variants are sought only among the `searchable` events, if they are given.
    """
    embeddings, mirror, references = sample.embeddings, partial(orientation.mirror, model), references or {}
    designs = tuple(design.name for design in identified.designs) if identified else ()
    names = tuple(dict.fromkeys([*designs, *references]))
    calls = identified.calls if identified else None
    unknown, novelty = np.zeros(len(embeddings), bool), np.full(len(embeddings), np.nan)
    mixture = centroid = None
    warnings: list[str] = []

    def search(sample: Evidence, background: Evidence) -> Variants:
        sound = sample if searchable is None else sample.without(~searchable)
        if prepared.ok.any() and np.isnan(sound.embeddings[:, 0]).all():
            return Variants((), np.full(len(embeddings), -1), 0, None)
        return find_variants(sound, background, mirror, control=control is not None, far=model.distances, seed=seed)

    variants = None if control is None else search(sample, control)
    if names and not prepared.ok.any():
        calls = Calls.blank(len(embeddings), len(names))
        mixture = centroid = estimate_mixture(calls, names, run=prepared.run)
    elif names:
        trial = trial_events(identified, seed) if identified else None
        known, which = (trial.embeddings, trial.which) if trial else (embeddings[:0], np.empty(0, np.intp))
        if references:
            simulated = {name: known[which == number] for number, name in enumerate(designs)}
            measured = {name: reference.embeddings for name, reference in references.items()}
            classifier = fit_references(measured, simulated, mirror, seed, model.distances)
            known, which, warnings = classifier.embeddings, classifier.which, list(classifier.warnings)
        novelty = novelty_p(embeddings, known, mirror, anchors=max(2048, 8 * len(names)), seed=seed)
        if references:
            novel = novelty <= max(UNKNOWN_P, 1 / (len(known) + 1))
            heard = partial(with_references, opinion=classifier.probabilities(embeddings), novel=novel)
            calls = heard(None) if calls is None else calls.map(heard)
        assert calls is not None
        if variants is None:
            counts = np.bincount(calls.design[calls.designed >= 0.5], minlength=len(names))
            expected = expected_background(identified, prepared.run, references, names, counts, seed)
            # A reference outweighs its design, so nothing that it holds is an edit.
            measured_as = np.isin(calls.design, [names.index(name) for name in references])
            variants = search(sample.without_edits(measured_as), Evidence(expected.embeddings, expected.conformation))
        strange = variants.label >= 0
        if control is not None:  # which may lack a design or a reference that the sample holds
            strange &= ~sample.ordinary if identified and not references else novelty <= _NOVEL_VARIANT_P
        unknown = strange | (calls.designed < 0.5)
        sited, fits = (identified.designs, identified.fits) if identified else ((), {})
        mixture = estimate_mixture(calls, names, designs=sited, run=prepared.run, unknown=strange, fits=fits)
        centroid = count_mixture(nearest_centroid(embeddings, known, which, mirror), names, run=prepared.run)
    if control is not None:
        novelty = novelty_p(embeddings, control.embeddings, mirror, seed=seed)

    warnings += [*(mixture.warnings if mixture else ()), *(variants.warnings if variants else ())]
    if mixture and mixture.events and mixture.unknown.low > _MANY_UNKNOWN:
        warnings.append(
            f"{mixture.unknown.fraction:.0%} of the events match no design. Compare the clusters' barcodes with the "
            "designs: one may be missing, or the sample may hold much junk."
        )
    return Composition(names, calls, mixture, centroid, unknown, novelty, variants, tuple(warnings))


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
