"""From files or events to an unknown molecule's barcode, in one call."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from lsmjax.analysis.clusters.clarity import clear_conformation
from lsmjax.analysis.clusters.cluster import find_clusters
from lsmjax.analysis.consensus import consensus
from lsmjax.analysis.latent import orientation
from lsmjax.api.given.inputs import Sample, given_events, given_paths
from lsmjax.errors import InputError, check_seed
from lsmjax.formats.options import ReadOptions
from lsmjax.models.encoder.trained import load_model
from lsmjax.models.mil.trained import MilModel, load_mil
from lsmjax.molecules.barcode import SCAFFOLD_BP
from lsmjax.process.progress import Progress
from lsmjax.signal.curation import curate
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import Prepared, network_inputs, prepare

_MOST_IN_OTHER_CLUSTERS = 0.3


def reconstruct(
    sample: Sample,
    *,
    length_bp: int = SCAFFOLD_BP,
    model: str | Path | MilModel | None = None,
    reading: ReadOptions | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> consensus.Consensus:
    """Find the labels of one unknown molecule from its events.

    They may be folded, may have entered by either end, and may include a minority of other molecules.

    Args:
        sample: A file, a folder, a list of them, or `Events`.
        length_bp: The molecule's length, which the traces do not show.
        model: The model that reads consensus barcodes, not an encoder: a name or a folder.
        reading: How to read the files, as `ReadOptions`.
        seed: The seed of every random choice.
        progress: Called with a stage's name, the work done and the work in all.
    """
    check_seed(seed)
    consensus.check_length(length_bp)
    mil = load_mil(model)
    paths = given_paths(sample)
    events = given_events(paths or sample, reading, progress)
    where = f"{paths[0]}{' and the other files' * (len(paths) > 1)}: " if paths else ""
    prepared = curate(prepare(events))
    readable = replace(prepared, traces=network_inputs(events, prepared, mil.recipe))
    try:
        result = consensus.reconstruct(readable, model=mil, length_bp=length_bp, seed=seed)
    except InputError as error:
        # A file that could not be read may be why there is nothing to use.
        raise InputError(" ".join([f"{where}{error}", *events.warnings])) from None
    if not result.warnings and (share := _in_other_clusters(events, prepared, seed)) > _MOST_IN_OTHER_CLUSTERS:
        result = replace(result, warnings=(consensus.several_molecules(share),))
    return replace(result, warnings=(*events.warnings, *prepared.warnings, *result.warnings))


def _in_other_clusters(events: Events, prepared: Prepared, seed: int) -> float:
    """The share outside the largest cluster. The MIL blends molecules that the encoder can part, such as two rulers."""
    encoder = load_model()
    rows = np.sort(np.random.default_rng(seed).permutation(np.flatnonzero(prepared.ok))[: consensus.MOST_EVENTS])
    embeddings = encoder.embed(events.select(rows), prepared.select(rows))
    mirror = partial(orientation.mirror, encoder)
    sizes = find_clusters(
        embeddings, mirror, clear_conformation(prepared)[rows], far=encoder.distances, seed=seed
    ).sizes
    return float(sizes[1:].sum() / max(sizes.sum(), 1))
