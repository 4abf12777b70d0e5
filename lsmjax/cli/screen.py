"""`lsmjax screen`: predict how well designs can be told apart."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from lsmjax.cli import options
from lsmjax.cli.analyze import Tune
from lsmjax.cli.conditions import DesignsFile, takes_setup
from lsmjax.cli.terminal.console import print_line, print_table, print_warnings, progress_display
from lsmjax.report.words import percent

if TYPE_CHECKING:
    from lsmjax.api.given.simulated_setup import Setup
    from lsmjax.codebook.screening import Screening
    from lsmjax.codebook.word_errors import WordErrors

_DESIGNS_SHOWN, _PAIRS_SHOWN = 12, 5


@takes_setup
def screen(
    designs: DesignsFile,
    out: Annotated[Path, Option("--out", metavar="DIR", help="The folder for screen.json and report.html.")],
    setup: "Setup",
    model: options.Model = None,
    tracer: options.Tracer = None,
    tune: Tune = None,
    seed: options.Seed = 0,
    cluster: options.Cluster = False,
    coordinator: options.Coordinator = None,
    processes: options.Processes = None,
    process_id: options.ProcessId = None,
    wait: options.Wait = 120,
    quiet: options.Quiet = False,
) -> None:
    """Predict how well designs can be told apart and their sites read, from simulated events."""
    from lsmjax.api import screen as api
    from lsmjax.training import hosts

    others = hosts.Hosts(coordinator, processes, process_id, wait)
    if joined := cluster or others.named:
        hosts.join(others)
    leader = not joined or hosts.is_leader()
    with progress_display(quiet or not leader) as progress:
        screening = api.screen(
            designs,
            out,
            model=model,
            tracer=tracer,
            tune=tune,
            seed=seed,
            distributed=joined,
            progress=progress,
            **setup,
        )
    hosts.leave()
    if leader:
        print_screening(screening)
        print_line(f"Report: {out / 'report.html'}")


def print_screening(screening: "Screening") -> None:
    print_warnings(screening.warnings)
    if len(screening.designs) > 1:
        _print_designs(screening)
    if screening.words:
        _print_words(screening.words)
    if screening.with_broken is not None:
        print_line(
            f"That is for whole molecules. With {screening.broken_share:.0%} broken, as in the recording, "
            f"{screening.with_broken:.3f} of all events are read right."
        )


def _print_words(words: dict[str, "WordErrors"]) -> None:
    rows = []
    for name, found in sorted(words.items(), key=lambda item: -item[1].word_error)[:_DESIGNS_SHOWN]:
        errors = found.word_error, *found.word_error_by_conformation.values(), found.backwards
        rows.append((name, *map(percent, errors)))
    print_table(("design", "words misread", "if linear", "if folded", "from the wrong end"), rows)
    print_line()
    sites = [(name, site, error) for name, found in words.items() for site, error in found.site_errors.items()]
    if many := len(sites) > _DESIGNS_SHOWN:
        sites = sorted(sites, key=lambda row: -(row[2] or 0))[:_DESIGNS_SHOWN]
    print_table(
        ("design", "worst sites" if many else "site", "misread"), [(*row[:2], percent(row[2])) for row in sites]
    )
    print_line()


def _print_designs(screening: "Screening") -> None:
    count, right, needed = len(screening.designs), screening.called.diagonal(), screening.events_for_call
    parts = ", ".join(f"{name} {share:.3f}" for name, share in screening.by_conformation.items() if share is not None)
    print_line(f"Predicted accuracy on single events of {count:,} designs: {screening.accuracy:.3f} ({parts})")
    print_line()
    hardest = right.argsort(kind="stable")[:_DESIGNS_SHOWN]
    print_table(
        ("hardest designs" if count > _DESIGNS_SHOWN else "design", "accuracy", "events for 99%"),
        [(screening.designs[row].name, f"{right[row]:.3f}", needed[row] or ">200") for row in hardest],
    )
    if pairs := screening.worst_pairs[:_PAIRS_SHOWN]:
        print_line()
        rows = [
            (f"{pair.first} and {pair.second}", f"{pair.confusion:.1%}", f"{pair.distance:.2f}", pair.remark)
            for pair in pairs
        ]
        print_table(("worst pairs", "confused", "distance", ""), rows)
    print_line()
