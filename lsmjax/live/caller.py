"""From events to calls, a few at a time, by the pipeline that `analyze` runs on all of them at once."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from lsmjax.analysis.mixture.shares import Mixture
from lsmjax.analysis.overview import call_columns, measured_columns
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.settings import Settings
from lsmjax.formats.analysis.results import COLUMNS, strict
from lsmjax.live.runs import Run
from lsmjax.live.tally import Tally
from lsmjax.models.cores import on_one_core
from lsmjax.process.progress import silent
from lsmjax.signal.events import Events

# A row of events.csv, with None for what is not known.
Call = dict[str, Any]
_KEYS = (*COLUMNS, "labels", "length_bp", "fold_position")


class Caller:
    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline, self.events, self.ok = pipeline, 0, 0
        self._runs: dict[str, Run] = {}
        self._tally = Tally(len(pipeline.designs))
        pipeline.measure(_made_up())  # loads the compiled loops before the first event needs them

    @property
    def waiting(self) -> int:
        """Events whose run has not shown its level yet."""
        return sum(run.waiting for run in list(self._runs.values()) if run.sample is None)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for run in list(self._runs.values()) for text in run.fitted.warnings))

    def warm_up(self) -> None:
        """Get the tracer, the lattice and the fit ready, which takes seconds the first time after installing."""
        if self.pipeline.designs:
            trial = replace(self.pipeline, designs=self.pipeline.designs[:1], settings=Settings(), progress=silent)
            trial.identify(trial.measure(_made_up()))

    @on_one_core()
    def mixture(self, first: int | None = None) -> Mixture | None:
        """The shares among the usable events so far, or the `first` of them. None without designs."""
        if not self.pipeline.designs:
            return None
        fitted = [run.fitted for run in list(self._runs.values())]
        fits = {name: fit for each in fitted for name, fit in each.fits.items()}
        uncounted = {name: counts for each in fitted for name, counts in each.uncounted.items()}
        return self.pipeline.shares(*self._tally.calls(first), fits, uncounted)

    def add(self, events: Events, now_s: float) -> None:
        names = events.columns["run"]
        for name in dict.fromkeys(names.tolist()):
            if name not in self._runs:
                self._runs[name] = Run(self.pipeline)
            self._runs[name].add(events if (names == name).all() else events.select(names == name), now_s)

    def calls(self, now_s: float = inf) -> list[Call]:
        """Call every event that can be. With no time given, those of runs that are still short of events too."""
        calls = []
        while parts := [events for run in self._runs.values() if (events := run.take(now_s)) is not None]:
            calls += self._call(Events.concatenate(parts))
        self.pipeline.progress("", 0, 0)  # Nothing is under way any more.
        return calls

    def _call(self, events: Events) -> list[Call]:
        designs, samples = self.pipeline.designs, {name: run.sample for name, run in self._runs.items() if run.sample}
        measured = replace(self.pipeline.measure(events, samples), progress=silent)
        columns, ok = measured_columns(events, measured.prepared), np.flatnonzero(measured.prepared.ok)
        if designs and len(ok):
            fits = {name: self._runs[name].fit_for(measured, name) for name in measured.runs}
            calls = self.pipeline.call(measured, fits).calls
            self._tally.add(calls.select(ok), measured.prepared.run[ok])
            columns |= call_columns(calls, [design.name for design in designs], designs)
        self.events += len(events)
        self.ok += len(ok)
        return [
            dict.fromkeys(_KEYS) | {name: value for name, value in zip(columns, row, strict=True) if value != ""}
            for row in zip(*map(strict, columns.values()), strict=True)
        ]


def _made_up() -> Events:
    """One event with one label."""
    return Events.from_traces([np.repeat([1e4, 9500, 9000, 9500, 1e4], [100, 200, 20, 400, 100])], 1e6)
