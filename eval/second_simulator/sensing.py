"""The blockade: what lies along the thread, weighted by how strongly the pore senses each distance.

The kernel has three parts.
- The core goes as 1 / (1 + (z/a)²)², the square of the field on the axis of a round opening.
- Tails fall exponentially on both sides, for the coil in the access region of a wide pore.
- In a pipette, DNA that has passed still blocks as 1 / (1 + z/c)², the inverse of the cone's cross-section.
"""

import numpy as np

from eval.second_simulator.settings import REFERENCE_BP

REACH_BP = 60_000


class Kernel:
    def __init__(self, pore):
        z_bp = np.arange(-REACH_BP, REACH_BP + 1.0)
        u = z_bp / (pore.sensing_bp / 2 / np.sqrt(np.sqrt(2) - 1))
        core = 0.5 + (np.arctan(u) + u / (1 + u**2)) / np.pi
        tails = 0.5 - 0.5 * np.sign(z_bp) * np.expm1(-np.abs(z_bp) / pore.tail_bp)
        cone = 1 - 1 / (1 + np.maximum(z_bp, 0) / pore.cone_bp)
        # For each distance, how much is sensed of a strand whose tip has passed the opening by that far.
        passed = (1 - pore.tail_share - pore.cone_share) * core + pore.tail_share * tails + pore.cone_share * cone
        halfway = passed[REACH_BP + REFERENCE_BP // 2] - passed[REACH_BP - REFERENCE_BP // 2]
        self._passed = (passed / halfway).astype(np.float32)

    def blockade(self, boxes, place_bp):
        """In dsDNA levels, at each place on the thread. Distances are rounded to a base pair."""
        rows = np.rint(place_bp).astype(np.intp) - (np.rint(boxes[:, :2]).astype(np.intp).reshape(-1, 1) - REACH_BP)
        steps = (boxes[:, 2:] * (1, -1)).astype(np.float32).ravel()
        return steps @ self._passed.take(rows, mode="clip")
