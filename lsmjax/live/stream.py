"""Blocks of samples in, calls out: the live analysis for acquisition software."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from lsmjax.analysis.mixture.shares import Mixture
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.settings import Settings
from lsmjax.api.detect import run_name
from lsmjax.api.given.inputs import Designs, given_designs
from lsmjax.errors import InputError
from lsmjax.live.caller import Call, Caller
from lsmjax.live.feeds import MAX_CHANNELS
from lsmjax.models.encoder.trained import Model
from lsmjax.models.networks import Networks
from lsmjax.process.keywords import naming_keywords
from lsmjax.signal.detection.detector import Detector
from lsmjax.signal.gating import Gates


class Stream:
    """Identifies molecules in the samples of one amplifier.

    A call is a dict with the keys of events.csv, and None for what needs the whole sample. A channel's first 32 events
    come together, once they have shown its dsDNA level, and that `push` also fits the pore. Later fits are made in the
    background. No events are written to disk. Use it from one thread at a time.

    Args:
        sample_rate_hz: The amplifier's sample rate.
        designs: A designs file, or a list of `Design`.
        channels: How many pores it records at once.
        pa_per_count: Picoamperes are `raw * pa_per_count + offset_pa`.
        offset_pa: The current at a raw value of zero.
        model: The encoder: a shipped model's name, or a folder that `lsmjax train` wrote.
        tracer: The model that finds folds and labels: a name, or a folder that `lsmjax train tracer` wrote.
        level_pa: The dsDNA level, in place of the one that each channel shows.
        gates: Ranges of `dwell_s`, `depth_pa` or `area_pc`, such as `{"dwell_s": (5e-4, None)}`. Others are gated.
        min_area_pc: The smallest area of a whole molecule, in place of the one that each run suggests.
        linear_only: Whether to reject folded and knotted events.
        tune: Whether to spend about a minute adapting a copy of the encoder to the designs.
        seed: The seed of every random choice.
    """

    @naming_keywords
    def __init__(
        self,
        sample_rate_hz: float,
        designs: Designs | None = None,
        *,
        channels: int = 1,
        pa_per_count: float = 1.0,
        offset_pa: float = 0.0,
        model: str | Path | Model | None = None,
        tracer: str | Path | None = None,
        level_pa: float | None = None,
        gates: Gates | None = None,
        min_area_pc: float | None = None,
        linear_only: bool = False,
        tune: bool | None = None,
        seed: int = 0,
    ) -> None:
        if not (1 <= channels <= MAX_CHANNELS and 0 < abs(pa_per_count) < np.inf):
            raise InputError(f"Give channels from 1 to {MAX_CHANNELS}, and a pa_per_count that is a number but not 0.")
        self._detectors = [
            Detector(
                sample_rate_hz, pa_per_count, offset_pa, source="stream", channel=name, run=run_name("stream", name)
            )
            for name in map(str, range(channels))
        ]
        settings = Settings(linear_only, min_area_pc, tune, seed=seed, level_pa=level_pa, gates=gates)
        self._caller = Caller(Pipeline(given_designs(designs)[0], Networks(model, tracer), settings))
        self._caller.warm_up()

    def push(self, samples: ArrayLike, channel: int | None = None) -> list[Call]:
        """The calls that these samples complete.

        Args:
            samples: An array of (samples, channels), or one channel's samples.
            channel: Which channel they are, from 0, if they are of only one.
        """
        block, count = np.asarray(samples), len(self._detectors)
        if channel is not None and channel not in range(count):
            raise InputError(f"There is no channel {channel}. Give one from 0 to {count - 1}.")
        detectors = self._detectors if channel is None else [self._detectors[channel]]
        columns = block[:, None] if block.ndim == 1 else block
        if columns.ndim != 2 or columns.shape[1] != len(detectors):
            raise InputError(
                f"A block has shape {block.shape}. Give (samples, {len(detectors)}), or one channel's with `channel`."
            )
        found = [detector.push(raw) for detector, raw in zip(detectors, columns.T, strict=True)]
        now_s = max(detector.time_s for detector in self._detectors)
        for events in found:
            self._caller.add(events, now_s)
        return self._caller.calls(now_s)

    def flush(self, resume_s: float | None = None) -> list[Call]:
        """All remaining calls, at the end or before a pause.

        Args:
            resume_s: The time of the next sample, if more are to follow.
        """
        for detector in self._detectors:
            self._caller.add(detector.flush(resume_s), 0.0)
        return self._caller.calls()

    def mixture(self) -> Mixture | None:
        """The `shares`, `sites` and `words` of the calls so far, with 95% intervals, or None without designs."""
        return self._caller.mixture()

    @property
    def pore_states(self) -> list[str]:
        """For each channel: "open", "clogged", "saturated" or "settling"."""
        return [detector.pore_state for detector in self._detectors]

    @property
    def warnings(self) -> list[str]:
        """Every warning so far."""
        return [*(text for detector in self._detectors for text in detector.warnings), *self._caller.warnings]
