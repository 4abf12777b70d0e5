"""Reading a sample and its control alike, with the designs or with what stands in for them."""

from functools import partial

import numpy as np

from lsmjax.analysis.clusters.clarity import clear_conformation
from lsmjax.analysis.clusters.cluster import find_clusters
from lsmjax.analysis.consensus.consensus import reconstruct_traces
from lsmjax.analysis.identification.identifier import Identified
from lsmjax.analysis.latent import orientation
from lsmjax.analysis.measurement import Measurement
from lsmjax.analysis.variants.reading import read_edits
from lsmjax.analysis.variants.search import Evidence
from lsmjax.analysis.variants.variant import FEWEST_MEMBERS
from lsmjax.models.encoder.trained import Model
from lsmjax.models.mil.trained import MilModel
from lsmjax.molecules.barcode import Design

_FEWEST_IN_CONSENSUS = 20


def gather_evidence(
    sample: Measurement,
    control: Measurement | None = None,
    identified: Identified | None = None,
    of_control: Identified | None = None,
) -> tuple[Evidence, Evidence | None]:
    """`identified` is the sample's."""
    parts = [(sample, identified)]
    if control is not None:
        parts.append((control, of_control if control.prepared.ok.any() else None))
    called = np.concatenate([[-1], *(known.calls.design for _, known in parts if known)])
    common = np.flatnonzero(np.bincount(called + 1)[1:] >= FEWEST_MEMBERS).tolist()
    ours, *theirs = (
        Evidence(
            measured.embeddings,
            clear_conformation(measured.prepared),
            read_edits(known, common) if known else None,
        )
        for measured, known in parts
    )
    return ours, theirs[0] if theirs else None


def stand_ins(control: Measurement, encoder: Model, mil: MilModel, length_bp: int, seed: int) -> list[Design]:
    """The consensus of each of the control's clusters, as a design."""
    mirror, conformation = partial(orientation.mirror, encoder), clear_conformation(control.prepared)
    clusters = find_clusters(control.embeddings, mirror, conformation, far=encoder.distances, seed=seed)
    large = np.flatnonzero(clusters.sizes >= _FEWEST_IN_CONSENSUS).tolist()
    bags = [control.prepared.traces[clusters.rows(number)] for number in large]
    return [
        reconstruct_traces(bag, model=mil, length_bp=length_bp, seed=seed).as_design(
            "The control's molecule" + f" {number}" * (len(bags) > 1)
        )
        for number, bag in enumerate(bags, start=1)
    ]
