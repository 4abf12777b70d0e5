"""Which design each live event is, and the shares so far."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.identification.doubts import disagreements, twin_warnings
from lsmjax.analysis.identification.identifier import Identifier, RunFit, make_identifier
from lsmjax.analysis.identification.run_conditions import conditions_like, untrained_runs
from lsmjax.analysis.mixture.shares import Mixture, estimate_mixture
from lsmjax.analysis.overview import Columns, call_columns
from lsmjax.live.runs import Run
from lsmjax.models.cores import on_one_core
from lsmjax.models.encoder.trained import Model
from lsmjax.molecules.barcode import Design
from lsmjax.process.progress import Progress
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import Prepared

# A run is fitted again, in the background, when it has doubled. Once a fit has seen this many events, later ones gain
# little, so they wait until the run has grown fivefold.
_ENOUGH_EVENTS = 500
# The new fit takes over at the first measurement of the run that is this many events later. Were it to take over when
# it is ready, the same samples would not always give the same calls.
_FITTING_EVENTS = 50
_MOST_PARTS = 256

_Fitted = tuple[RunFit, list[str]]  # with its warnings
_Part = tuple[Calls, np.ndarray]  # the calls of usable events, and their runs


class _Refit(NamedTuple):
    started_at: int  # the run's count of events
    coming: Future[_Fitted] | None


class Namer:
    def __init__(
        self, model: Model, designs: Sequence[Design], tune: bool | None, seed: int, progress: Progress | None
    ):
        self._model, self._designs, self._names = model, designs, [design.name for design in designs]
        self._options: dict[str, Any] = {"tune": tune, "seed": seed, "progress": progress}
        self._identifier: Identifier | None = None
        self._fits: dict[str, RunFit] = {}
        self._refits: dict[str, _Refit] = {}
        self._background = ThreadPoolExecutor(1)
        self._doubts: dict[str, list[str]] = {"": twin_warnings(designs)}
        # Another thread may read this, so it is replaced, never changed. The first `_joins` were each many parts.
        self._parts: tuple[_Part, ...] = ()
        self._joins = 0

    @property
    def warnings(self) -> list[str]:
        return [text for texts in list(self._doubts.values()) for text in texts]

    def warm_up(self, events: Events, prepared: Prepared) -> None:
        """Compile or load the decoder's loops on some made-up events, so that the first real ones need not wait."""
        identifier = Identifier(self._model, self._designs[:1])
        identifier.call(events, prepared, dict.fromkeys(prepared.runs(), identifier.fit(events, prepared)))

    def columns(self, events: Events, prepared: Prepared, runs: Mapping[str, Run]) -> Columns:
        """The one place where live events become calls."""
        for name in np.unique(prepared.run[prepared.ok]).tolist():
            self._fit(name, runs[name], events, prepared)
        assert self._identifier is not None
        calls, ok = self._identifier.call(events, prepared, self._fits), np.flatnonzero(prepared.ok)
        parts = (*self._parts, (calls.select(ok), prepared.run[ok]))
        if len(parts) >= self._joins + _MOST_PARTS:
            parts, self._joins = (*parts[: self._joins], self._joined(parts[self._joins :])), self._joins + 1
        self._parts = parts
        return call_columns(calls, self._names, self._designs)

    @on_one_core()
    def mixture(self, first: int | None = None) -> Mixture:
        """The shares and occupancies among the usable events so far, or the `first` of them."""
        calls, run = self._joined(self._parts)
        rows, rivals = np.arange(len(run))[:first], {name: fit.rivals for name, fit in list(self._fits.items())}
        doubted = run[rows] if any(rivals.values()) else None
        return estimate_mixture(calls.select(rows), self._names, designs=self._designs, run=doubted, rivals=rivals)

    def _joined(self, parts: Sequence[_Part]) -> _Part:
        ends = np.cumsum([0, *(len(run) for _, run in parts)])
        placed = [(np.arange(*ends[number : number + 2]), calls) for number, (calls, _) in enumerate(parts)]
        run = np.concatenate([np.empty(0, str), *(run for _, run in parts)])
        return Calls.gather(ends[-1], len(self._names), placed), run

    def _fit(self, name: str, run: Run, events: Events, prepared: Prepared) -> None:
        """To the run's sample, as `analyze` fits a whole run. Until it has one, to the events at hand."""
        if run.prepared is None:
            self._use(
                name, self._fitted(name, events.select(prepared.run == name), prepared.select(prepared.run == name))
            )
            return
        if name not in self._refits:
            self._use(name, self._fitted(name, run.sample, run.prepared))
            # That was a small sample, so the very next one is fitted too.
            self._refits[name] = _Refit(run.measured_at // 2 + 1, None)
        started_at, coming = self._refits[name]
        if coming and run.measured_at >= started_at + _FITTING_EVENTS:
            self._use(name, coming.result())
            coming = None
        if not coming and run.measured_at >= (2 if started_at < _ENOUGH_EVENTS else 5) * started_at:
            started_at = run.measured_at
            coming = self._background.submit(on_one_core()(self._fitted), name, run.sample, run.prepared)
        self._refits[name] = _Refit(started_at, coming)

    def _use(self, name: str, fitted: _Fitted) -> None:
        self._fits[name], self._doubts[f"run {name}"] = fitted

    def _fitted(self, name: str, events: Events, prepared: Prepared) -> _Fitted:
        conditions = conditions_like(events, prepared, float(np.median([each.length_bp for each in self._designs])))
        self._identifier = self._identifier or make_identifier(
            self._model, self._designs, [conditions], **self._options
        )
        fit, untrained = self._identifier.fit(events, prepared), untrained_runs(self._model, {name: conditions})
        return fit, [*untrained, *disagreements(name, self._designs, fit.lattice, fit.rivals)]
