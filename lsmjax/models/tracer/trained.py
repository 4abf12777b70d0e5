"""A trained tracer, ready to read events. It runs in NumPy, so there is nothing to compile."""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lsmjax.models import weights
from lsmjax.models.tracer.layout import TracerConfig, Tracks, trace
from lsmjax.signal.preparation.recipe import Recipe

# The activations of this many samples stay in a core's own cache.
_SAMPLES_AT_ONCE = 2048


class TracerModel:
    def __init__(self, stored: weights.Stored):
        self.stored = stored
        self.name: str = stored.card["name"]
        self.sha256: str = stored.card["sha256"]
        self.recipe = weights.card_section(stored, "preprocessing", Recipe)
        self.config = weights.card_section(stored, "architecture", TracerConfig)
        self._layers = {
            name: (stored.array(f"layers.{name}.kernel", shape), stored.array(f"layers.{name}.bias", shape[1:]))
            for name, shape in self.config.layers().items()
        }

    def tracks(self, traces: NDArray[np.float32]) -> Tracks:
        """For one or more events in dsDNA levels, stretched to any multiple of 32 samples."""
        step = max(_SAMPLES_AT_ONCE // traces.shape[1], 1)
        parts = [trace(self.config, self._layer, traces[row : row + step], np) for row in range(0, len(traces), step)]
        return Tracks(*map(np.concatenate, zip(*parts, strict=True)))

    def _layer(self, name: str, x: NDArray[np.float32]) -> NDArray[np.float32]:
        kernel, bias = self._layers[name]
        y = x.reshape(-1, len(kernel)) @ kernel
        y += bias
        return y.reshape(*x.shape[:-1], -1)


def load_tracer(tracer: str | Path | TracerModel | None = None) -> TracerModel:
    """The shipped tracer, or the one in a folder that training wrote."""
    if isinstance(tracer, TracerModel):
        return tracer
    return _shipped() if tracer is None else TracerModel(weights.load(tracer, "tracer"))


@cache
def _shipped() -> TracerModel:
    return TracerModel(weights.load(None, "tracer"))
