"""Cut events out of one unbroken stretch of current, as it arrives."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from lsmjax.signal.detection import scan
from lsmjax.signal.detection.baseline import find_baseline
from lsmjax.signal.detection.buffer import Buffer
from lsmjax.signal.detection.flicker import is_flat
from lsmjax.signal.detection.hum import HumRemover
from lsmjax.signal.detection.levels import Epoch, PoreHistory

TICK_S = 8e-6
# A blockade that lasts longer is a clog or a new voltage. Slow recordings get at least the number of ticks beside it.
LONGEST_EVENT_S, _LONGEST_TICKS = 0.1, 2000
_LEARNING_S, _LEARNING_TICKS = 0.04, 1024
_FEWEST_TICKS = 16
_PADDING_SHARE, _PADDING_S, _PADDING_SAMPLES = 0.25, 120e-6, 24
# Anything shallower, in units of a tick's noise, is the baseline's own wander.
_SHALLOWEST_SD = 2.5
# A neighbour limits an event's padding only if it is this deep in comparison.
_NEIGHBOUR_SHARE = 0.25


@dataclass(slots=True)
class Cut:
    """An excursion. Positions count samples of the stretch; `first` and `last` include the padding."""

    start: int
    end: int
    first: int
    last: int
    start_s: float
    end_s: float
    sign: int
    depth_pa: float
    baseline_pa: float
    noise_pa: float
    flat: bool
    # Its level as it was then: whether that took it for an event, was noisy like a clog, and had had other events.
    epoch: Epoch
    accepted: bool
    noisy: bool
    after_blockades: bool
    # What later stages fill in.
    current_pa: NDArray[np.float32] = field(init=False)
    first_s: float = 0.0
    status: str = "ok"
    wait_s: float = 0.0
    run: int = 0
    index: int = 0


class Cutter:
    """Every decision falls at a position that the current alone fixes, so the size of the blocks changes nothing."""

    def __init__(
        self, sample_rate_hz: float, origin_s: float, history: PoreHistory, hum: list[tuple[float, float]]
    ) -> None:
        self._rate_hz, self._origin_s = sample_rate_hz, origin_s
        self._history = history
        self._tick = max(1, round(TICK_S * sample_rate_hz))
        self._tick_rate_hz = sample_rate_hz / self._tick
        self._longest = max(round(LONGEST_EVENT_S * self._tick_rate_hz), _LONGEST_TICKS)
        self._learning = max(round(_LEARNING_S * self._tick_rate_hz), _LEARNING_TICKS)
        self._samples, self._ticks = Buffer(), Buffer()
        self._hum = HumRemover(sample_rate_hz, hum)
        self._states: NDArray[np.void] | None = None
        self._epoch: Epoch | None = None
        # The tick from which the baseline is to be found afresh, if any, and where that was last done.
        self._learn_at: int | None = 0
        self._learned_at = -self._learning
        self._open_since = 0
        self._neighbour = (0, 0.0)
        self._waiting: list[Cut] = []

    @property
    def longest_s(self) -> float:
        return self._longest / self._tick_rate_hz

    @property
    def oldest(self) -> int:
        """No later cut starts before this sample."""
        return self._samples.start

    @property
    def blocked(self) -> bool:
        """Whether the current has been away from its baseline for longer than molecules usually take."""
        state = None if self._states is None else self._states[0]
        return state is not None and bool(state["sign"]) and state["position"] - state["start"] > self._longest // 4

    @property
    def learning(self) -> bool:
        return self._learn_at is not None

    def push(self, current_pa: NDArray[np.float32], final: bool = False) -> list[Cut]:
        """The events that this block completes. After the `final` block, all the rest."""
        self._samples.append(current_pa)
        ready = self._hum.clean(self._samples, final)
        fresh = self._samples.between(self._ticks.stop * self._tick, ready // self._tick * self._tick)
        self._ticks.append(scan.tick_means(fresh, self._tick))
        done: list[Cut] = []
        while self._advance(final, done):
            pass
        if final:
            self._release(done)
        if self._learn_at is None:
            self._note_epoch(self._ticks.stop)
        self._forget()
        return done

    def _time_s(self, sample: int) -> float:
        return self._origin_s + sample / self._rate_hz

    def _advance(self, final: bool, done: list[Cut]) -> bool:
        if self._learn_at is not None:
            return self._learn(self._learn_at, final)
        assert self._states is not None
        state = self._states[0]
        # An event waits until its padding has passed, and with it any neighbour that starts there.
        due = self._waiting[0].last // self._tick + _FEWEST_TICKS if self._waiting else None
        stop = self._ticks.stop if due is None else min(due, self._ticks.stop)
        # Noise that was measured with hum in it would hide events for long after the hum has gone.
        onset = -(-self._hum.onsets[0] // self._tick) if self._hum.onsets else None
        if onset is not None and onset < stop:
            stop = onset
        origin = self._ticks.start
        outcome = scan.scan(self._ticks.between(origin, stop), origin, stop, self._states)
        if outcome == scan.ENDED:
            self._excursion(state)
        elif outcome != scan.EXHAUSTED:
            self._release(done)
            self._relearn(int(state["start" if outcome == scan.TOO_LONG else "position"]))
        elif onset == stop < self._ticks.stop:
            self._release(done)
            state["sign"] = 0
            self._relearn(self._hum.onsets.pop(0) // self._tick + 1)
        elif due is not None and due <= self._ticks.stop:
            self._release(done, 1)
        elif final and state["sign"] and state["position"] - state["start"] > self._learning // 4:
            # The recording ends on another level, which may hold events of its own.
            self._release(done)
            state["limit"] = self._longest
            self._relearn(int(state["start"]))
        else:
            return False
        return True

    def _relearn(self, tick: int) -> None:
        self._learn_at = max(tick, self._learned_at + self._learning // 8)
        assert self._states is not None and self._epoch is not None
        state = self._states[0]
        self._note_level(self._epoch, float(state["baseline_pa"]), float(state["variance"][0]) ** 0.5)
        self._note_epoch(self._learn_at)

    def _note_epoch(self, tick: int) -> None:
        assert self._states is not None and self._epoch is not None
        self._epoch.stop_s = self._time_s(tick * self._tick)
        self._epoch.wander_pa = float(self._states["variance"][0, -1]) ** 0.5

    @staticmethod
    def _note_level(epoch: Epoch, baseline_pa: float, noise_pa: float) -> None:
        epoch.last_pa = epoch.level.current_pa = baseline_pa
        epoch.level.noise_pa = noise_pa

    def _learn(self, tick: int, final: bool) -> bool:
        available = self._ticks.stop - tick
        if available < (_FEWEST_TICKS if final else self._learning):
            return False
        ticks = self._ticks.between(tick, tick + self._learning)
        last = self._history.level
        # Events that lead away from zero are known only by vote, which holds while the current keeps its sign.
        voted = last is not None and last.direction * last.current_pa > 0 and ticks[-1] * last.current_pa > 0
        baseline = find_baseline(ticks, last.direction if last and voted else 0)
        self._learn_at = None
        if self._states is not None:
            state = self._states[0]
            unmoved = abs(baseline.current_pa - state["baseline_pa"]) < 2 * baseline.noise_pa
            if state["sign"] and state["limit"] < self._longest and unmoved:
                # The current will come back, so this is an excursion after all.
                state["limit"] = self._longest
                return True
        self._learned_at = tick
        self._hum.onsets[:] = [onset for onset in self._hum.onsets if onset > tick * self._tick]
        self._epoch = self._history.settle(baseline, self._time_s(tick * self._tick))
        level = self._epoch.level
        self._states = scan.start_scan(baseline, tick + baseline.first, self._tick_rate_hz, self._longest)
        self._states["expected"], self._states["usual_pa"] = level.direction, level.usual_depth_pa
        self._open_since = (tick + baseline.first) * self._tick
        return True

    def _excursion(self, state: scan.State) -> None:
        sign, baseline_pa = int(state["last_sign"]), float(state["baseline_pa"])
        noise_pa = float(state["variance"][0]) ** 0.5
        first = max((int(state["start"]) - 1) * self._tick, self._open_since)
        current_pa = self._samples.between(first, (int(state["end"]) + 1) * self._tick)
        start, end, depth_pa = scan.find_edges(current_pa, baseline_pa, sign, self._tick)
        if depth_pa < _SHALLOWEST_SD * noise_pa or end <= start:
            return
        flat = is_flat(current_pa[start:end], depth_pa, noise_pa, self._tick)
        start, end = first + start, first + end
        for cut in self._waiting:
            self._make_room(cut, start, depth_pa)
        padding = round(max(_PADDING_SHARE * (end - start), _PADDING_S * self._rate_hz, _PADDING_SAMPLES))
        first = max(start - padding, self._open_since)
        neighbour_end, neighbour_pa = self._neighbour
        if neighbour_pa > _NEIGHBOUR_SHARE * depth_pa:
            first = max(first, min(neighbour_end + self._clearance(start - neighbour_end), start))
        self._neighbour = (end, depth_pa)

        assert self._epoch is not None
        level = self._epoch.level
        self._note_level(self._epoch, baseline_pa, noise_pa)
        accepted = level.accepts(sign, depth_pa, (end - start) / self._rate_hz)
        if accepted or level.may_yet_accept(depth_pa):
            place = start, end, first, end + padding, self._time_s(start), self._time_s(end)
            context = self._epoch, accepted, level.noisy, bool(level.depths_pa)
            self._waiting.append(Cut(*place, sign, depth_pa, baseline_pa, noise_pa, flat, *context))
        if accepted:
            level.depths_pa.append(depth_pa)
        state["expected"], state["usual_pa"] = level.direction, level.usual_depth_pa

    def _clearance(self, gap: int) -> int:
        return min(2 * self._tick, gap // 4)

    def _make_room(self, cut: Cut, neighbour_start: int, neighbour_pa: float) -> None:
        if neighbour_pa > _NEIGHBOUR_SHARE * cut.depth_pa:
            cut.last = min(cut.last, max(neighbour_start - self._clearance(neighbour_start - cut.end), cut.end))

    def _release(self, done: list[Cut], count: int | None = None) -> None:
        for cut in self._waiting[:count]:
            assert self._states is not None
            state = self._states[0]
            if state["sign"]:
                self._make_room(
                    cut, int(state["start"]) * self._tick, state["total_pa"] / (state["end"] - state["start"])
                )
            cut.current_pa, cut.first_s = self._samples.between(cut.first, cut.last).copy(), self._time_s(cut.first)
            done.append(cut)
        del self._waiting[:count]

    def _forget(self) -> None:
        needed = [cut.first // self._tick for cut in self._waiting]
        if self._learn_at is not None:
            needed.append(self._learn_at)
        if self._states is not None:
            state = self._states[0]
            needed.append(int(state["start" if state["sign"] else "position"]))
        tick = min(needed) - scan.LOOKBACK - round(_PADDING_SHARE * self._longest) - _FEWEST_TICKS
        self._ticks.forget_before(tick)
        self._samples.forget_before(tick * self._tick)
