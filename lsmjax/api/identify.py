"""From events and designs to a call for each event, in one step."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from lsmjax.analysis.identification import identifier as stage
from lsmjax.api.detect import load_events
from lsmjax.api.simulated_setup import given_designs
from lsmjax.barcode import Design
from lsmjax.events import Events
from lsmjax.formats.atomic import PathLike
from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.signal.curation import curate
from lsmjax.signal.preparation.prepare import prepare


def identify(
    sample: Events | PathLike | Sequence[PathLike],
    designs: PathLike | Sequence[Design],
    *,
    model: str | Path | Model | None = None,
    tune: bool | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """A row for each event, with the `status`, `conformation`, `design`, `probability` and `orientation` of `analyze`.

    Doubts about the sample or the designs are Python warnings.
    """
    library, encoder = given_designs(designs)[0], load_model(model)
    events = sample if isinstance(sample, Events) else load_events(sample)
    prepared = curate(prepare(events))
    identified = stage.identify(encoder, library, events, prepared, tune=tune, seed=seed)
    for text in (*events.warnings, *prepared.warnings, *identified.warnings):
        warnings.warn(text, stacklevel=2)
    calls, names = identified.calls, np.array([*(design.name for design in library), ""])
    return pd.DataFrame(
        {
            "status": prepared.status,
            "conformation": prepared.conformation,
            "design": names[calls.design],
            "probability": calls.probability,
            "orientation": calls.orientation,
        }
    )
