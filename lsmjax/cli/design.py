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
    from lsmjax.api.given.simulated_setup import Setup

Count = Annotated[int | None, Option("--count", metavar="N", help="Search for this many designs, from 2 to 512.")]
From = Annotated[
    Path | None, Option("--from", metavar="FILE", readable=False, help="Choose them from these designs of your own.")
]
Bits = Annotated[int | None, Option("--bits", metavar="N", help="Or lay out one design with a site for each bit.")]
States = Annotated[
    str | None, Option("--states", metavar="A,B", help="A bit's two amplitudes. Default: 0,1, absent or present.")
]
Length = Annotated[int | None, Option("--length", metavar="BP", help="The scaffold's length. Default: 7228.")]
Sizes = Annotated[
    str | None, Option("--sizes", metavar="BP,...", help="The label sizes that you can make. Default: 150,210,330.")
]
Sites = Annotated[str | None, Option("--sites", metavar="BP,...", help="Where a label's centre may be. Default: any.")]
FewestLabels = Annotated[
    int | None, Option("--min-labels", metavar="N", help="The fewest labels on a design. Default: 2, if there is room.")
]
MostLabels = Annotated[int | None, Option("--max-labels", metavar="N", help="The most, up to 10. Default: 8.")]
Spacing = Annotated[
    int | None,
    Option(
        "--spacing",
        metavar="BP",
        help="The least bare DNA between labels, and at each end. Default: 500, or with --bits what the pore resolves.",
    ),
]
Keep = Annotated[
    Path | None, Option("--keep", metavar="FILE", readable=False, help="Designs to include. They count toward N.")
]


@takes_setup
def design(
    out: Annotated[Path, Option("--out", metavar="F.toml", help="The designs file to write: TOML or CSV.")],
    setup: "Setup",
    count: Count = None,
    candidates: From = None,
    bits: Bits = None,
    states: States = None,
    length: Length = None,
    sizes: Sizes = None,
    sites: Sites = None,
    min_labels: FewestLabels = None,
    max_labels: MostLabels = None,
    spacing: Spacing = None,
    keep: Keep = None,
    model: options.Model = None,
    tracer: options.Tracer = None,
    tune: Tune = None,
    seed: options.Seed = 0,
    quiet: options.Quiet = False,
) -> None:
    """Search for designs that are easy to tell apart, in either direction and when folded, or lay out a code."""
    from lsmjax.api import design as api

    with progress_display(quiet) as progress:
        screening = api.design(
            count,
            out,
            candidates=candidates,
            bits=bits,
            states=None if states is None else numbers(states.replace("/", " "), "--states"),
            length_bp=length,
            sizes_bp=None if sizes is None else numbers(sizes, "--sizes"),
            sites_bp=None if sites is None else numbers(sites, "--sites"),
            fewest_labels=min_labels,
            most_labels=max_labels,
            spacing_bp=spacing,
            keep=keep or (),
            model=model,
            tracer=tracer,
            tune=tune,
            seed=seed,
            progress=progress,
            **setup,
        )
    print_screening(screening)
    print_line(f"{f'A code of {bits} bit' + 's' * (bits != 1) if bits else f'{count} designs'} written to {out}")
