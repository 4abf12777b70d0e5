"""`lsmjax demo`: the whole method on a simulated recording, with the truth beside the result."""

from collections import Counter
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from lsmjax.cli import options
from lsmjax.cli.analyze import DrawMap
from lsmjax.cli.terminal.answer import analyze_aloud, labels
from lsmjax.cli.terminal.console import print_line, print_table, progress_display
from lsmjax.formats import kinds
from lsmjax.formats.atomic import check_folder
from lsmjax.report.words import interval, percent

Out = Annotated[Path, Option("--out", metavar="DIR", help="The folder for the recording and the results.")]


def demo(
    out: Out = Path("lsmjax-demo"),
    draw_map: DrawMap = True,
    model: options.Model = None,
    seed: options.Seed = 0,
    quiet: options.Quiet = False,
) -> None:
    """Simulate a recording of a mixture, analyse it, and print the truth beside the result."""
    from lsmjax.analysis.compiling import compiling_ahead
    from lsmjax.analysis.latent.layout import umap_starting
    from lsmjax.models.encoder.trained import load_model

    check_folder(out, kinds.ANALYSIS)
    encoder = load_model(model)
    with compiling_ahead("preparation", "lattice"), umap_starting(draw_map):
        with progress_display(quiet) as progress:
            progress("Simulating a recording", 0, 0)
            from lsmjax.api.demo import DESIGNS_FILE, RECORDING, write_experiment

            truth = write_experiment(out, seed)
        keywords = {"designs": out / DESIGNS_FILE, "model": encoder, "draw_map": draw_map, "seed": seed}
        analyze_aloud(out / RECORDING, out, quiet, partial(_print_beside, truth), **keywords)


def _print_beside(truth: Counter[str], summary: dict[str, Any]) -> None:
    from lsmjax.api.demo import DESIGNS, VARIANT

    def row(name: str, count: int, share: dict[str, Any]) -> tuple[str, ...]:
        return name, percent(count / truth.total()), percent(share["fraction"]), interval(share)

    print_line(
        f"Simulated {truth.total():,} molecules in a 10 nm pore: three designs, and a variant that is kept secret."
    )
    print_line(f"{summary['events']['total']:,} events were found, and {summary['events']['ok']:,} analysed.")
    print_line()
    rows = [row(design.name, truth[design.name], summary["mixture"][design.name]) for design in DESIGNS]
    variants, hidden = summary["variants"], truth[VARIANT.name]
    rows += [row("variant", 0 if number else hidden, variant) for number, variant in enumerate(variants)]
    if not variants:
        rows.append(("variant", percent(hidden / truth.total()), "not found", ""))
    print_table(("molecule", "truth", "found", "95% interval"), rows)
    if variants:
        print_line()
        print_line("The variant's labels, as centre (size) in bp:")
        print_line(f"true  {labels(asdict(VARIANT))}")
        print_line(f"read  {labels(variants[0]['consensus'])}")
