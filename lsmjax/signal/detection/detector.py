"""Find events in a stream of raw current."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsmjax.errors import InputError
from lsmjax.process.cache import compiled_loop
from lsmjax.signal.detection.acceptance import Acceptance
from lsmjax.signal.detection.clogs import find_clogs
from lsmjax.signal.detection.cutting import Cut, Cutter
from lsmjax.signal.detection.decimate import Decimator
from lsmjax.signal.detection.levels import PoreHistory
from lsmjax.signal.detection.outcome import Observations, Outcome, conclude
from lsmjax.signal.detection.saturation import Limits
from lsmjax.signal.events import Events, Samples
from lsmjax.signal.health.clipping import CLIPPED_SHARE, is_noisy
from lsmjax.signal.health.excerpts import Excerpts
from lsmjax.signal.health.interleaving import Interleaving
from lsmjax.signal.health.marks import Marks

# Larger blocks are taken in pieces, which then stay in the processor's cache.
_PIECE = 1 << 18
# A milliampere: no amplifier reports it, so it is damage, like NaN.
_LARGEST_PA = 1e9
# The share of an event's padding that may lie at the amplifier's limit.
_SATURATED_SHARE = 0.6
_FURTHEST_S = 0.02
_PATIENCE_S = 2.0


class Detector:
    """Takes one channel's samples in blocks of any size, and returns each event soon after it ends.

    Picoamperes are `raw * pa_per_count + offset_pa`, and the first sample is at `start_s`. Events come in pA, decimated
    to about 1 MHz if the stream is faster than 2 MHz and with any mains hum subtracted. They have these columns beside
    the usual ones: `start_s` and `end_s` (the edges), `baseline_pa`, `depth_pa` (the mean blockade) and `noise_pa` (of
    a mean over 8 µs). The first voltage with events is the run `run`, and later ones are `run#2`, `run#3` and so on.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        pa_per_count: float = 1.0,
        offset_pa: float = 0.0,
        *,
        source: str = "",
        channel: str = "",
        run: str = "run",
        start_s: float = 0.0,
    ) -> None:
        if not 0 < sample_rate_hz <= 1e10:
            raise InputError(f"{source or 'The stream'} has a rate of {sample_rate_hz:g} Hz. Correct --sample-rate.")
        self._raw_rate_hz, self._pa_per_count, self._offset_pa = sample_rate_hz, pa_per_count, offset_pa
        self._history, self._limits = PoreHistory(), Limits(_LARGEST_PA / abs(pa_per_count or 1))
        rate_hz = Decimator(sample_rate_hz).sample_rate_hz
        marks = Marks(sample_rate_hz), Marks(rate_hz)
        self._seen = Observations(source, channel, run, sample_rate_hz, Excerpts(rate_hz), Interleaving(), *marks)
        self._last_pa, self._noise_seen = np.float32(0), False
        self._restart(start_s)
        self._acceptance = Acceptance(max(_PATIENCE_S, 5 * self._cutter.longest_s))

    def _restart(self, start_s: float) -> None:
        self._start_s, self._pushed, self._decimated = start_s, 0, 0
        self._decimator = Decimator(self._raw_rate_hz)
        origin_s = start_s + self._decimator.delay_s
        self._cutter = Cutter(self._decimator.sample_rate_hz, origin_s, self._history, self._seen.hum)
        self._seen.pinned.restart(start_s)
        self._seen.damaged.restart(origin_s)
        self._seen.excerpts.restart(origin_s)

    @property
    def time_s(self) -> float:
        """The time of the next sample."""
        return self._start_s + self._pushed / self._raw_rate_hz

    @property
    def baseline_pa(self) -> float | None:
        """The open-pore current at the last event or change of level."""
        return None if self._history.level is None else self._history.level.current_pa

    @property
    def pore_state(self) -> str:
        """ "open", "clogged", "saturated", or "settling" while the baseline is being found."""
        level, pinned_s = self._history.level, self._seen.pinned.stretches_s
        if level is None or self._cutter.learning:
            return "settling"
        if pinned_s and pinned_s[-1][1] > self.time_s - 0.01 > pinned_s[-1][0] and self._is_noisy():
            return "saturated"
        return "clogged" if self._acceptance.is_clogged(level) or self._cutter.blocked else "open"

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.outcome().warnings

    def outcome(self) -> Outcome:
        """The channel's health so far, and which of the events that were returned have since proved to be flicker."""
        epochs = self._history.epochs
        limits_pa = [limit * self._pa_per_count + self._offset_pa for limit in self._limits.reached]
        return conclude(self._seen, epochs, find_clogs(epochs, self._acceptance), limits_pa if self._is_noisy() else [])

    def push(self, raw: ArrayLike) -> Events:
        """The events that are complete after these samples."""
        samples = np.asarray(raw)
        if samples.ndim != 1 or samples.dtype.kind not in "iuf":
            raise InputError(f"A block has shape {samples.shape} and type {samples.dtype}. Give one row of numbers.")
        cuts = []
        for part in _split(samples, _PIECE * self._decimator.factor):
            pieces = [self._decimate(piece) for piece in _split(part, _PIECE)]
            cuts += self._cut(self._to_pa(np.concatenate(pieces) if pieces[1:] else pieces[0]))
        return self._events(cuts)

    def flush(self, resume_s: float | None = None) -> Events:
        """The remaining events, at the end of the stream or before a gap in it. An unfinished event is left out.

        Samples may follow, from the time `resume_s`. No event spans the gap, and runs carry on across it.
        """
        events = self._events(self._cut(np.empty(0, np.float32), final=True))
        self._restart(self.time_s if resume_s is None else resume_s)
        return events

    def _decimate(self, raw: Samples) -> NDArray[np.float32]:
        """The filter would hide a limit or a second signal, so those are looked for first."""
        joined = self._decimator.join(raw)
        self._seen.interleaving.add(joined[-len(raw) :])
        self._seen.pinned.add(self._pushed + self._limits.pinned(joined[-len(raw) :]))
        self._pushed += len(raw)
        return self._decimator.filter(joined)

    def _is_noisy(self) -> bool:
        return self._noise_seen or not all(epoch.level.flat for epoch in self._history.epochs)

    def _to_pa(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        if _scale(samples, np.float32(self._pa_per_count), np.float32(self._offset_pa)):
            sound = np.abs(samples) < _LARGEST_PA
            self._seen.damaged.add(self._decimated + np.flatnonzero(~sound))
            self._seen.damaged.forget_before(self._decimated)
            last_sound = np.maximum.accumulate(np.where(sound, np.arange(1, len(samples) + 1), 0))
            samples = np.concatenate([[self._last_pa], samples])[last_sound]
        if len(samples):
            self._last_pa = samples[-1]
        self._decimated += len(samples)
        return samples

    def _cut(self, current_pa: NDArray[np.float32], final: bool = False) -> list[Cut]:
        self._seen.excerpts.add(current_pa)
        cuts = self._cutter.push(current_pa, final)
        if self._seen.interleaving.signals(final) > 1:
            cuts = []
        if self._seen.pinned.recent:
            for cut in cuts:
                cut.status = self._status(cut)
            self._seen.pinned.forget_before(self._cutter.oldest * self._decimator.factor)
        cuts = self._acceptance.take(cuts, self.time_s, final)
        self._seen.saturated += sum(cut.status == "saturated" for cut in cuts)
        self._seen.clipped += sum(cut.status == "clipped" for cut in cuts)
        return cuts

    def _status(self, cut: Cut) -> str:
        """With the open pore beyond a limit an event's depth is unknown. With the event beyond it, its shape is."""
        factor, delay = self._decimator.factor, round(self._decimator.delay_s * self._raw_rate_hz)
        first, start, end = (factor * position + delay for position in (cut.first, cut.start, cut.end))
        pinned = self._seen.pinned
        # Before decimation the noise is larger, so the same share at the limit moves the mean further.
        share = _SATURATED_SHARE / factor**0.5
        # If little more than its labels leaves the limit, the event's own strand may be taken for its padding.
        furthest = round(_FURTHEST_S * self._raw_rate_hz)
        spans = start - first, min(2 * (end - start), furthest), furthest // 4
        saturated = any(pinned.count(start - span, start) > share * span for span in spans)
        clipped = pinned.count(start, end) > max(CLIPPED_SHARE * (end - start), 2)
        saturated |= cut.epoch.level.flat and pinned.count(first, end + start - first) > 0
        if not (saturated or clipped):
            return "ok"
        self._noise_seen = self._noise_seen or is_noisy(cut.current_pa)
        if not self._noise_seen:
            return "ok"
        return "saturated" if saturated else "clipped"

    def _events(self, cuts: list[Cut]) -> Events:
        seen = self._seen
        rows = [(cut.first_s, cut.start_s, cut.end_s, cut.baseline_pa, cut.depth_pa, cut.noise_pa) for cut in cuts]
        names = ("cut_start_s", "start_s", "end_s", "baseline_pa", "depth_pa", "noise_pa")
        return Events.from_traces(
            [cut.current_pa for cut in cuts],
            self._decimator.sample_rate_hz,
            "pA",
            source=seen.source,
            channel=seen.channel,
            run=np.array([seen.run_name(cut.run) for cut in cuts], str),
            status=np.array([cut.status for cut in cuts], "U9"),
            index=np.array([cut.index for cut in cuts], np.int64),
            **dict(zip(names, np.array(rows, float).reshape(-1, len(names)).T.copy(), strict=True)),
        )


def _split(samples: Samples, size: int) -> list[Samples]:
    return [samples[position : position + size] for position in range(0, len(samples), size)]


@compiled_loop
def _scale(samples: NDArray[np.float32], pa_per_count: np.float32, offset_pa: np.float32) -> bool:
    """Turn counts into picoamperes in place, and say whether any is damaged."""
    damaged = False
    for position in range(len(samples)):
        samples[position] = samples[position] * pa_per_count + offset_pa
        damaged |= not abs(samples[position]) < np.float32(_LARGEST_PA)
    return damaged
