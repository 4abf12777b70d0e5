"""`lsmjax embed`: a point of the latent space for each event."""

from pathlib import Path
from typing import Annotated

from typer import Option

from lsmjax.cli import options
from lsmjax.cli.terminal.console import print_line, print_warnings, progress_display
from lsmjax.errors import InputError
from lsmjax.formats import kinds
from lsmjax.formats.atomic import atomic_file, check_writable
from lsmjax.formats.options import parse_level_pa


@options.takes_reading
def embed(
    files: options.Files,
    out: Annotated[Path, Option("--out", metavar="F.npy", help="The array to write.")],
    reading: options.ReadOptions,
    model: options.Model = None,
    tracer: options.Tracer = None,
    level: options.Level = None,
    seed: options.Seed = 0,
    quiet: options.Quiet = False,
) -> None:
    """Write a row for each event: a unit vector, or NaN if it was rejected. Nothing in it is random."""
    import numpy as np

    from lsmjax.analysis.pipeline import Pipeline
    from lsmjax.analysis.settings import Settings
    from lsmjax.api.detect import load_events
    from lsmjax.models.networks import Networks

    if out.suffix.lower() != ".npy":
        raise InputError(f"Cannot write {out}: embeddings go in a file that ends in .npy. Give --out such a name.")
    check_writable(out, files, kinds.EMBEDDINGS)
    pipeline = Pipeline(networks=Networks(model, tracer), settings=Settings(level_pa=parse_level_pa(level)))
    with progress_display(quiet) as progress:
        events = load_events(files, reading, progress)
    measured = pipeline.measure_sizes(events)
    embeddings, prepared = measured.embeddings, measured.prepared
    print_warnings(measured.warnings)
    with atomic_file(out, files, kinds.EMBEDDINGS) as path, path.open("wb") as file:
        np.save(file, embeddings)
    print_line(
        f"Embedded {prepared.ok.sum():,} of {len(events):,} events into {out}" if len(events) else "No events found."
    )
