"""How an event becomes a network's input. A model carries its own recipe."""

from typing import Literal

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
        time_s = np.linspace(-_FIR_HALF_LENGTH_S, _FIR_HALF_LENGTH_S, 129)
        taps = np.sinc(2 * self.cutoff_hz * time_s) * np.hamming(len(time_s))
        response = np.cos(2 * np.pi * np.outer(frequency_hz, time_s)) @ taps / taps.sum()
        return np.where(frequency_hz < 4 * self.cutoff_hz, response, 0)
