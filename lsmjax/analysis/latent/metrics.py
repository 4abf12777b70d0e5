"""Work out a newly trained encoder's `Distances`.

They were tuned for `encoder-1`. Each is scaled by the ratio between the two encoders of a yardstick, which is measured
on the same molecules.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from lsmjax.analysis.latent.neighbours import Vectors, unit
from lsmjax.analysis.latent.orientation import mirror
from lsmjax.analysis.latent.sweeps import embed_designs
from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.library import fixed_library
from lsmjax.models import weights
from lsmjax.models.encoder.distances import Distances
from lsmjax.models.encoder.trained import Model, load_model

_MEASURED_BY = {
    "scatter": ("tight_cluster", "tight_variant", "stray", "resolution", "kernel"),
    "fold": ("reach", "folded_reach"),
    "mirror": ("mirror_error",),
    "pore": ("same_molecule", "pore_shift", "drift"),
    "lost_label": ("never_joined", "satellite", "outlying"),
}
_BARCODES, _TRACES = 64, 16
# From a speck, which keeps a collapsed encoder usable, to a right angle, at which unrelated molecules lie.
_LIMITS = (1e-4, 1.0)


def write_distances(folder: str | Path) -> None:
    weights.amend_card(Path(folder), distances=fit_distances(load_model(Path(folder))).model_dump())


def fit_distances(model: Model) -> Distances:
    first = load_model("encoder-1")
    ours, theirs, usual = yardsticks(model), yardsticks(first), first.distances.model_dump()
    scaled = {name: usual[name] * ours[key] / theirs[key] for key, names in _MEASURED_BY.items() for name in names}
    return Distances(**{name: float(f"{np.clip(value, *_LIMITS):.3g}") for name, value in scaled.items()})


def yardsticks(model: Model) -> dict[str, float]:
    """How far each nuisance moves a simulated molecule from the centre of its linear events in a 10 nm pore."""
    whole = fixed_library(_BARCODES, (150, 210, 330), seed=2)
    lacking = [replace(design, labels=design.labels[1:]) for design in whole]

    def embedded(seed: int, lost: bool = False, pore_nm: float = 10, **changes: float) -> Vectors:
        conditions = sin_pore(pore_nm).pin(**{"folded_share": 0, "forward_share": 1, **changes})
        return embed_designs(model, lacking if lost else whole, conditions, _TRACES, seed)

    def away(points: Vectors, quantile: float = 0.5) -> float:
        return float(np.quantile(1 - np.sum(unit(points) * centres, axis=2), quantile))

    centres = unit(embedded(0).mean(axis=1, keepdims=True))
    return {
        "scatter": away(embedded(1)),
        "fold": away(embedded(2, folded_share=1), 0.75),
        "mirror": away(mirror(model, embedded(3, forward_share=0)), 0.75),
        "pore": away(embedded(4, pore_nm=20).mean(axis=1, keepdims=True)),
        "lost_label": away(embedded(5, lost=True).mean(axis=1, keepdims=True)),
    }
