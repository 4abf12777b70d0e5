"""The recent past of a stream, addressed by position in the whole stream."""

import numpy as np
from numpy.typing import NDArray


class Buffer:
    """Values from `start` to `stop`. Appending and forgetting cost, on average, no more than the values appended."""

    def __init__(self) -> None:
        self.start = 0
        self.stop = 0
        self._origin = 0
        self._store = np.empty(0, np.float32)

    def append(self, values: NDArray[np.float32]) -> None:
        kept = self.between(self.start, self.stop)
        # Going back to the front whenever that is cheap keeps to memory that the processor has cached.
        if self.stop + len(values) - self._origin > len(self._store) or len(kept) < len(values):
            needed = 2 * (len(kept) + len(values))
            store = self._store if needed <= len(self._store) else np.empty(2 * needed, np.float32)
            store[: len(kept)] = kept
            self._store, self._origin = store, self.start
        self._store[self.stop - self._origin : self.stop + len(values) - self._origin] = values
        self.stop += len(values)

    def between(self, start: int, stop: int) -> NDArray[np.float32]:
        """A view that is valid until the next `append`."""
        if start < self.start:
            raise IndexError(f"Position {start} is forgotten; the buffer starts at {self.start}.")
        return self._store[start - self._origin : min(stop, self.stop) - self._origin]

    def forget_before(self, position: int) -> None:
        self.start = max(self.start, min(position, self.stop))
