"""One factor at a time: vary one thing, sample the rest, and follow the mean embedding."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lsmjax.forward.conditions import RANGES, Conditions, sin_pore
from lsmjax.forward.inputs import simulate_inputs
from lsmjax.models.encoder.trained import Model
from lsmjax.molecules.barcode import SCAFFOLD_BP, Design, Label

TRACES_A_LEVEL = 50

_LABEL_BP = 210.0
_NUISANCE_LEVELS = 8


@dataclass(frozen=True, eq=False)
class Sweep:
    """The embeddings (level, trace, dimension) at each of a factor's rising `values`."""

    values: NDArray[np.float64]
    embeddings: NDArray[np.float32]

    @property
    def means(self) -> NDArray[np.float64]:
        return self.embeddings.mean(axis=1, dtype=float)

    @property
    def responsiveness(self) -> float:
        """The largest cosine distance between the means of two levels."""
        unit = self.means / np.linalg.norm(self.means, axis=1, keepdims=True)
        return float(1 - (unit @ unit.T).min())

    @property
    def direction(self) -> NDArray[np.float64]:
        """The first principal component of the means, pointing the way that the factor grows."""
        centred = self.means - self.means.mean(axis=0)
        component = np.linalg.svd(centred, full_matrices=False)[2][0]
        return component if (centred @ component) @ self.values >= 0 else -component


def usual_conditions() -> Conditions:
    """What a sweep leaves to chance: SiN pores of 8 to 13 nm, with half the events folded. All enter forward."""
    narrow, wide = sin_pore(8), sin_pore(13)
    ends = {name: getattr(narrow, name) + getattr(wide, name) for name in RANGES}
    return narrow.pin(**{name: (min(both), max(both)) for name, both in ends.items()}).pin(forward_share=1)


def skewness(places: NDArray[np.floating]) -> float:
    """Positive if the labels crowd toward the low end. One or two labels have none."""
    return float(np.mean((places - places.mean()) ** 3) / places.std() ** 3) if len(places) > 2 else 0.0


def structural_levels() -> dict[str, dict[float, Design]]:
    """For each structural factor, the barcode at each of its values."""
    middle_bp = SCAFFOLD_BP / 2
    triples = [np.array([1000, centre_bp, 6200]) for centre_bp in range(5800, 1399, -400)]
    return {
        "count": {count: _barcode(_even_bp(count)) for count in range(1, 9)},
        "size": {size_bp: _barcode(_even_bp(3), size_bp) for size_bp in range(120, 391, 30)},
        "position": {centre_bp: _barcode([centre_bp]) for centre_bp in range(600, 6601, 500)},
        "skewness": {skewness(bp): _barcode(bp) for bp in triples},
        "distance": {bp: _barcode([middle_bp - bp / 2, middle_bp + bp / 2]) for bp in range(400, 5201, 400)},
    }


def nuisance_levels() -> dict[str, dict[float, Conditions]]:
    """For each nuisance, the conditions at each of its values. Speed is relative to that in a 10 nm pore."""
    usual, dwell_s, levels = usual_conditions(), sin_pore().middle("dwell_s"), _NUISANCE_LEVELS
    return {
        "fold": {at: usual.pin(folded_share=1, fold_position=at) for at in np.linspace(0, 0.35, levels).tolist()},
        "depth": {depth: usual.pin(depth=depth) for depth in np.linspace(0.03, 0.08, levels).tolist()},
        "snr": {snr: usual.pin(snr=snr) for snr in np.linspace(5, 25, levels).tolist()},
        "speed": {speed: usual.pin(dwell_s=dwell_s / speed) for speed in np.geomspace(0.5, 2, levels).tolist()},
        "amplitude": {gain: usual.pin(label_amplitude=gain) for gain in np.linspace(0.7, 1.3, levels).tolist()},
    }


def embed_designs(
    model: Model, designs: Sequence[Design], conditions: Conditions, traces: int, seed: int | Sequence[int]
) -> NDArray[np.float32]:
    """Embeddings (design, trace, dimension) of fresh simulated events."""
    which = np.repeat(np.arange(len(designs)), traces)
    stream = int(np.random.default_rng(seed).integers(2**31))
    inputs = simulate_inputs(designs, which, conditions, model.recipe, stream)
    return model.embed_inputs(inputs.traces).reshape(len(designs), traces, -1)


def structural_sweeps(model: Model, traces: int = TRACES_A_LEVEL, seed: int = 0) -> dict[str, Sweep]:
    sweeps = {}
    for number, (factor, levels) in enumerate(structural_levels().items()):
        embeddings = embed_designs(model, list(levels.values()), usual_conditions(), traces, [seed, 1, number])
        sweeps[factor] = Sweep(np.array(list(levels), float), embeddings)
    return sweeps


def nuisance_sweeps(
    model: Model, designs: Sequence[Design], traces: int = TRACES_A_LEVEL, seed: int = 0
) -> dict[str, dict[str, Sweep]]:
    """By nuisance, then by design. Levels share no random numbers, so sampling error counts against the model."""
    sweeps = {}
    for number, (factor, levels) in enumerate(nuisance_levels().items()):
        by_level = [
            embed_designs(model, designs, conditions, traces, [seed, 2, number, level])
            for level, conditions in enumerate(levels.values())
        ]
        sweeps[factor] = {
            design.name: Sweep(np.array(list(levels)), embeddings)
            for design, embeddings in zip(designs, np.stack(by_level, axis=1), strict=True)
        }
    return sweeps


def _even_bp(count: int) -> NDArray[np.float64]:
    return SCAFFOLD_BP * np.arange(1, count + 1) / (count + 1)


def _barcode(centres_bp: Iterable[float], size_bp: float = _LABEL_BP) -> Design:
    return Design("sweep", SCAFFOLD_BP, tuple(Label(float(centre_bp), size_bp) for centre_bp in centres_bp))
