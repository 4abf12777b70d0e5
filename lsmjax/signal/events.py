"""Cut events: the one type that passes between stages."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsmjax.signal.health.record import Health

Samples = NDArray[np.integer | np.floating]
PA_PER_UNIT = {"A": 1e12, "nA": 1e3, "pA": 1.0}

# What an event's origin is taken to be when nothing says otherwise.
_DEFAULTS: dict[str, Any] = {"run": "", "source": "", "channel": "", "cut_start_s": np.nan, "status": "ok"}


@dataclass(frozen=True, eq=False, repr=False)
class Events:
    """Events end to end, each with some open-pore current on either side. `from_traces` is the easy way to make them.

    Every array in `columns` has a row for each event:

    - `sample_rate_hz`;
    - `run`: events of one run share a pore and a voltage;
    - `source`, `channel` and `index`: where the event came from;
    - `cut_start_s`: the time of its first sample, padding included, or NaN if unknown;
    - `status`: "ok", or the reason for which the detector already rejected it;
    - whatever else the detector or a file knew.

    Args:
        current: All the samples. They may be memory-mapped.
        offsets: N + 1 positions in `current`: where each of N events starts, and where the last ends.
        unit: "pA", "nA" or "A".
        columns: The arrays above, by name.
        warnings: Doubts that arose in reading or cutting them.
        health: A description of each channel that they were cut from, where that was seen.
    """

    current: Samples
    offsets: NDArray[np.int64]
    unit: str
    columns: dict[str, NDArray[Any]]
    warnings: tuple[str, ...] = field(default=())
    health: tuple[Health, ...] = ()

    @classmethod
    def from_flat(
        cls,
        current: Samples,
        offsets: ArrayLike,
        sample_rate_hz: ArrayLike,
        unit: str = "pA",
        warnings: Sequence[str] = (),
        **columns: ArrayLike,
    ) -> "Events":
        """Events from one array.

        Args:
            current: All the samples, end to end.
            offsets: N + 1 positions in `current`: where each of N events starts, and where the last ends.
            sample_rate_hz: One rate, or one for each event.
            unit: "pA", "nA" or "A".
            warnings: Doubts to pass on to the results.
            columns: Further columns, such as `run`: each one value, or one for each event.
        """
        bounds = np.asarray(offsets, dtype=np.int64)
        count = len(bounds) - 1
        given = {**_DEFAULTS, "index": np.arange(count), "sample_rate_hz": np.asarray(sample_rate_hz, float), **columns}
        full = {name: np.broadcast_to(np.asarray(value), (count,)) for name, value in given.items()}
        return cls(current, bounds, unit, full, tuple(warnings))

    @classmethod
    def from_traces(
        cls, traces: Sequence[ArrayLike], sample_rate_hz: ArrayLike, unit: str = "pA", **columns: Any
    ) -> "Events":
        """Events that you have cut yourself.

        Args:
            traces: An array for each event, with some open-pore current on either side.
            sample_rate_hz: One rate, or one for each event.
            unit: "pA", "nA" or "A".
            columns: Further columns, such as `run`: each one value, or one for each event.
        """
        arrays = [np.asarray(trace, dtype=np.float32) for trace in traces]
        current = np.concatenate(arrays) if arrays else np.empty(0, np.float32)
        return cls.from_flat(current, np.cumsum([0, *map(len, arrays)]), sample_rate_hz, unit, **columns)

    @classmethod
    def concatenate(cls, parts: Sequence["Events"]) -> "Events":
        """All parts in order, with the columns that they share.

        Args:
            parts: The `Events` to join.
        """
        if len(parts) == 1:
            return parts[0]
        if not parts:
            return cls.from_traces([], 1.0)
        pieces = [part.current[part.offsets[0] : part.offsets[-1]] for part in parts]
        current = np.empty(sum(map(len, pieces)), np.float32)
        position = 0
        for piece, part in zip(pieces, parts, strict=True):
            np.multiply(piece, PA_PER_UNIT[part.unit], out=current[position : position + len(piece)], casting="unsafe")
            position += len(piece)
        offsets = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)]).cumsum().astype(np.int64)
        filled = [part for part in parts if len(part)] or parts
        shared = [name for name in filled[0].columns if all(name in part.columns for part in filled)]
        columns = {name: np.concatenate([part.columns[name] for part in filled]) for name in shared}
        warnings = tuple(text for part in parts for text in part.warnings)
        return cls(current, offsets, "pA", columns, warnings, tuple(own for part in parts for own in part.health))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __repr__(self) -> str:
        runs = len(np.unique(self.columns["run"]))
        return f"<Events events={len(self)}, runs={runs}, unit={self.unit!r}, columns: {', '.join(self.columns)}>"

    def trace_pa(self, row: int) -> NDArray[np.float32]:
        """One event with its padding, in picoamperes.

        Args:
            row: Its position, from 0.
        """
        samples = self.current[self.offsets[row] : self.offsets[row + 1]]
        return (samples * PA_PER_UNIT[self.unit]).astype(np.float32)

    def select(self, rows: ArrayLike) -> "Events":
        """Some of the events.

        Args:
            rows: Their positions, or a mask.
        """
        chosen = np.arange(len(self))[np.asarray(rows)] if np.size(rows) else np.empty(0, int)
        pieces = [self.current[self.offsets[row] : self.offsets[row + 1]] for row in chosen]
        current = np.concatenate(pieces) if pieces else np.empty(0, np.float32)
        offsets = np.cumsum([0, *map(len, pieces)], dtype=np.int64)
        columns = {name: column[chosen] for name, column in self.columns.items()}
        return Events(current, offsets, self.unit, columns, self.warnings, self.health)
