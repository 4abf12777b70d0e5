"""The loop of `lsmjax live`: take what is new, find events, put them on disk, call them, and know when to stop."""

import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from math import ceil, inf
from pathlib import Path
from threading import Event

import numpy as np

from lsmjax.api.detect import concluded
from lsmjax.errors import InputError
from lsmjax.formats.journal import Journal, read_journal
from lsmjax.formats.options import ReadOptions
from lsmjax.live.caller import Call, Caller
from lsmjax.live.channels import Channels, Key
from lsmjax.live.feeds import Feed
from lsmjax.signal.events import Events

BEHIND_S = 1.0
# Events that end within one turn share the fixed costs of calling and writing.
_TURN_S = 0.02
# Calls that take longer than this are left to finish while detection goes on.
_CALLING_S = 0.03
# When the source pauses this long, events stop waiting for their run to show its level.
_PAUSE_S = 2.0
# After a request to stop, what was already recorded is worked off for at most this long.
_DRAIN_S = 5.0
# While more than this waits for its calls, the feed is not read. That is a minute's worth at 400 a second.
_MOST_UNCALLED_SAMPLES = 1 << 25
# Calling takes many times the memory of the events themselves, so a queue is worked off in parts.
_JOB_SAMPLES = 1 << 20
_FEWEST_FOR_PRECISION = 30


@dataclass(frozen=True)
class Goal:
    """Stop at this many usable events, or when every share and occupancy is known to within `precision`."""

    events: int | None = None
    precision: float | None = None

    def check(self, has_designs: bool) -> None:
        if self.precision is not None and not 0 < self.precision < 0.5:
            raise InputError(f"--until-precision is {self.precision:g}. Give a half-width under 0.5, such as 0.02.")
        if self.precision is not None and not has_designs:
            raise InputError("--until-precision needs shares to estimate. Give --designs too.")


