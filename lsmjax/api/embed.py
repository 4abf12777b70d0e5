"""From events to the latent space, in one call."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.settings import Settings
from lsmjax.api.given.inputs import Sample, given_events, warn
from lsmjax.formats.options import ReadOptions
from lsmjax.models.encoder.trained import Model
from lsmjax.models.networks import Networks


def embed(
    sample: Sample,
    model: str | Path | Model | None = None,
    *,
    reading: ReadOptions | None = None,
    tracer: str | Path | None = None,
    level_pa: float | None = None,
) -> NDArray[np.float32]:
    """A row for each event: a unit vector, or NaN if the event was rejected. Doubts about them are Python warnings.

    Args:
        sample: A file, a folder, a list of them, or `Events`.
        model: The encoder: a shipped model's name, or a folder that `lsmjax train` wrote.
        reading: How to read the files, as `ReadOptions`.
        tracer: The model that measures the dsDNA level where labels hide it: a name or a folder.
        level_pa: The dsDNA level, in place of the one that each run shows.
    """
    pipeline = Pipeline(networks=Networks(model, tracer), settings=Settings(level_pa=level_pa))
    measured = pipeline.measure_sizes(given_events(sample, reading))
    warn(measured.warnings)
    return measured.embeddings
