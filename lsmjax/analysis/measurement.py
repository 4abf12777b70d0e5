"""The first stages, which need neither designs nor JAX: prepare events, curate them and embed them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.clusters.clarity import clear_conformation
from lsmjax.analysis.compiling import wait_for
from lsmjax.analysis.latent.neighbours import Vectors
from lsmjax.models.encoder.trained import Model
from lsmjax.signal.curation import curate
from lsmjax.signal.events import Events
from lsmjax.signal.health.clipping import with_clipping
from lsmjax.signal.health.examination import examine
from lsmjax.signal.health.sharpness import Blur
from lsmjax.signal.preparation.prepare import Prepared, prepare


class Measured(NamedTuple):
    """What is kept of a pure reference, or of a background for variants. A row of NaN is a rejected event."""

    embeddings: Vectors
    conformation: NDArray[np.str_] | None = None  # by `clear_conformation`
    blur: Blur | None = None  # that of its most blurred run


class Measurement(NamedTuple):
    events: Events
    prepared: Prepared
    embeddings: Vectors

    def as_background(self) -> Measured:
        blur = max(examine(self.events).blurs.values(), key=lambda blur: blur.share, default=None)
        return Measured(self.embeddings, clear_conformation(self.prepared), blur)


def measure(events: Events, encoder: Model, min_area_pc: float | None = None, linear_only: bool = False) -> Measurement:
    wait_for("preparation")
    events = with_clipping(events)
    prepared = curate(prepare(events), min_area_pc, linear_only)
    return Measurement(events, prepared, encoder.embed(events, prepared))
