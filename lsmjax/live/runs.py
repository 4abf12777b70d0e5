"""What a live run has shown so far, from a sample of bounded size: its level, its norms, its fit and its health."""

from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsmjax.analysis.identification.identifier import Fits, RunFit
from lsmjax.analysis.measurement import Measurement
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.reliability import Uncounted
from lsmjax.models.cores import on_one_core
from lsmjax.process.progress import silent
from lsmjax.signal.events import Events

FIRST_EVENTS = 32
# A slow run is called after this long, however few events it has.
LONGEST_WAIT_S = 10.0
_MOST_SAMPLED = 512
# A run is fitted again, in the background, when it has doubled. Once a fit has seen this many events, later ones gain
# little, so they wait until the run has grown fivefold.
_ENOUGH_EVENTS = 500
# The new fit takes over at the first measurement of the run that is this many events later. Were it to take over when
# it is ready, the same samples would not always give the same calls.
_FITTING_EVENTS = 50
_BACKGROUND = ThreadPoolExecutor(1)


class Fitted(NamedTuple):
    fits: Fits
    uncounted: Mapping[str, Uncounted]
    warnings: list[str]


class Run:
    """Events wait here until they can be judged. The run is measured again at fixed counts, not at fixed times."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._waiting: list[Events] = []
        self._waiting_since_s = 0.0
        # Every `_stride`th event since the start, so that the level tends to that of the whole recording.
        self._sampled: list[Events] = []
        self._stride, self._judged, self._due = 1, 0, 0
        self.sample: Measurement | None = None  # the latest that had usable events
        self.fitted = Fitted({}, {}, [])
        self._coming: Future[Fitted] | None = None
        self._fitted_at = 0  # the count of events when the latest fit began

    @property
    def waiting(self) -> int:
        return sum(map(len, self._waiting))

    def add(self, events: Events, now_s: float) -> None:
        if not self._waiting:
            self._waiting_since_s = now_s
        self._waiting.append(events)

    def take(self, now_s: float) -> Events | None:
        """The waiting events that the run's present level and norms are to judge."""
        count = self.waiting
        unmeasured = self.sample is None
        if not count or (unmeasured and count < FIRST_EVENTS and now_s - self._waiting_since_s < LONGEST_WAIT_S):
            return None
        if not unmeasured and self._judged >= self._due:
            self._measure(self._thinned())
        waiting = Events.concatenate(self._waiting)
        room = FIRST_EVENTS if unmeasured else self._due - self._judged
        events = waiting if count <= room else waiting.select(np.arange(room))
        self._waiting = [] if count <= room else [waiting.select(np.arange(room, count))]
        if (sampled := (self._judged + np.arange(len(events))) % self._stride == 0).any():
            self._sampled.append(events.select(sampled))
        self._judged += len(events)
        if unmeasured:
            self._measure(self._thinned())
        return events

    def fit_for(self, measured: Measurement, name: str) -> RunFit:
        """Until the run has a sample, the events at hand are fitted."""
        return self.fitted.fits.get(name) or self._pipeline.fit(measured)[0][name]

    def _thinned(self) -> Events:
        sample = Events.concatenate(self._sampled)
        if len(sample) > _MOST_SAMPLED:
            sample, self._stride = sample.select(np.arange(0, len(sample), 2)), 2 * self._stride
        self._sampled = [sample]
        return sample

    def _measure(self, sample: Events) -> None:
        self._due = self._judged + max(self._judged // 2, 1)
        measured = replace(self._pipeline.measure(sample), progress=silent)
        if self.sample is None:
            # That is a small sample, so the very next one is fitted too.
            self.fitted, self._fitted_at = self._fit(measured), self._judged // 2 + 1
        elif measured.runs:
            self._refit(measured)
        self.sample = measured if measured.runs else self.sample

    def _refit(self, measured: Measurement) -> None:
        if self._coming and self._judged >= self._fitted_at + _FITTING_EVENTS:
            self.fitted, self._coming = self._coming.result(), None
        if not self._coming and self._judged >= (2 if self._fitted_at < _ENOUGH_EVENTS else 5) * self._fitted_at:
            self._coming, self._fitted_at = _BACKGROUND.submit(on_one_core()(self._fit), measured), self._judged

    def _fit(self, measured: Measurement) -> Fitted:
        fits = self._pipeline.fit(measured)[0] if self._pipeline.designs else {}
        reliability, warnings = self._pipeline.judge(measured, fits)
        return Fitted(fits, reliability.uncounted, warnings)
