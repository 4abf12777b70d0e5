"""Bring a fast stream down to about 1 MHz, with the paper's 250 kHz bandwidth."""

import numpy as np
from numpy.typing import NDArray

from lsmjax.process.cache import compiled_loop
from lsmjax.signal.events import Samples

TARGET_RATE_HZ = 1e6
BANDWIDTH_HZ = 250e3
# A Kaiser filter that spans 8 output samples is 3 dB down near 0.87 of its cut-off, and 45 dB down where aliases begin.
_SPAN = 8
_CUTOFF_HZ = BANDWIDTH_HZ / 0.84
_KAISER_BETA = 4.0


class Decimator:
    """A linear-phase low-pass filter that keeps one sample in a whole number. Slower streams pass unchanged.

    Only outputs with a full window of input are made, so the start of a stream and of a block leave no transient.
    """

    def __init__(self, sample_rate_hz: float) -> None:
        self.factor = max(1, int(sample_rate_hz / TARGET_RATE_HZ + 1e-6))
        self.sample_rate_hz = sample_rate_hz / self.factor
        count = 1 if self.factor == 1 else _SPAN * self.factor
        # The first output stands this long after the first input.
        self.delay_s = (count - 1) / 2 / sample_rate_hz
        # This is `scipy.signal.firwin`, whose import would add 0.9 s to `live`'s start. A test compares them.
        time_s = np.arange(count) / sample_rate_hz - self.delay_s
        taps = np.sinc(2 * _CUTOFF_HZ * time_s) * np.kaiser(count, _KAISER_BETA)
        self._taps = (taps / taps.sum()).astype(np.float32)
        self._rest = self._buffer = np.empty(0, np.float32)

    def push(self, raw: Samples) -> NDArray[np.float32]:
        return self.filter(self.join(raw)).copy()

    def join(self, raw: Samples) -> NDArray[np.float32]:
        """A copy of the block as floats, after whatever the last block left over. The next one overwrites it."""
        if len(self._buffer) < (size := len(self._rest) + len(raw)):
            self._buffer = np.empty(size + len(self._taps), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.concatenate([self._rest, raw], out=self._buffer[:size], casting="unsafe")

    def filter(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        if self.factor == 1:
            return samples
        filtered = _filter(samples, self._taps, self.factor)
        self._rest = samples[len(filtered) * self.factor :].copy()
        return filtered


@compiled_loop(fastmath={"reassoc", "contract"})
def _filter(samples: NDArray[np.float32], taps: NDArray[np.float32], factor: int) -> NDArray[np.float32]:
    filtered = np.empty(max(0, (len(samples) - len(taps)) // factor + 1), np.float32)
    for position in range(len(filtered)):
        total = np.float32(0)
        for tap in range(len(taps)):
            total += samples[np.uint64(position * factor + tap)] * taps[tap]
        filtered[position] = total
    return filtered
