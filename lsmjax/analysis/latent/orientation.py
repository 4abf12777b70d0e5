"""The same molecule, entering by its other end."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.inputs import simulate_inputs
from lsmjax.forward.library import fixed_library
from lsmjax.models.encoder.tower import flip
from lsmjax.models.encoder.trained import Model

_BARCODES, _TRACES = 1024, 4


def mirror(model: Model, embeddings: NDArray[np.float32]) -> NDArray[np.float32]:
    """Where these events would lie had their molecules entered the other way round."""
    if model.config.tower_hidden:
        return flip(embeddings)
    return embeddings @ _fitted_reflection(model)


@lru_cache(maxsize=4)
def _fitted_reflection(model: Model) -> NDArray[np.float32]:
    """Without a barcode tower no symmetry is built in, so take the orthogonal map that comes nearest to one."""
    designs = fixed_library(_BARCODES, (150, 210, 330), seed=1)
    designs += [design.mirrored() for design in designs]
    conditions = sin_pore().pin(folded_share=0, forward_share=1)
    traces = simulate_inputs(designs, np.repeat(np.arange(len(designs)), _TRACES), conditions, model.recipe).traces
    forward, reverse = model.embed_inputs(traces).reshape(2, _BARCODES, _TRACES, -1).mean(axis=2)
    left, _, right = np.linalg.svd(forward.T @ reverse + reverse.T @ forward)
    return (left @ right).astype(np.float32)
