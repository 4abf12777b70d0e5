"""Work out a newly trained encoder's `Distances`.

They were tuned for `encoder-1`, and are scaled by how much more or less this encoder scatters the same events.
"""

from pathlib import Path

import numpy as np

from lsmjax.analysis.latent.neighbours import unit
from lsmjax.analysis.latent.sweeps import embed_designs
from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.library import fixed_library
from lsmjax.models import weights
from lsmjax.models.encoder.distances import Distances
from lsmjax.models.encoder.trained import Model, load_model

_BARCODES, _TRACES = 64, 16
# From a speck, which keeps a collapsed encoder usable, to a right angle, at which unrelated molecules lie.
_LIMITS = (1e-4, 1.0)


def write_distances(folder: str | Path) -> None:
    weights.amend_card(Path(folder), distances=fit_distances(load_model(Path(folder))).model_dump())


def fit_distances(model: Model) -> Distances:
    first = load_model("encoder-1")
    factor, usual = scatter(model) / scatter(first), first.distances.model_dump()
    return Distances(**{name: float(f"{np.clip(factor * value, *_LIMITS):.3g}") for name, value in usual.items()})


def scatter(model: Model) -> float:
    """How far a simulated molecule's linear events lie from their centre in a 10 nm pore."""
    designs = fixed_library(_BARCODES, (150, 210, 330), seed=2)
    conditions = sin_pore(10).pin(folded_share=0, forward_share=1)
    first, second = (embed_designs(model, designs, conditions, _TRACES, seed) for seed in range(2))
    return float(np.median(1 - np.sum(unit(second) * unit(first.mean(axis=1, keepdims=True)), axis=2)))
