"""The calls of all usable live events so far."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.identification.calls import Calls

_MOST_PARTS = 256
_Part = tuple[Calls, NDArray[np.str_]]  # some calls, and their runs


class Tally:
    def __init__(self, designs: int):
        self._designs = designs
        # Another thread may read this, so it is replaced, never changed. The first `_joins` were each many parts.
        self._parts: tuple[_Part, ...] = ()
        self._joins = 0

    def add(self, calls: Calls, run: NDArray[np.str_]) -> None:
        parts = (*self._parts, (calls, run))
        if len(parts) >= self._joins + _MOST_PARTS:
            parts, self._joins = (*parts[: self._joins], self._joined(parts[self._joins :])), self._joins + 1
        self._parts = parts

    def calls(self, first: int | None = None) -> _Part:
        calls, run = self._joined(self._parts)
        return calls.select(np.arange(len(run))[:first]), run[:first]

    def _joined(self, parts: Sequence[_Part]) -> _Part:
        ends = np.cumsum([0, *(len(run) for _, run in parts)])
        placed = [(np.arange(*ends[number : number + 2]), calls) for number, (calls, _) in enumerate(parts)]
        run = np.concatenate([np.empty(0, str), *(run for _, run in parts)])
        return Calls.gather(ends[-1], self._designs, placed), run
