"""Where each design's simulated events lie in the latent space, and what a few of them look like."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.latent.neighbours import unit
from lsmjax.codebook.blocks import over_blocks
from lsmjax.forward.conditions import Conditions
from lsmjax.forward.inputs import simulate_inputs
from lsmjax.forward.words import draw_words
from lsmjax.models.encoder.trained import Model
from lsmjax.molecules.barcode import Design
from lsmjax.process.progress import Progress, silent

EXAMPLES = ("linear", "linear", "folded")

_BLOCK, _EVENTS, _EVENTS_A_DESIGN = 4096, 65_536, (64, 512)


def simulated_centroids(
    model: Model,
    designs: Sequence[Design],
    conditions: Conditions,
    seed: int,
    progress: Progress = silent,
    distributed: bool = False,
) -> list[NDArray[np.float32]]:
    """Unit vectors as (design, direction, dimension), and traces as (design, example, sample), NaN if there is none."""
    each = int(np.clip(_EVENTS // len(designs), *_EVENTS_A_DESIGN))
    at_once = _BLOCK // each

    def one(block: int) -> tuple[np.ndarray, np.ndarray]:
        some, own_seed = designs[block * at_once :][:at_once], int(np.random.default_rng([seed, block]).integers(2**31))
        which = np.repeat(np.arange(len(some)), each)
        drawn = draw_words(some, which, seed=own_seed)
        fresh = simulate_inputs(drawn.molecules, drawn.which, conditions, model.recipe, own_seed)
        ways = np.stack([fresh.forward, ~fresh.forward]).reshape(2, len(some), each).swapaxes(0, 1)
        sums = ways.astype(np.float32) @ model.embed_inputs(fresh.traces).reshape(len(some), each, -1)
        # The first events that enter forward, so that they line up with the design and are not picked for looks.
        examples = np.full((len(some), len(EXAMPLES), fresh.traces.shape[1]), np.nan, np.float32)
        for slot, conformation in enumerate(EXAMPLES):
            fitting = (fresh.forward & ((fresh.fold_position > 0) == (conformation == "folded"))).reshape(-1, each)
            chosen = fitting & (fitting.cumsum(axis=1) == EXAMPLES[: slot + 1].count(conformation))
            examples[chosen.any(axis=1), slot] = fresh.traces[chosen.ravel()]
        return unit(sums), examples

    return over_blocks(one, -(-len(designs) // at_once), "Placing the designs", progress, distributed)
