"""From events to calls, a few at a time, by the stages that `analyze` runs on all of them at once."""

from collections.abc import Sequence
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from lsmjax.analysis.mixture.shares import Mixture
from lsmjax.analysis.overview import measured_columns
from lsmjax.errors import InputError
from lsmjax.formats.analysis.results import COLUMNS, strict
from lsmjax.live.naming import Namer
from lsmjax.live.runs import Run
from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.molecules.barcode import Design
from lsmjax.process.progress import Progress
from lsmjax.signal.curation import curate
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import prepare

# A row of events.csv, with None for what is not known.
Call = dict[str, Any]


class Caller:
    def __init__(
        self,
        designs: Sequence[Design] = (),
        model: str | Path | Model | None = None,
        *,
        min_area_pc: float | None = None,
        linear_only: bool = False,
        tune: bool | None = None,
        seed: int = 0,
        progress: Progress | None = None,
    ) -> None:
        self.model = load_model(model)
        self._min_area_pc, self._linear_only = min_area_pc, linear_only
        self.events = self.ok = 0
        self._runs: dict[str, Run] = {}
        # Refuses a bad cut now, and loads the compiled loops before the first event needs them.
        curate(prepare(_made_up()), min_area_pc)
        if tune and (sited := [design.name for design in designs if design.sites]):
            raise InputError(f"Design {sited[0]!r} has sites, to which the encoder cannot be tuned. Leave out --tune.")
        self._namer = Namer(self.model, designs, tune, seed, progress) if designs else None

    @property
    def waiting(self) -> int:
        """Events whose run has not shown its level yet."""
        return sum(run.waiting for run in list(self._runs.values()) if run.norms is None)

    @property
    def warnings(self) -> list[str]:
        return self._namer.warnings if self._namer else []

    def warm_up(self) -> None:
        """Get the decoder ready, which takes seconds the first time after installing."""
        if self._namer:
            self._namer.warm_up(_made_up(), curate(prepare(_made_up())))

    def mixture(self, first: int | None = None) -> Mixture | None:
        """The shares among the usable events so far, or the `first` of them. None without designs."""
        return self._namer.mixture(first) if self._namer else None

    def add(self, events: Events, now_s: float) -> None:
        names = events.columns["run"]
        for name in dict.fromkeys(names.tolist()):
            if name not in self._runs:
                self._runs[name] = Run(self._min_area_pc)
            self._runs[name].add(events if (names == name).all() else events.select(names == name), now_s)

    def calls(self, now_s: float = inf) -> list[Call]:
        """Call every event that can be. With no time given, those of runs that are still short of events too."""
        calls = []
        while parts := [events for run in self._runs.values() if (events := run.take(now_s)) is not None]:
            calls += self._call(Events.concatenate(parts))
        return calls

    def _call(self, events: Events) -> list[Call]:
        norms = {name: run.norms for name, run in self._runs.items() if run.norms is not None}
        prepared = prepare(events, {name: self._runs[name].level_pa for name in norms})
        prepared = curate(prepared, self._min_area_pc, self._linear_only, norms)
        columns = measured_columns(events, prepared)
        if self._namer and prepared.ok.any():
            columns |= self._namer.columns(events, prepared, self._runs)
        self.events += len(events)
        self.ok += int(prepared.ok.sum())
        return [
            dict.fromkeys(COLUMNS) | {name: value for name, value in zip(columns, row, strict=True) if value != ""}
            for row in zip(*map(strict, columns.values()), strict=True)
        ]


def _made_up() -> Events:
    """One event with one label."""
    return Events.from_traces([np.repeat([1e4, 9500, 9000, 9500, 1e4], [100, 200, 20, 400, 100])], 1e6)
