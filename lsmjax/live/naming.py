"""Which design each live event is, and the shares so far. This is the only part of a stream that needs JAX."""

from collections.abc import Mapping, Sequence

import numpy as np

from lsmjax.analysis.identification.identifier import Identifier, identify
from lsmjax.analysis.identification.run_conditions import broadened, conditions_like
from lsmjax.analysis.mixture.shares import Labelled, Mixture, estimate_mixture
from lsmjax.analysis.overview import Columns, call_columns
from lsmjax.analysis.variants.expected import trial_events
from lsmjax.barcode import Design
from lsmjax.events import Events
from lsmjax.live.runs import Run
from lsmjax.models.encoder.trained import Model
from lsmjax.progress import Progress, silent
from lsmjax.signal.curation import curate
from lsmjax.signal.preparation.prepare import Prepared, prepare


class Namer:
    def __init__(
        self,
        model: Model,
        designs: Sequence[Design],
        min_area_pc: float | None,
        tune: bool | None,
        seed: int,
        progress: Progress | None,
    ) -> None:
        self._model, self._designs, self._min_area_pc = model, designs, min_area_pc
        self._tune, self._seed, self._progress = tune, seed, progress or silent
        self._names = [design.name for design in designs]
        self.warnings: list[str] = []
        self._identifier: Identifier | None = None
        self._trial: Labelled | None = None
        # For each run, the sample last looked at and the kind of pore that it showed.
        self._kinds: dict[str, tuple[Events, object]] = {}
        self._probabilities = np.empty((0, len(designs)), np.float32)
        self._count = 0

    def columns(self, events: Events, prepared: Prepared, runs: Mapping[str, Run]) -> Columns:
        """The one place where live events become calls."""
        calls = self._identifier_for(runs).call(events, prepared, weigh=lambda name: runs[name].weigh)
        stop = self._count + int(prepared.ok.sum())
        if stop > len(self._probabilities):
            self._probabilities = np.resize(self._probabilities, (2 * stop, len(self._names)))
        self._probabilities[self._count : stop] = calls.probabilities[prepared.ok]
        self._count = stop
        return call_columns(calls, self._names)

    def mixture(self, first: int | None = None) -> Mixture:
        """The shares among the usable events so far, or the `first` of them."""
        # Another thread may ask: rows are filled before they are counted.
        count = self._count if first is None else first
        return estimate_mixture(self._probabilities[:count], self._names, trial=self._trial)

    def _identifier_for(self, runs: Mapping[str, Run]) -> Identifier:
        """Fitted again, as `analyze` would fit it, when the runs show a kind of pore that it was not fitted for."""
        before = {kind for _, kind in self._kinds.values()}
        for name, run in runs.items():
            if run.prepared is not None and (name not in self._kinds or self._kinds[name][0] is not run.sample):
                self._kinds[name] = (run.sample, broadened(conditions_like(run.sample, run.prepared)))
        if self._identifier is None or before != {kind for _, kind in self._kinds.values()}:
            sample = Events.concatenate([sample for sample, _ in self._kinds.values()])
            prepared = curate(prepare(sample), self._min_area_pc)
            identified = identify(
                self._model, self._designs, sample, prepared, tune=self._tune, seed=self._seed, progress=self._progress
            )
            self._identifier = identified.identifier
            self.warnings += [text for text in identified.warnings if text not in self.warnings]
            self._progress("Preparing the intervals", 0, 1)
            if identified.conditions:  # The intervals then allow for the same errors as those of `analyze`.
                trial = trial_events(identified, self._seed)
                self._trial = Labelled(trial.which, trial.probabilities)
            self._progress("Preparing the intervals", 1, 1)
        return self._identifier
