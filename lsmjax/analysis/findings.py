"""What the stages found, as the columns of events.csv and the entries of summary.json."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from lsmjax.analysis.clusters.cluster import Clusters, name_clusters
from lsmjax.analysis.composition import Composition
from lsmjax.analysis.consensus.consensus import LENGTHS_BP, Consensus, reconstruct_traces
from lsmjax.analysis.latent.neighbours import Mirror, Vectors
from lsmjax.analysis.mixture.shares import count_mixture
from lsmjax.analysis.settings import Settings
from lsmjax.barcode import SCAFFOLD_BP, Design
from lsmjax.models.mil.trained import MilModel
from lsmjax.signal.preparation.prepare import Prepared

# A label that is read this many bins from its place still says which end is which.
_SLACK_BINS = 6


@dataclass(frozen=True, eq=False)
class Findings:
    designs: Sequence[Design]
    prepared: Prepared
    composition: Composition
    clusters: Clusters
    settings: Settings

    def columns(self) -> dict[str, NDArray[Any]]:
        calls, variants = self.composition.calls, self.composition.variants
        columns: dict[str, NDArray[Any]] = {
            "novelty_p": self.composition.novelty_p,
            "unknown": self.composition.unknown.astype(int),
            "cluster": self.clusters.label,
        }
        if calls is not None:
            names = np.array([*self.composition.names, ""])
            columns |= {"design": names[calls.design], "probability": calls.probability}
            columns["orientation"] = calls.orientation
        return columns if variants is None else columns | {"variant": variants.label}

    def summary(self, mil: MilModel, runs: list[dict[str, Any]]) -> dict[str, Any]:
        """`runs` are the figures of each run, which gain its mixture."""
        composition, variants = self.composition, self.composition.variants
        mixture = composition.mixture if self.settings.counting == "corrected" else composition.nearest_centroid
        if mixture is None and self.designs:
            mixture = count_mixture(np.empty(0, np.intp), [design.name for design in self.designs])
        by_run = {name: part.as_dict() for name, part in mixture.by_run.items()} if mixture else {}
        probabilities = composition.calls.probabilities if composition.calls else None
        names = name_clusters(self.clusters, probabilities, composition.names, composition.unknown)
        return {
            "mixture": mixture.as_dict() if mixture else {},
            "nearest_centroid": composition.nearest_centroid.as_dict() if composition.nearest_centroid else {},
            "clusters": [self._cluster(number, name, mil) for number, name in enumerate(names)],
            "variants": [
                variant.as_dict() | {"consensus": self._consensus(variant.rows, None, mil)}
                for variant in (variants.found if variants else ())
            ],
            "variant_search": {
                "background_events": variants.background_events if variants else 0,
                "fewest_detectable": variants.fewest_detectable if variants else None,
            },
            "runs": [run | {"mixture": by_run.get(run["name"], {})} for run in runs],
            "designs": [design.as_dict() for design in self.designs],
        }

    def turned(self, embeddings: Vectors, mirror: Mirror) -> NDArray[np.bool_]:
        """Which events entered by the other end than their design's, their variant's or else their cluster's."""
        calls, variants = self.composition.calls, self.composition.variants
        turned = self.clusters.turned.copy()
        if calls is not None:
            turned = np.where(calls.orientation == "", turned, calls.orientation == "reverse")
        for variant in variants.found if variants else ():
            members = embeddings[variant.rows]
            # A symmetric molecule's events lie as near one way as the other, and none of them is turned.
            turned[variant.rows] = (mirror(members) - members) @ variant.centre > 0.1
        return turned

    def _cluster(self, number: int, name: str | None, mil: MilModel) -> dict[str, Any]:
        rows, variants = self.clusters.rows(number), self.composition.variants
        shared = np.bincount(variants.label[rows] + 1)[1:] if variants else np.empty(0)
        return {
            "id": number,
            "size": len(rows),
            "design": name,
            "variant": shared.argmax() if shared.max(initial=0) > len(rows) / 2 else None,
            "consensus": self._consensus(rows, name, mil),
        }

    def _consensus(self, rows: NDArray[np.intp], name: str | None, mil: MilModel) -> dict[str, Any]:
        """The barcode of these events. That of a named cluster has its design's length and direction."""
        design = next((design for design in self.designs if design.name == name), None)
        length_bp = int(np.clip(design.length_bp if design else self._length_bp(rows), *LENGTHS_BP))
        read = reconstruct_traces(self.prepared.traces[rows], model=mil, length_bp=length_bp, seed=self.settings.seed)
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
