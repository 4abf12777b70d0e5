"""From events to the latent space, in one call."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lsmjax.api.given.inputs import Sample, given_events
from lsmjax.formats.options import ReadOptions
from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.signal.curation import cut_by_area
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import Prepared, prepare


def embed(
    sample: Sample, model: str | Path | Model | None = None, *, reading: ReadOptions | None = None
) -> NDArray[np.float32]:
    """A row for each event: a unit vector, or NaN if the event was rejected.

    Args:
        sample: A file, a folder, a list of them, or `Events`.
        model: The encoder: a shipped model's name, or a folder that `lsmjax train` wrote.
        reading: How to read the files, as `ReadOptions`.
    """
    encoder = load_model(model)
    return embed_with_status(given_events(sample, reading), encoder)[0]


def embed_with_status(events: Events, model: Model) -> tuple[NDArray[np.float32], Prepared]:
    prepared = cut_by_area(prepare(events))
    return model.embed(events, prepared), prepared
