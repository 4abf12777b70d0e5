"""How an event becomes a network's input. A model carries its own recipe.

`xp` is NumPy for recorded events and `jax.numpy` for simulated ones. Sample i covers the positions i to i + 1.
"""

from types import ModuleType
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

# Edges are where the blockade passes these shares of the dsDNA level. The end's is higher, because a nanopipette's
# signal lingers at up to half the level after the molecule has left.
START_LEVEL = 0.4
END_LEVEL = 0.65
# A box of this width passes about 250 kHz.
SHORTEST_BOX_S = 2e-6
_FIR_HALF_LENGTH_S = 16e-6


class Recipe(BaseModel):
    """`resample` stretches each event to fill the window, in dsDNA levels.

    `decimate` is the paper's: filter, sample at a fixed rate, pad with zeros, and give the blockade as ΔI/I₀.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    method: Literal["resample", "decimate"] = "resample"
    samples: int = Field(256, ge=32, le=4096)
    fill: float = Field(0.9, ge=0.8, le=1)
    filter: Literal["butterworth", "fir"] = "butterworth"
    cutoff_hz: float = Field(250e3, gt=0)
    rate_hz: float = Field(500e3, gt=0)

    def gain(self, frequency_hz: np.ndarray) -> np.ndarray:
        """The magnitude response of `decimate`'s filter: fourth-order Butterworth, or a Hamming-windowed sinc."""
        if self.filter == "butterworth":
            return 1 / np.sqrt(1 + (frequency_hz / self.cutoff_hz) ** 8)
        # This is `scipy.signal.firwin`, whose import would add 0.9 s to `embed`. A test compares them.
        time_s = np.linspace(-_FIR_HALF_LENGTH_S, _FIR_HALF_LENGTH_S, 129)
        taps = np.sinc(2 * self.cutoff_hz * time_s) * np.hamming(len(time_s))
        response = np.cos(2 * np.pi * np.outer(frequency_hz, time_s)) @ taps / taps.sum()
        return np.where(frequency_hz < 4 * self.cutoff_hz, response, 0)

    def decimated(self, xp: ModuleType, trace: Any, rate_hz: float, start: Any, end: Any) -> Any:
        """`decimate`'s window of a trace, in the trace's unit."""
        if rate_hz > 2 * self.cutoff_hz:
            gain = self.gain(np.fft.rfftfreq(len(trace), 1 / rate_hz)).astype(np.float32)
            trace = xp.fft.irfft(xp.fft.rfft(trace) * gain, len(trace))
        centres = start + xp.arange(self.samples) * (rate_hz / self.rate_hz)
        place = xp.clip(centres - 0.5, 0, len(trace) - 1)
        below = xp.minimum(place.astype(xp.int32), len(trace) - 2)
        return (centres < end) * (trace[below] + (trace[below + 1] - trace[below]) * (place - below))


def box_at(
    xp: ModuleType, start: Any, end: Any, point: Any, points: int, fill: float, least_width: Any
) -> tuple[Any, Any]:
    """The centre and width of the box whose mean `resample` takes for one of its points."""
    step = (end - start) / (fill * points)
    return (start + end) / 2 + step * (point - (points - 1) / 2), xp.maximum(xp.maximum(step, 1.0), least_width)


def crossing(xp: ModuleType, edge: Any, before: Any, after: Any, level: Any) -> Any:
    """Where the line through the samples on either side of an edge passes `level`."""
    return edge - 0.5 + xp.minimum(xp.maximum((level - before) / (after - before + (after == before)), 0.0), 1.0)
