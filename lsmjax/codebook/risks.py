"""What makes a library fragile in a real pore, whatever simulated events say. Costs are shares of events misread."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lsmjax.codebook.edits import edit_distances
from lsmjax.codebook.layouts import resolved_gap_bp
from lsmjax.forward.conditions import Conditions
from lsmjax.molecules.barcode import Design

# Designs one label apart overlap by about 0.02 whatever the encoder says, since real labels go missing.
_ALIKE_OVERLAP, _ALIKE_DECAY = 0.25, 2.5
_TWIN_DISTANCE, _TWIN_COST = 0.05, 1e3
# Up to this distance, a design with one label more is the other with a bump. Such designs are a last resort.
_BUMP_DISTANCE, _BUMP_COST = 1.1, 1.0
# Two labels that touch cost this much, since a real pore may blur more than was thought. It fades within a few gaps.
_MERGING_COST, _MERGING_GAPS = 0.12, 1.5


@dataclass(frozen=True)
class Risks:
    """For a library of `count` designs. One knot makes bare DNA look like a single label, unless that is allowed."""

    conditions: Conditions
    count: int
    single_labels_allowed: bool = False

    def costs(self, rows: Sequence[Design], columns: Sequence[Design]) -> NDArray[np.float32]:
        """For each pair. What a design costs by itself is spread over its pairs."""
        distances = edit_distances(rows, columns)
        alone = np.add.outer(*(np.array(list(map(self._alone, side)), np.float32) for side in (rows, columns)))
        costs = _ALIKE_OVERLAP * np.exp(-_ALIKE_DECAY * distances) + alone / (self.count - 1)
        costs[_one_bump_apart(rows, columns, distances)] += _BUMP_COST
        costs[distances < _TWIN_DISTANCE] += _TWIN_COST
        return costs

    def warnings(self, library: Sequence[Design]) -> list[str]:
        pairs = np.argwhere(np.triu(_one_bump_apart(library, library, edit_distances(library, library))))
        cases = [f"bare DNA into {design.name!r}" for design in library if self._is_one_peak(design)]
        for pair in pairs:
            fewer, more = sorted((library[row] for row in pair), key=lambda design: len(design.labels))
            cases.append(f"{fewer.name!r} into {more.name!r}")
        listed = ", ".join(cases[:3]) + f", and {len(cases) - 3} more" * (len(cases) > 3)
        remedy = "To avoid that, lower --count, or allow more designs to choose from."
        return [f"One knot or stray bump would turn {listed}. {remedy}"] if cases else []

    def _alone(self, design: Design) -> float:
        merging = np.exp(-((self._gaps(design) / _MERGING_GAPS) ** 2)).sum()
        return _MERGING_COST * merging + _BUMP_COST * self._is_one_peak(design)

    def _is_one_peak(self, design: Design) -> bool:
        return bool(design.labels) and not self.single_labels_allowed and bool((self._gaps(design) < 1).all())

    def _gaps(self, design: Design) -> NDArray[np.float64]:
        """The bare DNA between neighbouring labels, over the least that the pore resolves."""
        edges_bp = np.array([label.centre_bp + side * label.size_bp / 2 for label in design.labels for side in (-1, 1)])
        return np.diff(edges_bp)[1::2].clip(0) / resolved_gap_bp(self.conditions, design.length_bp)


def _one_bump_apart(rows: Sequence[Design], columns: Sequence[Design], distances: np.ndarray) -> NDArray[np.bool_]:
    more = np.subtract.outer(*([len(design.labels) for design in side] for side in (rows, columns)))
    return (np.abs(more) == 1) & (distances < _BUMP_DISTANCE)
