"""`lsmjax design`: search for designs that are easy to tell apart."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from lsmjax.cli import options
from lsmjax.cli.analyze import Tune
from lsmjax.cli.conditions import numbers, takes_setup
from lsmjax.cli.screen import print_screening
from lsmjax.cli.terminal.console import print_line, progress_display

if TYPE_CHECKING:
    from lsmjax.api.simulated_setup import Setup

Length = Annotated[int, Option("--length", metavar="BP", help="The scaffold's length.")]
Sizes = Annotated[str, Option("--sizes", metavar="BP,...", help="The label sizes that you can make.")]
Sites = Annotated[str | None, Option("--sites", metavar="BP,...", help="Where a label's centre may be. Default: any.")]
FewestLabels = Annotated[int, Option("--min-labels", metavar="N", help="The fewest labels on a design.")]
MostLabels = Annotated[int, Option("--max-labels", metavar="N", help="The most labels on a design, up to 10.")]
Spacing = Annotated[int, Option("--spacing", metavar="BP", help="The least bare DNA between labels, and at each end.")]
Keep = Annotated[
    Path | None, Option("--keep", metavar="FILE", readable=False, help="Designs to include. They count toward N.")
]


@takes_setup
def design(
    count: Annotated[int, Option("--count", metavar="N", help="How many designs, from 2 to 512.")],
    out: Annotated[Path, Option("--out", metavar="F.toml", help="The designs file to write: TOML or CSV.")],
    setup: "Setup",
    length: Length = 7228,
    sizes: Sizes = "150,210,330",
    sites: Sites = None,
    min_labels: FewestLabels = 1,
    max_labels: MostLabels = 8,
    spacing: Spacing = 500,
    keep: Keep = None,
    model: options.Model = None,
    tune: Tune = None,
    seed: options.Seed = 0,
    quiet: options.Quiet = False,
) -> None:
    """Search for designs that are easy to tell apart, in either direction and when folded."""
    from lsmjax.api import design as api

    with progress_display(quiet) as progress:
        screening = api.design(
            count,
            out,
            length_bp=length,
            sizes_bp=numbers(sizes, "--sizes"),
            sites_bp=() if sites is None else numbers(sites, "--sites"),
            fewest_labels=min_labels,
            most_labels=max_labels,
            spacing_bp=spacing,
            keep=keep or (),
            model=model,
            tune=tune,
            seed=seed,
            progress=progress,
            **setup,
        )
    print_screening(screening)
    print_line(f"{count} designs written to {out}")
