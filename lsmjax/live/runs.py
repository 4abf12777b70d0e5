"""What a live run has shown so far: its dsDNA level and its norms, from a sample of bounded size."""

import numpy as np

from lsmjax.signal.curation import RunNorms, curate, fit_norms
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import Prepared, prepare

FIRST_EVENTS = 32
# A slow run is called after this long, however few events it has.
LONGEST_WAIT_S = 10.0
_MOST_SAMPLED = 512


class Run:
    """Events wait here until they can be judged. The run is measured again at fixed counts, not at fixed times."""

    def __init__(self, min_area_pc: float | None) -> None:
        self._min_area_pc = min_area_pc
        self._waiting: list[Events] = []
        self._waiting_since_s = 0.0
        # Every `_stride`th event since the start, so that the level tends to that of the whole recording.
        self._sampled: list[Events] = []
        self._stride, self._judged, self._due = 1, 0, 0
        self.level_pa = np.nan
        self.measured_at = 0  # the count of events when `sample` was taken
        self.norms: RunNorms | None = None
        self.sample = Events.concatenate([])
        self.prepared: Prepared | None = None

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
        unmeasured = self.norms is None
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

    def _thinned(self) -> Events:
        sample = Events.concatenate(self._sampled)
        if len(sample) > _MOST_SAMPLED:
            sample, self._stride = sample.select(np.arange(0, len(sample), 2)), 2 * self._stride
        self._sampled = [sample]
        return sample

    def _measure(self, sample: Events) -> None:
        self._due = self._judged + max(self._judged // 2, 1)
        prepared = prepare(sample)
        curated = curate(prepared, self._min_area_pc)
        if curated.ok.any():
            self.level_pa, self.norms = float(prepared.level_pa[0]), fit_norms(prepared, self._min_area_pc)
            self.sample, self.prepared, self.measured_at = sample, curated, self._judged
