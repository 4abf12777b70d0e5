"""Decide which excursions are events. One that cannot be judged alone waits for those that follow it."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from lsmjax.signal.detection.cutting import Cut
from lsmjax.signal.detection.flicker import BLOCKADE, FEWEST, ROW, Blockades, is_clog, like_molecules
from lsmjax.signal.detection.levels import SAME_SHARE, Epoch, Level

# Blockades at a level with less current than before are judged this many at a time, until as many have passed.
_BATCH = 24
# The open pore is known by its latest events.
_REFERENCE = 256
_FEWEST_UPWARD, _MOST_UPWARD = 4, 256


@dataclass
class Skipped:
    """The flicker that was skipped during one epoch."""

    count: int
    start_s: float
    stop_s: float


@dataclass
class _Record:
    run: int | None = None
    admitted: bytearray = field(default_factory=bytearray)
    tried: bytearray = field(default_factory=bytearray)
    clogged: bool = False


class Acceptance:
    """Takes cuts in order, and gives them back in order, numbered and with their runs.

    A verdict rests on the cuts alone, and never on when they arrived, so the size of the blocks changes nothing.
    One test takes the cuts of at most `patience_s`.
    """

    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._records: defaultdict[Level, _Record] = defaultdict(_Record)
        self._unvoted: list[Cut] = []
        self._pending: list[Cut] = []
        self._done: list[Cut] = []
        self._epoch: Epoch | None = None
        self._open_pore: Blockades | None = None
        self._last_s, self._count, self._runs, self._last_run = 0.0, 0, 0, 0
        self.skipped: dict[Epoch, Skipped] = {}

    def events(self) -> dict[Level, tuple[int, Blockades]]:
        """For each level that gave events, its run and a row for each."""
        return {level: (own.run, _table(own.admitted)) for level, own in self._records.items() if own.run is not None}

    def is_clogged(self, level: Level) -> bool:
        record = self._records.get(level)
        return record.clogged if record and record.tried else level.noisy

    def take(self, cuts: list[Cut], now_s: float, final: bool = False) -> list[Cut]:
        for cut in cuts:
            if cut.accepted and not self._unvoted:
                self._try(cut)
            else:
                self._await_vote(cut)
        if final:
            self._close_vote(self._upward_alone())
        if self._pending and (final or now_s > self._pending[0].start_s + 2 * self._patience_s):
            self._judge()
        done, self._done = self._done, []
        return done

    def _await_vote(self, cut: Cut) -> None:
        """Hold excursions that raise the current, until such events turn out to be the rule or the exception."""
        if self._unvoted and cut.epoch.level is not self._unvoted[0].epoch.level:
            self._close_vote(self._upward_alone())
        self._unvoted.append(cut)
        refused = [held for held in self._unvoted if not held.accepted]
        if refused and cut.accepted and cut.sign == refused[0].sign:
            self._close_vote(True)
        elif 2 * len(refused) <= len(self._unvoted) or len(self._unvoted) > _MOST_UPWARD:
            self._close_vote(self._upward_alone())

    def _upward_alone(self) -> bool:
        """Too few to win the vote, but alike, and all that the level has shown."""
        depths_pa = [cut.depth_pa for cut in self._unvoted if not cut.accepted]
        if len(depths_pa) < max(_FEWEST_UPWARD, len(self._unvoted)) or max(depths_pa) > 3 * min(depths_pa):
            return False
        return not self._unvoted[0].after_blockades

    def _close_vote(self, upward: bool) -> None:
        held, self._unvoted = self._unvoted, []
        for cut in held:
            if upward or cut.accepted:
                self._try(cut)

    def _try(self, cut: Cut) -> None:
        if self._pending and (
            cut.epoch is not self._epoch or cut.start_s > self._pending[0].start_s + self._patience_s
        ):
            self._judge()
        if cut.epoch is not self._epoch:
            self._epoch, self._last_s, self._open_pore = cut.epoch, cut.epoch.start_s, self._find_open_pore(cut.epoch)
        cut.wait_s, self._last_s = cut.start_s - self._last_s, cut.start_s
        suspect = self._open_pore is not None or cut.noisy or self._pending
        if suspect and len(self._records[cut.epoch.level].admitted) < _BATCH * ROW.size:
            self._pending.append(cut)
            if len(self._pending) == _BATCH:
                self._judge()
        else:
            self._admit(cut)

    def _find_open_pore(self, epoch: Epoch) -> Blockades | None:
        others = (own for level, own in self._records.items() if level is not epoch.level)
        return nearest_above(epoch.current_pa, [_table(own.admitted[-_REFERENCE * ROW.size :]) for own in others])

    def _judge(self) -> None:
        cuts, self._pending = self._pending, []
        if not cuts:
            return
        record = self._records[cuts[0].epoch.level]
        record.tried = (record.tried + b"".join(map(_row, cuts)))[-2 * _BATCH * ROW.size :]
        tried = _table(record.tried)
        record.clogged = not like_molecules(tried) if self._open_pore is None else is_clog(tried, self._open_pore)
        if record.clogged:
            skipped = self.skipped.setdefault(cuts[0].epoch, Skipped(0, cuts[0].start_s - cuts[0].wait_s, 0.0))
            skipped.count, skipped.stop_s = skipped.count + len(cuts), cuts[-1].end_s
        else:
            for cut in cuts:
                self._admit(cut)

    def _admit(self, cut: Cut) -> None:
        cut.index, self._count = self._count, self._count + 1
        # An amplifier's limit is no voltage, so it starts no run.
        if cut.status != "saturated":
            record = self._records[cut.epoch.level]
            if record.run is None:
                record.run, self._runs = self._runs, self._runs + 1
            record.admitted += _row(cut)
            self._last_run = record.run
        cut.run = self._last_run
        self._done.append(cut)


def nearest_above(current_pa: float, levels: list[Blockades]) -> Blockades | None:
    """The events of the nearest level that has clearly more current, of the same sign, and enough events to go by."""
    above = {}
    for events in levels:
        if len(events) >= FEWEST and (level_pa := float(np.median(events["baseline_pa"]))):
            # A level near zero had its open-pore current subtracted, so nothing lies below it.
            far_from_zero = abs(level_pa) > 20 * np.median(events["noise_pa"])
            if far_from_zero and 0 < current_pa / level_pa < 1 - SAME_SHARE:
                above[abs(level_pa)] = events
    return above[min(above)] if above else None


def _row(cut: Cut) -> bytes:
    figures = cut.wait_s, cut.end_s - cut.start_s, cut.sign * cut.depth_pa, cut.baseline_pa, cut.noise_pa
    return ROW.pack(cut.start_s, cut.index, *figures, cut.epoch.number, cut.flat)


def _table(rows: bytearray) -> Blockades:
    return np.frombuffer(bytes(rows), BLOCKADE)
