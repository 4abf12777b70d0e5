"""`lsmjax export`: the encoder as ONNX."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from lsmjax.cli import options
from lsmjax.cli.analyze import Tune
from lsmjax.cli.conditions import takes_setup
from lsmjax.cli.terminal.console import print_line, print_warnings, progress_display
from lsmjax.report.words import counted

if TYPE_CHECKING:
    from lsmjax.api.given.simulated_setup import Setup


@takes_setup
def export(
    out: Annotated[Path, Option("--out", metavar="F.onnx", help="The file to write.")],
    setup: "Setup",
    designs: options.Designs = None,
    pore: Annotated[
        str | None,
        Option("--pore", metavar="PRESET", help="With --designs: 5nm to 30nm, or nanopipette. Default: any pore."),
    ] = None,
    tune: Tune = None,
    model: options.Model = None,
    seed: options.Seed = 0,
    quiet: options.Quiet = False,
) -> None:
    """Write the encoder as ONNX, for acquisition software. With --designs, it also gives their probabilities."""
    from lsmjax.api import export as api

    with progress_display(quiet) as progress:
        exported = api.export(out, designs, model=model, tune=tune, seed=seed, progress=progress, **setup)
    print_warnings(exported.warnings)
    samples, names = exported.metadata["preprocessing"]["samples"], exported.metadata.get("designs", ())
    kind = "word" if any(exported.metadata.get("words", ())) else "design"
    head = f" and the probabilities of {counted(len(names), kind)}" if names else ""
    print_line(f"Wrote {out}: traces of {samples} samples in, embeddings{head} out")
    print_line(exported.metadata["leaves_out"])
