"""From events and designs to a call for each event, in one step."""

from pathlib import Path

import pandas as pd

from lsmjax.analysis.compiling import compiling_ahead
from lsmjax.analysis.overview import call_columns, site_columns
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.settings import Settings
from lsmjax.api.given.inputs import Designs, Sample, given_designs, given_events, warn
from lsmjax.formats.options import ReadOptions
from lsmjax.formats.selection import Only, read_listed
from lsmjax.models.encoder.trained import Model
from lsmjax.models.networks import Networks
from lsmjax.signal.gating import Gates


def identify(
    sample: Sample,
    designs: Designs,
    *,
    model: str | Path | Model | None = None,
    tracer: str | Path | None = None,
    reading: ReadOptions | None = None,
    level_pa: float | None = None,
    gates: Gates | None = None,
    only: Only | None = None,
    one_run: bool = False,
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
        level_pa: The dsDNA level, in place of the one that each run shows.
        gates: Ranges of `dwell_s`, `depth_pa` or `area_pc`, such as `{"dwell_s": (5e-4, None)}`. Others are gated.
        only: A file or DataFrame with the `source`, `channel` and `index` of the events to use. Others are gated.
        one_run: Whether all files are one pore at one voltage.
        tune: Whether to spend about a minute adapting a copy of the encoder to the designs.
        seed: The seed of every random choice.
    """
    library, listed = given_designs(designs)[0], read_listed(only)
    settings = Settings(tune=tune, seed=seed, level_pa=level_pa, gates=gates, one_run=one_run)
    pipeline = Pipeline(library, Networks(model, tracer), settings)
    with compiling_ahead("lattice"):
        measured = pipeline.measure(given_events(sample, reading), only=listed)
        identified = pipeline.identify(measured)
    warn([*pipeline.judge(measured, identified.fits)[1], *measured.warnings])
    calls = call_columns(identified.calls, [design.name for design in library], library)
    table = {"status": measured.prepared.status, "conformation": measured.prepared.conformation, **calls}
    return pd.DataFrame(table | site_columns(identified.calls, library))
