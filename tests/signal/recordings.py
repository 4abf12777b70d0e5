"""Recordings built from boxes and filtered noise, independently of the forward model."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from lsmjax.api.detect import concluded
from lsmjax.signal.curation import curate
from lsmjax.signal.detection.detector import Detector
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import prepare

OPEN_PA, LEVEL_PA = 14000.0, 600.0


@dataclass
class Trace:
    current: np.ndarray
    rate_hz: float
    edges_s: np.ndarray

    def span(self, start_s, stop_s):
        return slice(round(start_s * self.rate_hz), round(stop_s * self.rate_hz))

    def clear_of(self, start_s, stop_s):
        return self.edges_s[(self.edges_s[:, 1] < start_s) | (self.edges_s[:, 0] > stop_s)]


def noise(rng, count, rate_hz):
    """White and 1/f noise, of unit SD below 250 kHz."""
    frequency_hz = np.fft.rfftfreq(count, 1 / rate_hz).clip(1)
    density = 1 + min(2e3, rate_hz / 100) / frequency_hz
    density /= density[frequency_hz <= 250e3].sum() / len(density)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(count)) * np.sqrt(density), count)


def make(rate_hz=1e6, seconds=0.6, dwell_s=1e-3, gap_s=5e-3, snr=20, tail=0.0, seed=0):
    rng = np.random.default_rng(seed)
    blockade, edges = np.zeros(round(seconds * rate_hz)), []
    time_s = gap_s
    while time_s + 3 * dwell_s < seconds:
        start = round(time_s * rate_hz)
        size = round(dwell_s * rng.lognormal(0, 0.1) * rate_hz)
        blockade[start : start + size] = 1
        blockade[start : start + round(size * rng.choice([0, 0.5 * rng.random()]))] += 1
        label = start + round(size * rng.uniform(0.1, 0.85))
        blockade[label : label + size // 25] += 1
        edges.append((start / rate_hz, (start + size) / rate_hz))
        time_s = edges[-1][1] + gap_s * (0.3 + rng.exponential(0.7))
    if tail:
        keep = np.exp(-1 / (0.25 * dwell_s * rate_hz))
        blockade = (1 - tail) * blockade + tail * signal.lfilter([1 - keep], [1, -keep], blockade)
    current = OPEN_PA + LEVEL_PA * (noise(rng, len(blockade), rate_hz) / snr - blockade)
    return Trace(current, rate_hz, np.array(edges).reshape(-1, 2))


def detect(trace, block=1 << 20):
    detector = Detector(trace.rate_hz)
    parts = [detector.push(trace.current[at : at + block]) for at in range(0, len(trace.current), block)]
    return concluded(Events.concatenate([*parts, detector.flush()]), [detector.outcome()])


def edges(events):
    return np.column_stack([events.columns["start_s"], events.columns["end_s"]])


def assert_found(found_s, true_s, within_s=15e-6):
    assert len(true_s) > 0
    assert len(found_s) == len(true_s)
    assert np.abs(found_s - true_s).max() <= within_s


def kept(events):
    return events.select(curate(prepare(events)).ok)
