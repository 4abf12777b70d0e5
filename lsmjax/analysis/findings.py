"""The stages that follow measurement, and what they found as events.csv and summary.json have it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from lsmjax.analysis import overview
from lsmjax.analysis.clusters.clarity import clear_conformation
from lsmjax.analysis.clusters.cluster import Clusters, find_clusters, name_clusters, parted_by_run
from lsmjax.analysis.compiling import wait_for
from lsmjax.analysis.composition import Composition, compose
from lsmjax.analysis.consensus.consensus import LENGTHS_BP, Consensus, reconstruct_traces
from lsmjax.analysis.explanation.keeping import keep_traces
from lsmjax.analysis.identification.identifier import Identified
from lsmjax.analysis.identification.remarks import disagreements, fitted_figures
from lsmjax.analysis.latent import orientation
from lsmjax.analysis.latent.coordinates import coordinates
from lsmjax.analysis.measurement import Measurement
from lsmjax.analysis.mixture.shares import Mixture, count_mixture
from lsmjax.analysis.regrouping import regroup
from lsmjax.analysis.reliability import Reliability, widened
from lsmjax.analysis.settings import Settings
from lsmjax.analysis.variants.evidence import gather_evidence, stand_ins
from lsmjax.formats.analysis.results import AXES
from lsmjax.formats.analysis.traces import Traces
from lsmjax.models.encoder.trained import Model
from lsmjax.models.mil.trained import MilModel
from lsmjax.molecules.barcode import SCAFFOLD_BP, Design
from lsmjax.signal.preparation.prepare import network_inputs

if TYPE_CHECKING:
    from lsmjax.analysis.pipeline import Pipeline

# A label that is read this many bins from its place still says which end is which.
_SLACK_BINS = 6


def search(
    pipeline: "Pipeline",
    measured: Measurement,
    identified: Identified | None,
    control: Measurement | None,
    control_identified: Identified | None,
    references: Mapping[str, Measurement],
    reliability: Reliability,
    doubts: Sequence[str],
) -> "Findings":
    """Find the mixture and the variants, and cluster."""
    prepared, embeddings, designs = measured.prepared, measured.embeddings, pipeline.designs
    settings, progress, encoder, mil = (
        pipeline.settings,
        pipeline.progress,
        pipeline.networks.encoder,
        pipeline.networks.mil,
    )
    seed, length_bp, far = settings.seed, settings.length_bp or SCAFFOLD_BP, encoder.distances
    progress("Looking for variants", 0, 0)
    searched = identified
    if control is not None and not designs and prepared.ok.any():  # the control's own molecules stand in for designs
        wait_for("mil")
        if usual := stand_ins(control, encoder, mil, length_bp, seed):
            other = replace(pipeline, designs=usual, settings=Settings())
            searched, control_identified = map(other.call, (measured, control), other.fit(measured, (control, None)))
    sample = gather_evidence(measured, control, searched, control_identified)
    wait_for("simulator")
    composition = compose(
        encoder,
        sample[0],
        prepared,
        identified,
        control=sample[1],
        references={name: reference.as_background() for name, reference in references.items()},
        searchable=reliability.searchable,
        seed=seed,
    )
    mixture, centroid = (
        x and widened(x, reliability.uncounted) for x in (composition.mixture, composition.nearest_centroid)
    )
    composition = replace(composition, mixture=mixture, nearest_centroid=centroid)
    progress("Clustering", 0, 0)
    mirror, conformation = partial(orientation.mirror, encoder), clear_conformation(prepared)
    clusters = find_clusters(embeddings, mirror, conformation, method=settings.clustering, far=far, seed=seed)
    if settings.clustering == "valleys":  # the paper's method stays as the paper has it
        if not designs:  # with designs, the calls already say what the decoder makes of each event
            clusters = regroup(clusters, measured, length_bp=length_bp, seed=seed)
        doubts = (*doubts, *parted_by_run(clusters, prepared.run, mirror, far))
    return Findings(
        measured,
        encoder,
        mil,
        designs,
        identified,
        composition,
        clusters,
        reliability,
        settings,
        (*doubts, *composition.warnings, *clusters.warnings),
    )


@dataclass(frozen=True, eq=False)
class Findings:
    measured: Measurement
    encoder: Model
    mil: MilModel
    designs: Sequence[Design]
    identified: Identified | None
    composition: Composition
    clusters: Clusters
    reliability: Reliability
    settings: Settings
    warnings: tuple[str, ...]

    def table(self) -> pd.DataFrame:
        """events.csv, but for the map."""
        events, prepared, composition = self.measured.events, self.measured.prepared, self.composition
        table = overview.event_table(events, prepared).assign(
            novelty_p=composition.novelty_p,
            unknown=composition.unknown.astype(int),
            cluster=self.clusters.label,
            variant=composition.variants.label if composition.variants else -1,
            **(overview.call_columns(composition.calls, composition.names, self.designs) if composition.calls else {}),
        )
        table[list(AXES)] = coordinates(self.encoder, self.measured.embeddings)
        return table

    def summary(self) -> dict[str, Any]:
        """The entries of summary.json that say what the sample holds."""
        events, prepared = self.measured.events, self.measured.prepared
        composition, variants = self.composition, self.composition.variants
        mixture = composition.mixture if self.settings.counting == "corrected" else composition.nearest_centroid
        if mixture is None and self.designs:
            mixture = count_mixture(np.empty(0, np.intp), [design.name for design in self.designs])
        probabilities = composition.calls.probabilities if composition.calls else None
        names = name_clusters(self.clusters, probabilities, composition.names, composition.unknown)
        return {
            "events": overview.event_counts(prepared),
            "mixture": mixture.as_dict() if mixture else {},
            "sites": composition.mixture.sites if composition.mixture else {},
            "words": composition.mixture.words if composition.mixture else {},
            "nearest_centroid": composition.nearest_centroid.as_dict() if composition.nearest_centroid else {},
            "clusters": [self._cluster(number, name) for number, name in enumerate(names)],
            "variants": [
                variant.as_dict() | {"consensus": self._consensus(variant.rows, None)}
                for variant in (variants.found if variants else ())
            ],
            "variant_search": {
                "background_events": variants.background_events if variants else 0,
                "fewest_detectable": variants.fewest_detectable if variants else None,
            },
            "runs": [
                run | self._of_run(run["name"], mixture)
                for run in overview.run_figures(events, prepared, self.measured.norms)
            ],
            "health": self.measured.examination.health,
            "designs": [design.as_dict() for design in self.designs],
        }

    def _of_run(self, name: str, counted: Mixture | None) -> dict[str, Any]:
        estimated, fits = self.composition.mixture, self.identified.fits if self.identified else {}
        return {
            "mixture": counted.by_run[name].as_dict() if counted and name in counted.by_run else {},
            "sites": estimated.by_run[name].sites if estimated else {},
            "fit": fitted_figures(fits[name]) if name in fits else None,
            "blur_s": (blur := self.measured.examination.blurs.get(name)) and blur.width_s,
            "withheld": self.reliability.withheld[name],
        }

    def traces(self, table: pd.DataFrame) -> Traces:
        """explain.npz."""
        return keep_traces(self.measured, table, self.identified, self.composition.calls, self.composition.names)

    def disagreements(self) -> list[str]:
        """Those of the warnings that say where a run differs from the designs."""
        fits = self.identified.fits if self.identified else {}
        return [text for run, fit in fits.items() for text in disagreements(run, fit)]

    def turned(self) -> NDArray[np.bool_]:
        """Which events entered by the other end than their design's, their variant's or else their cluster's."""
        calls, variants = self.composition.calls, self.composition.variants
        turned = self.clusters.turned.copy()
        if calls is not None:
            turned = np.where(calls.orientation == "", turned, calls.orientation == "reverse")
        for variant in variants.found if variants else ():
            members = self.measured.embeddings[variant.rows]
            # A symmetric molecule's events lie as near one way as the other, and none of them is turned.
            gain = (orientation.mirror(self.encoder, members) - members) @ variant.centre
            turned[variant.rows] = gain > self.encoder.distances.resolution
        return turned

    def _cluster(self, number: int, name: str | None) -> dict[str, Any]:
        rows, variants = self.clusters.rows(number), self.composition.variants
        shared = np.bincount(variants.label[rows] + 1)[1:] if variants else np.empty(0)
        return {
            "id": number,
            "size": len(rows),
            "design": name,
            "variant": shared.argmax() if shared.max(initial=0) > len(rows) / 2 else None,
            "consensus": self._consensus(rows, name),
        }

    def _consensus(self, rows: NDArray[np.intp], name: str | None) -> dict[str, Any]:
        """The barcode of these events. That of a named cluster has its design's length and direction."""
        design = next((design for design in self.designs if design.name == name), None)
        length_bp = int(np.clip(design.length_bp if design else self._length_bp(rows), *LENGTHS_BP))
        events, prepared = self.measured.events, self.measured.prepared
        traces = network_inputs(events, prepared, self.mil.recipe, rows)
        wait_for("mil")
        read = reconstruct_traces(traces, model=self.mil, length_bp=length_bp, seed=self.settings.seed)
        return (_facing_like(read, design) if design else read).as_dict()

    def _length_bp(self, rows: NDArray[np.intp]) -> int:
        """A trace does not show its length. Unless it is given, it is that of the design that most are called."""
        if self.settings.length_bp or self.composition.calls is None:
            return self.settings.length_bp or SCAFFOLD_BP
        commonest = int(np.bincount(self.composition.calls.design[rows]).argmax())
        return self.designs[commonest].length_bp if commonest < len(self.designs) else SCAFFOLD_BP


def _facing_like(read: Consensus, design: Design) -> Consensus:
    expected = gaussian_filter1d(design.bins(), _SLACK_BINS)
    if read.bins @ expected >= read.bins[::-1] @ expected:
        return read
    labels = tuple(replace(label, centre_bp=read.length_bp - label.centre_bp) for label in reversed(read.labels))
    return replace(read, labels=labels, bins=read.bins[::-1])
