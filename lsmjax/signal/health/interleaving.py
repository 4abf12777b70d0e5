"""Notice that a stream holds several signals, such as current and voltage, that take turns sample by sample."""

import numpy as np
from numpy.typing import NDArray

from lsmjax.signal.events import Samples

# Fewer than any detector needs before its first event.
_SAMPLES, _FEWEST_SAMPLES = 1024, 128
_MOST_SIGNALS = 33
_CONTRAST = 4.0


class Interleaving:
    """Judges by the start of the stream."""

    def __init__(self) -> None:
        self._start = np.empty(0, np.float32)
        self._signals = 0

    def add(self, samples: NDArray[np.float32]) -> None:
        if not self._signals:
            self._start = np.concatenate([self._start, samples[: _SAMPLES - len(self._start)]])

    def signals(self, final: bool = False) -> int:
        """How many there are, or 0 until that is known."""
        if not self._signals and len(self._start) >= (_FEWEST_SAMPLES if final else _SAMPLES):
            self._signals = count_signals(self._start)
        return self._signals


@np.errstate(all="ignore")
def count_signals(samples: Samples) -> int:
    """A sample of one signal is most like its neighbour. Among n signals, it is far more like the one n places on."""
    if len(samples) < _FEWEST_SAMPLES or not np.isfinite(samples).all():
        return 1
    windows = np.lib.stride_tricks.sliding_window_view(samples.astype(float), _MOST_SIGNALS + 1)
    change = np.abs(windows[:, 1:] - windows[:, :1]).mean(axis=0)
    alike = np.flatnonzero((_CONTRAST * change < change[0]) & (change <= 1.5 * change.min()))
    return int(alike[0]) + 1 if len(alike) else 1
