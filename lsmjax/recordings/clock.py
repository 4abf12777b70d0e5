"""The sample rate that a column of times gives, and its gaps."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lsmjax.errors import InputError
from lsmjax.formats.options import S_PER_TIME_UNIT


class Clock:
    """Takes times in `unit` block by block. `jumps` are the samples that follow a gap or start a sweep."""

    def __init__(self, path: Path, unit: str | None) -> None:
        self.path, self.unit = path, unit
        self.jumps: list[int] = []
        self._latest = np.empty(0)
        self._samples, self._span, self._usual = 0, 0.0, 0.0

    @np.errstate(all="ignore")
    def add(self, block: NDArray[np.float64]) -> None:
        times = np.concatenate([self._latest, block])
        steps = np.diff(times)
        # Times are rounded, so steps vary and may be zero. A jump is well beyond nearly all of them.
        if (steps > 0).sum() > (100 if self._usual else 0):
            self._usual = float(np.percentile(steps[steps > 0], 98, method="lower"))
        steady = (steps >= 0) & (steps <= 1.5 * self._usual)
        if not steady.all():
            steady |= (steps >= 0) & (steps < 0.999 * self._usual + _resolution(times)[1:])
        self._samples, self._latest = self._samples + len(block), times[-1:]
        self._span += float(steps[steady].sum())
        self.jumps += (self._samples - len(steps) + np.flatnonzero(~steady)).tolist()
        if len(self.jumps) > max(10, self._samples / 25):
            raise InputError(f"{self.path}: its times are not evenly spaced. Export the recording itself, at one rate.")

    @property
    def rate_hz(self) -> float | None:
        """Times with no unit are taken as seconds."""
        steps, span_s = self._samples - 1 - len(self.jumps), self._span * S_PER_TIME_UNIT[self.unit or "s"]
        return float(f"{steps / span_s:.9g}") if span_s > 0 else None

    @property
    def warnings(self) -> list[str]:
        said = f"{self.path}: its time column jumps {len(self.jumps):,} time(s). The stretches were put end to end."
        return [said] if self.jumps else []


def _resolution(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """How finely each time was stored. With a fixed number of digits, late times are coarser than early ones."""
    decade = 10 ** np.floor(np.log10(np.maximum(np.abs(times), 1e-30)))
    for digits in range(4, 9):
        if np.abs((counts := times / decade * 10 ** (digits - 1)) - counts.round()).max() < 1e-4:
            return decade / 10 ** (digits - 1)
    single = times.astype(np.float32)
    return np.abs(np.spacing(single), dtype=np.float64) * (single == times).all()
