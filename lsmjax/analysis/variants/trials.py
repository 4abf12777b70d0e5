"""The designs as the encoder would see them: simulated events, for novelty and for the paper's nearest centroid."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.identification.identifier import Identified
from lsmjax.analysis.latent.neighbours import Vectors
from lsmjax.analysis.run_conditions import broadened
from lsmjax.forward.inputs import simulate_inputs
from lsmjax.molecules.barcode import Design, word_of

_TRIAL_EVENTS_EACH = 400
_TRIAL_EVENTS = (2048, 16384)
_MOST_KINDS = 4
_MOST_WORDS = 256  # of each design
_POOR = {"missing_share": 0.04, "bump_share": 0.1, "knot_share": 0.03, "sticking_share": 0.08}


class Simulated(NamedTuple):
    which: NDArray[np.intp]  # each event's design
    embeddings: Vectors


def trial_events(identified: Identified, seed: int) -> Simulated:
    """Every design equally often, as a poor preparation on any pore of the runs' kinds."""
    designs, model = len(identified.designs), identified.measured.networks.encoder
    count = max(int(np.clip(_TRIAL_EVENTS_EACH * designs, *_TRIAL_EVENTS)), 2 * designs)
    which, seed = np.arange(count) * designs // count, seed + 101
    runs = identified.measured.conditions.values()
    kinds = sorted({broadened(run).pin(**_POOR) for run in runs}, key=repr)[:_MOST_KINDS]
    molecules, drawn = _molecules(identified, which, seed)
    turns = [slice(number, None, len(kinds)) for number in range(len(kinds))]
    traces = [
        simulate_inputs(molecules, drawn[turn], kind, model.recipe, seed + turn.start).traces
        for turn, kind in zip(turns, kinds, strict=True)
    ]
    return Simulated(np.concatenate([which[turn] for turn in turns]), model.embed_inputs(np.concatenate(traces)))


def _molecules(identified: Identified, which: NDArray[np.intp], seed: int) -> tuple[list[Design], NDArray[np.intp]]:
    """Plain molecules, and one for each of `which`. A design with sites takes the sample's own words."""
    calls, rng = identified.calls, np.random.default_rng(seed)
    molecules: list[Design] = []
    drawn, rows = which.copy(), calls.site_row[calls.site_row >= 0]
    for number, design in enumerate(identified.designs):
        seen = calls.sites.word[rows[calls.sites.design[rows] == number], : len(design.sites)]
        words = rng.permutation(seen)[:_MOST_WORDS].tolist() or [[0] * len(design.sites)]
        drawn[which == number] = len(molecules) + rng.integers(len(words), size=np.sum(which == number))
        molecules += [design.with_word(word_of(word)) if design.sites else design for word in words]
    return molecules, drawn
