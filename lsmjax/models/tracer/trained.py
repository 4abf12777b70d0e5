"""A trained tracer, ready to read events."""

from functools import cache
from pathlib import Path

import numpy as np
from flax import nnx
from numpy.typing import NDArray

from lsmjax.models import weights
from lsmjax.models.state import compiled, in_batches, restore
from lsmjax.models.tracer.network import Tracer, TracerConfig, Tracks
from lsmjax.signal.preparation.recipe import Recipe

# Every batch is padded to about this size, so that each resolution is compiled once.
_SAMPLES_AT_ONCE = 4096


class TracerModel:
    def __init__(self, stored: weights.Stored):
        self.stored = stored
        self.name: str = stored.card["name"]
        self.sha256: str = stored.card["sha256"]
        self.recipe = weights.card_section(stored, "preprocessing", Recipe)
        self.config = weights.card_section(stored, "architecture", TracerConfig)
        self.network = restore(lambda: Tracer(self.config, nnx.Rngs(0)), stored)
        self._apply = compiled(self.network)

    def tracks(self, traces: NDArray[np.float32]) -> Tracks:
        """For one or more events in dsDNA levels, stretched to any multiple of 32 samples."""
        return in_batches(self._apply, traces, max(_SAMPLES_AT_ONCE // traces.shape[1], 1))


def load_tracer(tracer: str | Path | TracerModel | None = None) -> TracerModel:
    """The shipped tracer, or the one in a folder that training wrote."""
    if isinstance(tracer, TracerModel):
        return tracer
    return _shipped() if tracer is None else TracerModel(weights.load(tracer, "tracer"))


@cache
def _shipped() -> TracerModel:
    return TracerModel(weights.load(None, "tracer"))
