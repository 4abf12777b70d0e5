"""Notice mains hum in a stream, and subtract it.

Hum is fitted to the steps between bins, which are means over about 200 µs. Among them an event, a clog or a new voltage
is only a few outliers, and drift is a constant. A stream without hum passes untouched and without delay.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.signal.detection.baseline import spread
from lsmjax.signal.detection.buffer import Buffer
from lsmjax.signal.detection.scan import tick_means

_BIN_S, _LONGEST_BIN_S = 200e-6, 1e-3
# Hum is fitted in windows that overlap by half, so it may wander in frequency and size.
_WINDOW_S, _SHORTEST_WINDOW_S = 0.2, 0.06
_MAINS_HZ = np.concatenate([np.arange(48.5, 51.5, 0.1), np.arange(58.5, 61.5, 0.1)])
_HIGHEST_HZ = 1500.0
# A look for hum takes this long. In slow recordings the looks are spaced out, so that they cost as little.
_LOOK_S, _SAMPLES_A_LOOK = 0.04, 32768
# A cycle of 50 Hz, one of 60 Hz, and parts of a cycle after which no harmonic comes back all three times.
_LAGS_S = np.array([1 / 50, 1 / 60, 9.2e-3, 4.4e-3, 2.6e-3])
_ALARM_CONTRAST = 3.0
# How many times steadier the current must get for hum to be subtracted at first, and for that to go on.
_FIRST_GAIN, _STILL_GAIN = 2.0, 1.25
_OUTLIER_SD, _LINE_SD = 4.0, 2.0
_SD_AT_QUARTILE = 0.319
_LONGEST_PAUSE_S = 3.0


class Wave(NamedTuple):
    """Re Σ harmonics_pa[k - 1] exp(2πi k f t) × (1 + growth_per_s × t), with t counted from `centre_s`."""

    centre_s: float
    frequency_hz: float
    harmonics_pa: NDArray[np.complex128]
    growth_per_s: float

    def at(self, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
        since_s = time_s - self.centre_s
        turns = _turns(since_s, self.frequency_hz, len(self.harmonics_pa))
        return (turns @ self.harmonics_pa).real * (1 + self.growth_per_s * since_s)

    @property
    def amplitude_pa(self) -> float:
        return float(np.ptp(self.at(self.centre_s + np.linspace(-0.5, 0.5, 200) / self.frequency_hz))) / 2


class HumRemover:
    """Works in place on the samples, and adds the frequency and amplitude of each fit that it uses to `removed`.

    `onsets` has the samples, after the first, from which hum was subtracted when it had not been before.
    """

    def __init__(self, sample_rate_hz: float, removed: list[tuple[float, float]]) -> None:
        self._bin = max(1, round(_BIN_S * sample_rate_hz))
        self._bin_s = self._bin / sample_rate_hz
        self._hop, self._look = round(_WINDOW_S / 2 / self._bin_s), int(_LOOK_S / self._bin_s)
        self._stride = max(self._look, _SAMPLES_A_LOOK // self._bin)
        self._removed = removed
        self.onsets: list[int] = []
        self._bins = Buffer()
        # The bin at which the next look starts, or after an alarm the next window.
        self._position, self._alarmed = 0, False
        self._wave: Wave | None = None
        self._pause = self._hop

    def clean(self, samples: Buffer, final: bool) -> int:
        """The position up to which the samples will not change again."""
        if self._bin_s > _LONGEST_BIN_S:
            return samples.stop
        whole = samples.stop // self._bin * self._bin
        self._bins.append(tick_means(samples.between(self._bins.stop * self._bin, whole), self._bin))
        while self._position < self._bins.stop:
            if not self._alarmed and self._position + self._look <= self._bins.stop:
                self._watch()
            elif self._alarmed and (final or self._position + 2 * self._hop <= self._bins.stop):
                self._treat_window(samples)
            else:
                break
        self._bins.forget_before(min(self._position, self._bins.stop) - 2 * self._hop)
        if final:
            return samples.stop
        # The very first look holds its samples back, so that hum is subtracted from the start.
        return self._position * self._bin if self._alarmed or not self._position else whole

    def _watch(self) -> None:
        bins = self._bins.between(self._position, self._bins.stop)
        starts = np.arange(0, len(bins) - self._look + 1, self._stride)
        alarms = starts[repeats_with_mains(bins[starts[:, None] + np.arange(self._look)], self._bin_s)]
        if len(alarms):
            look = self._position + int(alarms[0])
            self._position, self._alarmed = look and look + self._look, True
        else:
            self._position += len(starts) * self._stride

    def _treat_window(self, samples: Buffer) -> None:
        """Fit the window that starts here, and over its first half fade from the last wave to the new one."""
        first = max(0, min(self._position, self._bins.stop - 2 * self._hop))
        bins, last = self._bins.between(first, first + 2 * self._hop), self._wave
        wave = self._wave = fit_hum(bins, first * self._bin_s, self._bin_s, last)
        stop = min(self._position + self._hop, self._bins.stop)
        if last or wave:
            self._subtract(samples, stop, last or wave, wave)
        if wave:
            self.onsets += [self._position * self._bin] * (last is None and self._position > 0)
            self._removed.append((wave.frequency_hz, wave.amplitude_pa))
            self._position, self._pause = stop, self._hop
        else:
            # Whatever raised a false alarm may well go on.
            self._position, self._alarmed = self._position + self._pause, False
            self._pause = min(2 * self._pause, round(_LONGEST_PAUSE_S / self._bin_s))

    def _subtract(self, samples: Buffer, stop: int, before: Wave | None, after: Wave | None) -> None:
        place = np.arange(self._position, stop + 1.1, 0.25)
        fade = (place - self._position) / self._hop
        waves = ((before, 1 - fade), (after, fade))
        hum_pa = sum(share * wave.at(place * self._bin_s) for wave, share in waves if wave)
        current_pa = samples.between(self._position * self._bin, (stop + (stop == self._bins.stop)) * self._bin)
        sample_place = self._position + (np.arange(len(current_pa)) + 0.5) / self._bin
        # An amplifier at its limit shows no hum.
        first = max(self._position - 2, 0)
        still = _still(self._bins.between(first, stop + 2))[self._position - first :]
        moving = ~np.repeat(np.append(still, False), self._bin)[: len(current_pa)]
        current_pa -= (np.interp(sample_place, place, hum_pa) * moving).astype(np.float32)


def repeats_with_mains(
    looks: NDArray[np.float32], bin_s: float, contrast: float = _ALARM_CONTRAST
) -> NDArray[np.bool_]:
    """For each row of bins, whether it is far more like itself one mains cycle later than part of a cycle later.

    Noise and drift only grow with the lag.
    """
    typical = _typical_changes(looks, bin_s)
    return typical[:, 2:].max(axis=1) > contrast * typical[:, :2].min(axis=1)


def _typical_changes(rows: NDArray[np.floating], bin_s: float) -> NDArray[np.floating]:
    """For each row and each of the lags, the lower quartile of the changes, which events hardly move."""
    lags = np.rint(_LAGS_S / bin_s).astype(int)
    count = rows.shape[1] - lags.max()
    changes = np.abs(rows[:, lags[:, None] + np.arange(count)] - rows[:, None, :count])
    changes.sort()
    return changes[..., np.isfinite(changes[0]).sum(axis=1).min() // 4]


def fit_hum(bins: NDArray[np.float32], start_s: float, bin_s: float, last: Wave | None = None) -> Wave | None:
    """The hum in these bins, or None if there is none. Hum that was in the `last` window is more readily believed."""
    steps = np.diff(bins.astype(np.float64))
    usable = ~_still(bins)[1:]
    if usable.sum() * bin_s < _SHORTEST_WINDOW_S:
        return None
    if not (last or repeats_with_mains(bins[None], bin_s, _ALARM_CONTRAST / 2)[0]):
        return None
    centre_s = start_s + len(bins) * bin_s / 2
    middles_s = start_s + (np.arange(len(bins)) + 0.5) * bin_s
    since_s = middles_s[1:] - bin_s / 2 - centre_s
    steps -= np.median(steps[usable])
    if last:
        guesses = [(last.frequency_hz, steps - np.diff(last.at(middles_s)))]
    else:
        frequency_hz = _likeliest_hz(steps.clip(*(_OUTLIER_SD * spread(steps[usable]) * np.array([-1, 1]))), bin_s)
        # Steep parts that come in every cycle may be hum, or evenly spaced events. Only hum fits the harmonics.
        guesses = [(frequency_hz, steps), (frequency_hz, steps - _typical_cycle(steps, since_s, frequency_hz))]
    fits = [_least_squares(steps, since_s, usable, *guess, rounds=3 if last else 6) for guess in guesses]
    noise_pa = min(_noise_pa(fit.residual[usable]) for fit in fits)
    frequency_hz, lines, growth_per_s, residual = max(fits, key=lambda fit: np.sum(np.abs(fit.residual) < 3 * noise_pa))

    order = np.arange(1, len(lines) + 1)
    # What averaging into bins, and then taking steps, does to each harmonic.
    gain = 2j * np.sin(np.pi * order * frequency_hz * bin_s) * np.sinc(order * frequency_hz * bin_s)
    clear = np.abs(lines) > _LINE_SD * noise_pa * np.sqrt(2 / max(_inliers(residual, usable).sum(), 1))
    wave = Wave(centre_s, frequency_hz, np.where(clear, lines / gain, 0), growth_per_s)
    # Least squares always finds something. It is hum if the current is steadier without it.
    moving = bins.astype(np.float64)
    moving[_still(bins)] = np.nan
    before, after = _typical_changes(np.stack([moving, moving - wave.at(middles_s)]), bin_s)[:, 2:].max(axis=1)
    return wave if before > (_STILL_GAIN if last else _FIRST_GAIN) * after else None


class _Fit(NamedTuple):
    frequency_hz: float
    lines: NDArray[np.complex128]
    growth_per_s: float
    residual: NDArray[np.float64]


def _least_squares(
    steps: NDArray[np.float64],
    since_s: NDArray[np.float64],
    usable: NDArray[np.bool_],
    frequency_hz: float,
    residual: NDArray[np.float64],
    rounds: int,
) -> _Fit:
    """Gauss and Newton's method, on the steps that the last round's residual shows to be no outliers."""
    count = int(min(_HIGHEST_HZ, 0.3 / (since_s[1] - since_s[0])) / frequency_hz)
    lines, growth_per_s = np.zeros(count, complex), 0.0
    for _ in range(rounds):
        used, turns = _inliers(residual, usable), _turns(since_s, frequency_hz, count)
        # The last two columns are the wave's derivatives by its growth and by its frequency.
        by_frequency = (turns @ (2j * np.pi * np.arange(1, count + 1) * lines)).real
        slopes = since_s * (turns @ lines).real, since_s * by_frequency
        columns = np.column_stack([turns.real, -turns.imag, np.ones(len(steps)), *slopes])
        kept = columns[used]
        normal = kept.T @ kept
        solved = np.linalg.solve(normal + np.diag(1e-4 * normal.diagonal() + 1e-9), kept.T @ steps[used])
        lines, residual = solved[:count] + 1j * solved[count : 2 * count], steps - columns @ solved
        growth_per_s = float(np.clip(solved[-2], -10, 10))
        frequency_hz = float(np.clip(frequency_hz + np.clip(solved[-1], -0.5, 0.5), 45, 65))
    return _Fit(frequency_hz, lines, growth_per_s, residual)


def _typical_cycle(
    steps: NDArray[np.float64], since_s: NDArray[np.float64], frequency_hz: float
) -> NDArray[np.float64]:
    """For each step, the median of those at the same phase in the nearest cycles."""
    cycles_s = np.arange(-4, 5)[:, None] / frequency_hz
    return np.nanmedian(np.interp(since_s + cycles_s, since_s, steps, np.nan, np.nan), axis=0)


def _turns(time_s: NDArray[np.float64], frequency_hz: float, count: int) -> NDArray[np.complex128]:
    return np.cumprod(np.repeat(np.exp(2j * np.pi * frequency_hz * time_s)[:, None], count, axis=1), axis=1)


def _still(bins: NDArray[np.float32]) -> NDArray[np.bool_]:
    """The bins that are among three equal ones in a row."""
    middle = (bins[:-2] == bins[1:-1]) & (bins[1:-1] == bins[2:])
    return np.convolve(middle, np.ones(3, bool)) if len(middle) else np.zeros(len(bins), bool)


def _inliers(residual: NDArray[np.float64], usable: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """An edge may spill into the next bin, so an outlier's neighbours go too, unless they are well within the noise."""
    size = np.abs(residual) / max(_noise_pa(residual[usable]), 1e-30)
    beside = np.convolve(size > _OUTLIER_SD, np.ones(3, bool), "same")
    return usable & (size <= np.where(beside, _OUTLIER_SD / 2, _OUTLIER_SD))


def _noise_pa(steps: NDArray[np.float64]) -> float:
    """Their SD, even if events make half of them outliers."""
    size = np.abs(steps)
    return spread(size[size <= _OUTLIER_SD * np.partition(size, len(size) // 4)[len(size) // 4] / _SD_AT_QUARTILE])


def _likeliest_hz(steps: NDArray[np.float64], bin_s: float) -> float:
    size = 1 << 14
    power = np.abs(np.fft.rfft(steps, size)) ** 4
    lines = np.rint(_MAINS_HZ[:, None] * np.arange(1, _HIGHEST_HZ // 60) * size * bin_s).astype(int)
    return float(_MAINS_HZ[power[lines.clip(max=len(power) - 1)].sum(axis=1).argmax()])
