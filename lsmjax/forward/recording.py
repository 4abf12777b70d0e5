"""A continuous simulated recording: events on a drifting open pore, with collisions, a clog and unbroken noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from lsmjax.errors import InputError
from lsmjax.forward.conditions import Conditions, sin_pore
from lsmjax.forward.draw import as_ranges
from lsmjax.forward.noise import noise_density
from lsmjax.forward.simulate import simulate_events
from lsmjax.molecules.barcode import Design
from lsmjax.signal.events import Events

MOST_SAMPLES = 10**11

# Blockades hold nothing faster, so above this rate they are rendered more slowly and interpolated.
_RENDER_RATE_HZ = 1e6
_LEAD_S = 5e-3
# One molecule at a time: the next cannot be captured while the last still crowds the pore's mouth.
_DEAD_TIME_S = 100e-6
_COLLISION_S, _COLLISION_LEVELS = (3e-6, 30e-6), (0.3, 1.2)
_CLOG_DEPTH, _CLOG_NOISE = 0.4, 3.0
# The noise filter is long enough to shape the spectrum down to about 100 Hz.
_FILTER_S = 10e-3


@dataclass(frozen=True, eq=False)
class SimulatedRecording:
    """`blocks` gives int16 counts of `pa_per_count`. `truth` is that of `simulate_events`, with `start_s` counted from
    the start of the recording. `clog_s` is the clog's start and end, and `collisions_s` has those of each collision.
    """

    sample_rate_hz: float
    samples: int
    pa_per_count: float
    truth: dict[str, NDArray[Any]]
    clog_s: tuple[float, float]
    collisions_s: NDArray[np.float64]
    _conditions: Conditions
    _drift: float
    _seed: int
    # Each event's and collision's first sample and blockade in dsDNA levels, at every `_stride`th sample.
    _firsts: NDArray[np.int64]
    _blockades: list[NDArray[np.float32]]
    _stride: int
    _noise_filter: NDArray[np.float32]

    def blocks(self) -> Iterator[NDArray[np.int16]]:
        """The recording from start to end, the same each time."""
        level = np.float32(self._conditions.middle("level_pa") / self.pa_per_count)
        open_levels = 1 / self._conditions.middle("depth")
        lasts = self._firsts + self._stride * np.array([len(blockade) - 1 for blockade in self._blockades], int)
        clog_start, clog_end = (round(time_s * self.sample_rate_hz) for time_s in self.clog_s)
        start = 0
        for noise in _noise_blocks(self._noise_filter, self.samples, self._seed):
            stop = start + len(noise)
            current = np.full(len(noise), open_levels, np.float32)
            for row in np.flatnonzero((self._firsts < stop) & (lasts >= start)):
                positions = np.arange(max(self._firsts[row], start), min(lasts[row] + 1, stop))
                blockade = self._blockades[row]
                place = (positions - self._firsts[row]) / self._stride
                current[positions[0] - start : positions[-1] + 1 - start] -= np.interp(
                    place, np.arange(len(blockade)), blockade
                )
            clogged = slice(max(clog_start - start, 0), max(clog_end - start, 0))
            current[clogged] *= 1 - _CLOG_DEPTH
            noise[clogged] *= _CLOG_NOISE
            if self._drift:
                # The conductance drifts, so the blockades drift with the open pore: down, then partly back.
                phase = (start + np.arange(len(noise), dtype=np.float32)) * np.float32(1.5 * np.pi / self.samples)
                current *= 1 + np.float32(self._drift / 2) * np.cos(phase)
            yield np.rint(level * (current + noise)).clip(-32768, 32767).astype(np.int16)
            start = stop


def simulate_recording(
    designs: Sequence[Design],
    which: ArrayLike,
    conditions: Conditions | None = None,
    *,
    sample_rate_hz: float = 1e6,
    events_per_s: float = 100.0,
    drift: float = 0.0,
    clog_s: float = 0.0,
    collisions_per_s: float = 0.0,
    least_duration_s: float = 0.0,
    seed: int = 0,
) -> SimulatedRecording:
    """One run with an event of `designs[i]` for each i in `which`, at random times. The default is a 10 nm SiN pore.

    `drift` is the open-pore current's whole range as a share of it. A clog of `clog_s` comes half way through the
    events. Open pore is added at the end to reach `least_duration_s`.
    """
    if not 0 < events_per_s < np.inf:
        raise InputError(f"The event rate is {events_per_s:g} a second. Give a number above zero.")
    if not (0 <= drift <= 1 and 0 <= clog_s < np.inf and 0 <= collisions_per_s <= 1e4):
        raise InputError("Give a drift from 0 to 1, a clog of 0 s or more, and from 0 to 10,000 collisions a second.")
    which = np.asarray(which, int)
    if max(len(which) / events_per_s + clog_s, least_duration_s) * sample_rate_hz > MOST_SAMPLES:
        raise InputError(f"That is more than {MOST_SAMPLES:,} samples. Ask for fewer events, or a lower sample rate.")
    conditions = (conditions or sin_pore()).one_run()
    stride = max(1, int(sample_rate_hz / _RENDER_RATE_HZ))
    cut = simulate_events(designs, which, conditions, sample_rate_hz=sample_rate_hz / stride, seed=seed, noise=False)
    dwell_s, lead_s = (cut.truth.get(name, np.empty(0)) for name in ("dwell_s", "start_s"))

    rng = np.random.default_rng([seed, 1])
    wait_s = max(1 / events_per_s - dwell_s.sum() / max(len(which), 1) - _DEAD_TIME_S, 0)
    gaps_s = _DEAD_TIME_S + rng.exponential(wait_s, len(which) + 1)
    gaps_s[[0, -1]] += _LEAD_S + lead_s.max(initial=0)
    middle = len(which) // 2
    clog_start_s = gaps_s[:middle].sum() + dwell_s[:middle].sum() + gaps_s[middle]
    if clog_s:
        gaps_s[middle] += clog_s + _DEAD_TIME_S + rng.exponential(wait_s)
    firsts = np.rint((np.cumsum(gaps_s[:-1] + dwell_s) - dwell_s - lead_s) * sample_rate_hz).astype(np.int64)
    start_s = firsts / sample_rate_hz + lead_s
    duration_s = max(gaps_s.sum() + dwell_s.sum(), least_duration_s)
    collisions_s = _collision_times(rng, collisions_per_s, duration_s, start_s, dwell_s)
    bump_firsts, bumps = _bumps(rng, collisions_s, sample_rate_hz, stride)

    noise_filter = _noise_filter(conditions, sample_rate_hz)
    full_scale = (1.1 + drift) / conditions.middle("depth") + 6 * _CLOG_NOISE * float(np.linalg.norm(noise_filter))
    return SimulatedRecording(
        sample_rate_hz=sample_rate_hz,
        samples=round(duration_s * sample_rate_hz),
        pa_per_count=full_scale * conditions.middle("level_pa") / 32767,
        truth={**cut.truth, "start_s": start_s, "dwell_s": dwell_s},
        clog_s=(clog_start_s, clog_start_s + clog_s),
        collisions_s=collisions_s,
        _conditions=conditions,
        _drift=drift,
        _seed=seed,
        # A rendered sample is the mean over `stride` of the recording's, so it stands at their middle.
        _firsts=np.concatenate([firsts + (stride - 1) // 2, bump_firsts]),
        _blockades=_with_tails(cut.events, dwell_s, conditions) + bumps,
        _stride=stride,
        _noise_filter=noise_filter,
    )


def _with_tails(events: Events, dwell_s: NDArray[np.float64], conditions: Conditions) -> list[NDArray[np.float32]]:
    """Cut events as blockades. A cut ends before the slow response has, so its exponential is carried on."""
    blockades = []
    for row in range(len(events)):
        blockade = np.float32(1 / conditions.middle("depth")) - events.trace_pa(row) / conditions.middle("level_pa")
        decay = conditions.middle("slow_time") * dwell_s[row] * events.columns["sample_rate_hz"][row]
        tail = blockade[-1] * np.exp(-np.arange(1, 5 * decay) / decay)
        blockades.append(np.concatenate([blockade, tail], dtype=np.float32))
    return blockades


def _collision_times(
    rng: np.random.Generator, per_s: float, duration_s: float, start_s: NDArray[Any], dwell_s: NDArray[Any]
) -> NDArray[np.float64]:
    """Molecules that touch the pore and leave, at any time at which no other is passing."""
    begin_s = np.sort(rng.uniform(0, duration_s, rng.poisson(per_s * duration_s)))
    end_s = begin_s + _COLLISION_S[0] * (_COLLISION_S[1] / _COLLISION_S[0]) ** rng.random(len(begin_s))
    free = np.searchsorted(start_s, end_s) == np.searchsorted(start_s + dwell_s, begin_s)
    return np.column_stack([begin_s, end_s])[free]


def _bumps(
    rng: np.random.Generator, times_s: NDArray[np.float64], rate_hz: float, stride: int
) -> tuple[NDArray[np.int64], list[NDArray[np.float32]]]:
    firsts = np.floor(times_s[:, 0] * rate_hz).astype(np.int64) - stride
    bumps = []
    for first, (begin, end) in zip(firsts, times_s * rate_hz, strict=True):
        edges = np.arange(first, end + 2 * stride, stride)
        bumps.append((rng.uniform(*_COLLISION_LEVELS) * np.diff(edges.clip(begin, end)) / stride).astype(np.float32))
    return firsts, bumps


def _noise_filter(conditions: Conditions, rate_hz: float) -> NDArray[np.float32]:
    """The filter that turns unit white noise into the amplifier's, in dsDNA levels."""
    size = 1 << max(8, int(np.ceil(np.log2(_FILTER_S * rate_hz))))
    drawn: dict[str, Any] = {name: conditions.middle(name) for name in ("noise_tilt", "bandwidth_hz", "snr")}
    drawn["log_density"] = as_ranges(conditions).log_density[0]
    density = np.asarray(jax.jit(noise_density)(np.fft.rfftfreq(size, 1 / rate_hz), drawn), float)
    return np.fft.fftshift(np.fft.irfft(np.sqrt(density * rate_hz / 2))).astype(np.float32)


def _noise_blocks(taps: NDArray[np.float32], samples: int, seed: int) -> Iterator[NDArray[np.float32]]:
    """One long convolution, by overlap and save, so that the blocks join without a seam."""
    rng = np.random.default_rng([seed, 2])
    size = max(8 * len(taps), 1 << 16)
    step = size - len(taps)
    response = fft.rfft(taps, size)
    white = rng.standard_normal(size, np.float32)
    for start in range(0, samples, step):
        yield fft.irfft(fft.rfft(white) * response)[len(taps) :][: samples - start]
        white = np.concatenate([white[step:], rng.standard_normal(step, np.float32)])
