"""Find the samples at which an amplifier or its converter had reached a limit.

No file is trusted to state its range. In noise, the most extreme value so far is rarer than the one next to it. At a
limit it is far commoner, since everything beyond piles up there.
"""

import numpy as np
from numpy.typing import NDArray

from lsmjax.process.cache import compiled_loop

_FEWEST_HITS, _PILE_UP = 24, 8
_CHUNK = 256


class Limits:
    """The highest and the lowest value of a stream. Values past `largest` are damage, and no limit."""

    def __init__(self, largest: float = np.inf) -> None:
        self._largest = largest
        # For the top, and for the bottom negated: the extreme, its count, the value next to it, and that one's count.
        self._extremes = np.array([[-np.inf, 0, -np.inf, 0]] * 2)

    def pinned(self, samples: NDArray[np.float32]) -> NDArray[np.int64]:
        """Which of the stream's next samples are at a limit. A limit is known once 24 have been."""
        found = np.empty(len(samples), np.int64)
        return found[: _pile_up(samples, self._extremes, self._largest, found)].copy()

    @property
    def reached(self) -> list[float]:
        sides = zip((1, -1), self._extremes.tolist(), strict=True)
        return sorted(
            {sign * top for sign, (top, hits, _, near) in sides if hits >= max(_FEWEST_HITS, _PILE_UP * near)}
        )


@compiled_loop
def _pile_up(
    samples: NDArray[np.float32], extremes: NDArray[np.float64], largest: float, found: NDArray[np.int64]
) -> int:
    count = 0
    for first in range(0, len(samples), _CHUNK):
        chunk = samples[first : first + _CHUNK]
        high, low, outer = np.float32(extremes[0, 2]), np.float32(-extremes[1, 2]), False
        for position in range(len(chunk)):
            outer |= (chunk[position] >= high) | (chunk[position] <= low)
        if not outer:
            continue
        for position in range(len(chunk)):
            pinned = False
            for side in range(2):
                value = (1 - 2 * side) * float(chunk[position])
                if value < extremes[side, 2] or not abs(value) < largest:
                    continue
                if value > extremes[side, 0]:
                    extremes[side, 2], extremes[side, 3] = extremes[side, 0], extremes[side, 1]
                    extremes[side, 0], extremes[side, 1] = value, 1
                elif value == extremes[side, 0]:
                    extremes[side, 1] += 1
                    pinned |= extremes[side, 1] >= max(_FEWEST_HITS, _PILE_UP * extremes[side, 3])
                elif value > extremes[side, 2]:
                    extremes[side, 2], extremes[side, 3] = value, 1
                else:
                    extremes[side, 3] += 1
            if pinned:
                found[count] = first + position
                count += 1
    return count