class Session:
    """Events are called on a second thread, so that they still reach the disk while a run is first fitted."""

    def __init__(self, feed: Feed, caller: Caller, out: Path, options: ReadOptions, goal: Goal, stop: Event) -> None:
        self.feed, self.caller, self.goal, self._stop = feed, caller, goal, stop
        self.channels, self.journal = Channels(options), Journal(out)
        self.reached = False
        self.last_samples_s = time.monotonic()
        self._worker = ThreadPoolExecutor(1)
        self._job: Future[list[Call]] | None = None
        self._job_time_s = 0.0
        self._uncalled: deque[tuple[Events, float]] = deque()  # each with the time at which it was found
        self._uncalled_samples = 0
        self._behind: list[str] = []
        self._left_out: list[str] = []
        self._reported_ok, self._next_check = 0, _FEWEST_FOR_PRECISION
        # For each source and channel, how many of its first events were reported.
        self._reported: dict[tuple[str, str], int] = {}

    @property
    def backlog_s(self) -> float:
        """How much has been recorded that has not been called."""
        return self.feed.backlog_s + (self.channels.time_s - self._job_time_s if self._job else 0)

    @property
    def warnings(self) -> list[str]:
        """Those that can be given while it runs. A detector's counts keep rising, so its own wait for the end."""
        return [*self.feed.warnings, *self._behind, *self._left_out, *self.caller.warnings]

    def run(self) -> Iterator[list[Call]]:
        """The calls of each turn, which may be none. Every event is on disk before its call is given."""
        with self._worker:
            self._worker.submit(self.caller.warm_up)
            yield from self._follow()
            self.channels.check_wanted()
            self.feed.close()
            yield self._collect(None)
            if not self.reached:
                self._keep(self.channels.flush())
            while not self.reached and (self._uncalled or self.caller.waiting):
                self._submit(paused=True)
                yield self._collect(None)
        if self.feed.backlog_s and not (self.reached or self.channels.stopped):
            self._left_out.append(
                f"Stopped about {self.feed.backlog_s:.2g} s behind the recording. That part was not analysed."
            )

    def events(self) -> Events:
        """Everything that was reported, channel by channel, as `detect` would have written it."""
        events = read_journal(self.journal.path) if self.journal.path else Events.concatenate([])
        if self.reached:
            origins = zip(events.columns["source"].tolist(), events.columns["channel"].tolist(), strict=True)
            events = events.select(events.columns["index"] < np.array([self._reported.get(key, 0) for key in origins]))
        outcomes = [detector.outcome() for detector in self.channels.detectors.values()]
        return concluded(replace(events, warnings=(*self.feed.warnings, *self._left_out)), outcomes)

    def _follow(self) -> Iterator[list[Call]]:
        deadline_s = inf
        while not (self.feed.finished or self.reached or self.channels.stopped):
            started_s = time.monotonic()
            if self._stop.is_set():
                deadline_s = min(deadline_s, started_s + _DRAIN_S)
            full = self._uncalled_samples > _MOST_UNCALLED_SAMPLES
            found = {} if full else self.channels.push(self.feed.poll())
            if not self.feed.grows_channels:
                self.channels.check_wanted()
            self._keep(found)
            if found or full:
                self.last_samples_s = started_s
            hurried = full or (bool(found) and self.feed.backlog_s > _TURN_S)
            yield self._collect(None if full else 0)
            # Small jobs are dear, so far behind the recording, a second's events are called together.
            gathering = not full and self.feed.backlog_s > BEHIND_S > self.channels.time_s - self._job_time_s
            if not (self._job or self.reached or gathering):
                self._submit(paused=started_s - self.last_samples_s > _PAUSE_S)
            yield self._collect(0 if hurried else _CALLING_S)
            self._watch_backlog()
            if deadline_s < inf and (not self.feed.backlog_s or time.monotonic() > deadline_s):
                break
            if not hurried:
                time.sleep(max(started_s + _TURN_S - time.monotonic(), 0))

    def _keep(self, found: dict[Key, Events]) -> None:
        for key, events in found.items():
            self.journal.add(key, events, self.feed.warnings)
            if len(events):
                self._uncalled.append((events, self.channels.time_s))
                self._uncalled_samples += len(events.current)

    def _submit(self, paused: bool) -> None:
        parts, left = [], self._uncalled_samples - _JOB_SAMPLES
        while self._uncalled and self._uncalled_samples > left:
            parts.append(self._uncalled.popleft())
            self._uncalled_samples -= len(parts[-1][0].current)
        self._job_time_s = parts[-1][1] if self._uncalled else self.channels.time_s
        now_s = inf if paused and not self._uncalled else self._job_time_s

        def call() -> list[Call]:
            for events, time_s in parts:
                self.caller.add(events, time_s)
            return self._within_goal(self.caller.calls(now_s))

        self._job = self._worker.submit(call)

    def _collect(self, timeout_s: float | None) -> list[Call]:
        if self._job is None or not wait([self._job], timeout_s).done:
            return []
        calls, self._job = self._job.result(), None
        self.journal.add_calls(calls)
        for call in calls:
            self._reported[call["source"], call["channel"]] = call["index"] + 1
        return calls

    def _within_goal(self, calls: list[Call]) -> list[Call]:
        """The calls up to the one that reaches the goal."""
        for position, call in enumerate(calls):
            self._reported_ok += call["status"] == "ok"
            if self._reported_ok == self.goal.events or self._precise_enough():
                self.reached = True
                return calls[: position + 1]
        return calls

    def _precise_enough(self) -> bool:
        if self.goal.precision is None or self._reported_ok < self._next_check:
            return False
        mixture = self.caller.mixture(self._reported_ok)
        assert mixture is not None
        widths = [share.high - share.low for share in mixture.shares.values()]
        # The sites of a design that may be absent would never be known.
        present = [sites for name, sites in mixture.sites.items() if mixture.shares[name].low > 0]
        widths += [site["high"] - site["low"] for sites in present for site in sites.values()]
        excess = max(widths) / (2 * self.goal.precision)
        # An interval narrows no faster than in proportion to the events.
        self._next_check = ceil(float(np.clip(excess, 1.03, 2)) * self._reported_ok)
        return excess <= 1

    def _watch_backlog(self) -> None:
        if self.backlog_s > BEHIND_S and not self._behind:
            self._behind.append(
                f"The analysis is over {BEHIND_S:g} s behind the recording. Nothing is dropped, but calls come late "
                "until it has caught up."
            )
