"""The stages that follow measurement, and what they found as events.csv and summary.json have it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.analysis import overview
from lsmjax.analysis.clusters import FEWEST_MEMBERS, Clusters, by_size, islands, name_clusters
from lsmjax.analysis.composition import Composition, compose
from lsmjax.analysis.discovery.description import Describer
from lsmjax.analysis.discovery.discovery import Discovery
from lsmjax.analysis.discovery.event_labels import EventLabels, measure_events
from lsmjax.analysis.discovery.molecule import Molecule
from lsmjax.analysis.explanation.keeping import keep_traces
from lsmjax.analysis.identification.identifier import Identified
from lsmjax.analysis.identification.remarks import disagreements, fitted_figures
from lsmjax.analysis.latent import orientation
from lsmjax.analysis.latent.coordinates import coordinates
from lsmjax.analysis.latent.latent_map import FEWEST_EVENTS
from lsmjax.analysis.measurement import Measurement
from lsmjax.analysis.mixture.shares import Mixture, count_mixture, counted_share, estimate_mixture
from lsmjax.analysis.reliability import Reliability, widened
from lsmjax.analysis.settings import Settings
from lsmjax.analysis.variants.variant import Variant
from lsmjax.formats.analysis.results import AXES, LABEL_COLUMNS
from lsmjax.formats.analysis.traces import Traces
from lsmjax.molecules.barcode import Design


def gather(
    measured: Measurement,
    designs: Sequence[Design],
    listed: list[Identified],
    discovery: Discovery,
    control: Measurement | None,
    references: Mapping[str, Measurement],
    reliability: Reliability,
    warnings: Sequence[str],
    settings: Settings,
) -> "Findings":
    """The mixture, the variants and the clusters. `listed` are the calls among the designs alone."""
    composition = compose(measured, listed, discovery, control, references, reliability, settings.seed)
    encoder, usable = measured.networks.encoder, int(measured.prepared.ok.sum())
    if settings.clustering == "umap-dbscan":
        clusters = islands(measured.embeddings, partial(orientation.mirror, encoder), encoder.distances, settings.seed)
    elif discovery.called and usable >= FEWEST_EVENTS:
        clusters = by_size(discovery.members[0].design, discovery.called[0].calls.orientation == "reverse")
    else:
        clusters = by_size(np.full(len(measured.events), -1), np.zeros(len(measured.events), bool))
    warnings = [*warnings, *composition.warnings]
    if usable < FEWEST_EVENTS:
        count = f"{usable} usable event{'s' * (usable != 1)}"
        warnings.append(f"No clusters were sought among {count}. That takes at least {FEWEST_EVENTS}.")
    elif not len(clusters):
        warnings.append(f"No {FEWEST_MEMBERS} or more events are alike enough to form a cluster.")
    identified = listed[0] if listed else None
    return Findings(measured, designs, identified, discovery, composition, clusters, reliability, settings, warnings)


@dataclass(frozen=True, eq=False)
class Findings:
    measured: Measurement
    designs: Sequence[Design]
    identified: Identified | None
    discovery: Discovery
    composition: Composition
    clusters: Clusters
    reliability: Reliability
    settings: Settings
    warnings: Sequence[str]

    @cached_property
    def _describer(self) -> Describer:
        return Describer(self.measured, self.discovery, self.settings)

    @cached_property
    def _events(self) -> EventLabels:
        return measure_events(self.measured, self.discovery, self._describer.scale)

    @cached_property
    def _all_shares(self) -> Mixture:
        """Of the listed designs and the found molecules."""
        called, names = self.discovery.called[0], [design.name for design in self.discovery.designs]
        run = self.measured.prepared.run
        mixture = estimate_mixture(called.calls, names, designs=called.designs, run=run, fits=called.fits)
        return widened(mixture, self.reliability.uncounted)

    def labels(self) -> pd.DataFrame:
        """labels.csv."""
        labels = self._events.labels
        return labels.assign(cluster=self.clusters.label[labels["row"]])[list(LABEL_COLUMNS)]

    def table(self) -> pd.DataFrame:
        """events.csv, but for the map."""
        events, prepared, composition = self.measured.events, self.measured.prepared, self.composition
        table = overview.event_table(events, prepared).assign(
            novelty_p=composition.novelty_p,
            unknown=composition.unknown.astype(int),
            cluster=self.clusters.label,
            variant=composition.variants.label if composition.variants else -1,
            **(overview.call_columns(composition.calls, composition.names, self.designs) if composition.calls else {}),
            **self._events.columns,
            **(overview.site_columns(called[0].calls, called[0].designs) if (called := self.discovery.called) else {}),
        )
        table[list(AXES)] = coordinates(self.measured.networks.encoder, self.measured.embeddings)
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
            "variants": [self._variant(variant) for variant in (variants.found if variants else ())],
            "scale": {"assumed": self._describer.source == "default", "source": self._describer.source},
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
        """Which events entered by the other end than their design's, or else their cluster's."""
        if (calls := self.composition.calls) is None:
            return self.clusters.turned
        unnamed = (calls.orientation == "") | self.composition.unknown
        return np.where(unnamed, self.clusters.turned, calls.orientation == "reverse")

    def _cluster(self, number: int, design: str | None) -> dict[str, Any]:
        """`design` is the name that most of its events were given."""
        rows, variants, mixture = self.clusters.rows(number), self.composition.variants, self.composition.mixture
        shared = np.bincount(variants.label[rows] + 1)[1:] if variants else np.empty(0)
        if self.settings.clustering == "umap-dbscan":
            name, share = design or f"found_{number}", counted_share(len(rows), int(self.measured.prepared.ok.sum()))
            described = self._describer.by_mil(rows)
        else:
            own = int(self.clusters.origin[number])
            name, listed = self.discovery.designs[own].name, own < self.discovery.listed
            mixture, design = mixture if mixture and listed else self._all_shares, name if listed else design
            described, share = self._describer.molecule(own, rows, mixture.sites.get(name, {})), mixture.shares[name]
        return {
            "id": number,
            "name": name,
            "size": len(rows),
            **{key: getattr(share, key) for key in ("fraction", "low", "high")},
            "design": design,
            "variant": shared.argmax() if shared.max(initial=0) > len(rows) / 2 else None,
            **described,
        }

    def _variant(self, variant: Variant) -> dict[str, Any]:
        design = self.discovery.designs[variant.design]
        if variant.edit and variant.edit.design == design:
            described = self._describer.edited(Molecule.of(variant.edit.molecule), variant.design, variant.rows)
        else:
            described = self._describer.molecule(variant.design, variant.rows, {})
        return variant.as_dict() | described
