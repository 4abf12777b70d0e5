"""Which design each live event is, and the shares so far."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.identification.doubts import disagreements, twin_warnings
from lsmjax.analysis.identification.identifier import Identifier, RunFit, make_identifier
from lsmjax.analysis.identification.run_conditions import conditions_like, untrained_runs
from lsmjax.analysis.mixture.shares import Mixture, estimate_mixture
from lsmjax.analysis.overview import Columns, call_columns
from lsmjax.barcode import Design
from lsmjax.events import Events
from lsmjax.live.runs import Run
from lsmjax.models.encoder.trained import Model
from lsmjax.progress import Progress
from lsmjax.signal.preparation.prepare import Prepared

# A run is fitted again when it has grown this many times over.
_GROWTH = 3
_MOST_PARTS = 256


class Namer:
    def __init__(
        self, model: Model, designs: Sequence[Design], tune: bool | None, seed: int, progress: Progress | None
    ):
        self._model, self._designs, self._names = model, designs, [design.name for design in designs]
        self._options: dict[str, Any] = {"tune": tune, "seed": seed, "progress": progress}
        self._identifier: Identifier | None = None
        self._fits: dict[str, RunFit] = {}
        self._fitted: dict[str, tuple[int, Events]] = {}  # each run's count and sample at its last fit
        self._doubts: dict[str, list[str]] = {"": twin_warnings(designs)}
        # The calls of the usable events, with their runs. Another thread may read this, so it is replaced, never
        # changed.
        self._parts: tuple[tuple[Calls, np.ndarray], ...] = ()

    @property
    def warnings(self) -> list[str]:
        return [text for texts in list(self._doubts.values()) for text in texts]

    def columns(self, events: Events, prepared: Prepared, runs: Mapping[str, Run]) -> Columns:
        """The one place where live events become calls."""
        for name in np.unique(prepared.run[prepared.ok]).tolist():
            self._fit(name, runs[name], events, prepared)
        assert self._identifier is not None
        calls, ok = self._identifier.call(events, prepared, self._fits), np.flatnonzero(prepared.ok)
        parts = (*self._parts, (calls.select(ok), prepared.run[ok]))
        self._parts = parts if len(parts) < _MOST_PARTS else (self._joined(parts),)
        return call_columns(calls, self._names, self._designs)

    def mixture(self, first: int | None = None) -> Mixture:
        """The shares and occupancies among the usable events so far, or the `first` of them."""
        calls, run = self._joined(self._parts)
        rows, rivals = np.arange(len(run))[:first], {name: fit.rivals for name, fit in list(self._fits.items())}
        doubted = run[rows] if any(rivals.values()) else None
        return estimate_mixture(calls.select(rows), self._names, designs=self._designs, run=doubted, rivals=rivals)

    def _joined(self, parts: Sequence[tuple[Calls, np.ndarray]]) -> tuple[Calls, np.ndarray]:
        ends = np.cumsum([0, *(len(run) for _, run in parts)])
        placed = [(np.arange(*ends[number : number + 2]), calls) for number, (calls, _) in enumerate(parts)]
        run = np.concatenate([np.empty(0, str), *(run for _, run in parts)])
        return Calls.gather(ends[-1], len(self._names), placed), run

    def _fit(self, name: str, run: Run, events: Events, prepared: Prepared) -> None:
        """To the run's sample, as `analyze` fits a whole run. Until it has one, to the events at hand."""
        count, sample = self._fitted.get(name, (0, None))
        if run.prepared is None:
            events, prepared = events.select(prepared.run == name), prepared.select(prepared.run == name)
        elif run.sample is sample or run.measured_at < _GROWTH * count:
            return
        else:
            events, prepared, self._fitted[name] = run.sample, run.prepared, (run.measured_at, run.sample)
        conditions = conditions_like(events, prepared, float(np.median([each.length_bp for each in self._designs])))
        self._identifier = self._identifier or make_identifier(
            self._model, self._designs, [conditions], **self._options
        )
        fit = self._fits[name] = self._identifier.fit(events, prepared)
        untrained = untrained_runs(self._model, {name: conditions})
        self._doubts[f"run {name}"] = [*untrained, *disagreements(name, self._designs, fit.lattice, fit.rivals)]
