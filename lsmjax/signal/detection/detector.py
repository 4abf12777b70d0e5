"""Find events in a stream of raw current."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsmjax.errors import InputError
from lsmjax.events import Events
from lsmjax.signal.detection.cutting import Cut, Cutter
from lsmjax.signal.detection.decimate import Decimator
from lsmjax.signal.detection.resting_levels import PoreHistory

# Larger blocks are taken in pieces, which then stay in the processor's cache.
_PIECE = 1 << 18
# A milliampere: no amplifier reports it, so it is damage, like NaN.
_LARGEST_PA = 1e9


class Detector:
    """Takes one channel's samples in blocks of any size, and returns each event soon after it ends.

    Picoamperes are `raw * pa_per_count + offset_pa`, and the first sample is at `start_s`. Events come in pA, decimated
    to about 1 MHz if the stream is faster than 2 MHz, with these columns beside the usual ones: `start_s` and `end_s`
    (the edges), `baseline_pa`, `depth_pa` (the mean blockade) and `noise_pa` (of a mean over 8 µs). The first voltage
    with events is the run `run`, and later ones are `run#2`, `run#3` and so on.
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
        self._source, self._channel, self._run = source, channel, run
        self._history = PoreHistory()
        self._count = self._damaged = self._clog_flickers = 0
        self._last_pa = np.float32(0)
        self._restart(start_s)

    def _restart(self, start_s: float) -> None:
        self._start_s, self._pushed = start_s, 0
        self._decimator = Decimator(self._raw_rate_hz)
        self._cutter = Cutter(self._decimator.sample_rate_hz, self._history)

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
        """ "open", "clogged", or "settling" while the baseline is being found."""
        level = self._history.level
        if level is None or self._cutter.learning:
            return "settling"
        return "clogged" if level.clogged or self._cutter.blocked else "open"

    @property
    def warnings(self) -> tuple[str, ...]:
        where = f"{self._source or 'The stream'}" + (f", channel {self._channel}" if self._channel else "")
        flickers = self._clog_flickers + self._cutter.clog_flickers
        texts = []
        if self._damaged:
            lost_s = self._damaged / self._decimator.sample_rate_hz
            texts.append(f"{where}: {lost_s:.3g} s of samples are not numbers or are absurdly large, and were bridged.")
        if flickers:
            texts.append(
                f"{where}: {flickers} blockades were skipped while the pore was clogged (less current, more noise). "
                "To analyse such a stretch all the same, select it with --start and --stop."
            )
        return tuple(texts)

    def push(self, raw: ArrayLike) -> Events:
        """The events that are complete after these samples."""
        samples = np.asarray(raw)
        if samples.ndim != 1 or samples.dtype.kind not in "iuf":
            raise InputError(f"A block has shape {samples.shape} and type {samples.dtype}. Give one row of numbers.")
        cuts = []
        for position in range(0, len(samples), _PIECE):
            cuts += self._cutter.push(self._to_pa(self._decimator.push(samples[position : position + _PIECE])))
        self._pushed += len(samples)
        return self._events(cuts)

    def flush(self, resume_s: float | None = None) -> Events:
        """The remaining events, at the end of the stream or before a gap in it. An unfinished event is left out.

        Samples may follow, from the time `resume_s`. No event spans the gap, and runs carry on across it.
        """
        events = self._events(self._cutter.push(np.empty(0, np.float32), final=True))
        self._clog_flickers += self._cutter.clog_flickers
        self._restart(self.time_s if resume_s is None else resume_s)
        return events

    def _to_pa(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        if not len(samples):
            return samples
        with np.errstate(over="ignore", invalid="ignore"):
            samples *= np.float32(self._pa_per_count)
            samples += np.float32(self._offset_pa)
        if not -_LARGEST_PA < samples.min() <= samples.max() < _LARGEST_PA:
            sound = np.abs(samples) < _LARGEST_PA
            self._damaged += int((~sound).sum())
            last_sound = np.maximum.accumulate(np.where(sound, np.arange(1, len(samples) + 1), 0))
            samples = np.concatenate([[self._last_pa], samples])[last_sound]
        self._last_pa = samples[-1]
        return samples

    def _events(self, cuts: list[Cut]) -> Events:
        rate_hz = self._decimator.sample_rate_hz

        def column(name: str) -> NDArray[np.float64]:
            return np.array([getattr(cut, name) for cut in cuts], float)

        origin_s = self._start_s + self._decimator.delay_s
        columns: dict[str, Any] = {
            "source": self._source,
            "channel": self._channel,
            "run": np.array([f"{self._run}#{cut.run + 1}" if cut.run else self._run for cut in cuts], str),
            "status": np.array([cut.status for cut in cuts], "U9"),
            "index": self._count + np.arange(len(cuts)),
            "cut_start_s": origin_s + column("first") / rate_hz,
            "start_s": origin_s + column("start") / rate_hz,
            "end_s": origin_s + column("end") / rate_hz,
            **{name: column(name) for name in ("baseline_pa", "depth_pa", "noise_pa")},
        }
        self._count += len(cuts)
        return Events.from_traces([cut.current_pa for cut in cuts], rate_hz, **columns)
