"""From events and designs to a call for each event, in one step."""

import warnings
from pathlib import Path

import pandas as pd

from lsmjax.analysis.compiling import compiling_ahead, wait_for
from lsmjax.analysis.identification import identifier as stage
from lsmjax.analysis.overview import call_columns, site_columns
from lsmjax.api.given.inputs import Designs, Sample, given_designs, given_events
from lsmjax.formats.options import ReadOptions
from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.models.tracer.trained import load_tracer
from lsmjax.signal.curation import curate
from lsmjax.signal.preparation.prepare import prepare


def identify(
    sample: Sample,
    designs: Designs,
    *,
    model: str | Path | Model | None = None,
    tracer: str | Path | None = None,
    reading: ReadOptions | None = None,
    tune: bool | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """A row for each event, with `analyze`'s columns from `status` and `design` to `word` and its probability.

    Each site has a column too, such as `site_target`: the chance that it is not in its first state, if the event is the
    design that it was called. With more than two states, `site_level_0` and so on give each one's chance.
    Doubts about the sample or the designs are Python warnings.

    Args:
        sample: A file, a folder, a list of them, or `Events`.
        designs: A designs file, or a list of `Design`.
        model: The encoder: a shipped model's name, or a folder that `lsmjax train` wrote.
        tracer: The model that finds folds and labels: a folder that `lsmjax train tracer` wrote.
        reading: How to read the files, as `ReadOptions`.
        tune: Whether to spend about a minute adapting a copy of the encoder to the designs.
        seed: The seed of every random choice.
    """
    library, encoder, reader = given_designs(designs)[0], load_model(model), load_tracer(tracer)
    with compiling_ahead("lattice"):
        events = given_events(sample, reading)
        prepared = curate(prepare(events))
        wait_for("lattice")
    identified = stage.identify(encoder, library, events, prepared, tracer=reader, tune=tune, seed=seed)
    for text in (*events.warnings, *prepared.warnings, *identified.warnings):
        warnings.warn(text, stacklevel=4)  # the caller, beyond the two wrappers of a public call
    calls = call_columns(identified.calls, [design.name for design in library], library)
    table = {"status": prepared.status, "conformation": prepared.conformation, **calls}
    return pd.DataFrame(table | site_columns(identified.calls, library))
