"""`lsmjax simulate`: events or a recording of known molecules."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from lsmjax.cli import options
from lsmjax.cli.conditions import DesignsFile, number, numbers, takes_setup
from lsmjax.cli.terminal.console import print_line, print_warnings, progress_display
from lsmjax.errors import InputError
from lsmjax.formats.options import parse_rate_hz

if TYPE_CHECKING:
    from lsmjax.api.given.simulated_setup import Setup

Shares = Annotated[
    str | None,
    Option("--shares", metavar="LIST", help="The mixture, in the file's order (3,1) or by name (DB5=3,DB11=1)."),
]
Occupancy = Annotated[
    str | None,
    Option("--occupancy", metavar="LIST", help="The share of filled sites: 30%, or SITE=30%, or DESIGN:SITE=30%."),
]
Words = Annotated[
    str | None, Option("--words", metavar="LIST", help="The only words to draw: b01,b10 or b01=3,b10=1 or DESIGN:b01.")
]
SampleRate = Annotated[
    str | None,
    Option("--sample-rate", metavar="RATE", help="Default: that of --like, or 500kHz for .npz and 1MHz for .abf."),
]
EventRate = Annotated[
    float | None, Option("--event-rate", metavar="N", help="Events a second in a recording. Default: 100.")
]


@takes_setup
def simulate(
    designs: DesignsFile,
    events: Annotated[int, Option("--events", metavar="N", help="How many events.")],
    out: Annotated[Path, Option("--out", metavar="F", help="Cut events (.npz) or a continuous recording (.abf).")],
    setup: "Setup",
    shares: Shares = None,
    occupancy: Occupancy = None,
    words: Words = None,
    sample_rate: SampleRate = None,
    event_rate: EventRate = None,
    seed: options.Seed = 0,
    quiet: options.Quiet = False,
) -> None:
    """Simulate events or a recording, with the truth beside it as CSV."""
    from lsmjax.api import simulate as api

    with progress_display(quiet) as progress:
        simulation = api.simulate(
            designs,
            events,
            out,
            shares=None if shares is None else _shares(shares),
            occupancy=None if occupancy is None else _occupancy(occupancy),
            words=None if words is None else _words(words),
            sample_rate_hz=None if sample_rate is None else parse_rate_hz(sample_rate),
            events_per_s=event_rate,
            seed=seed,
            progress=progress,
            **setup,
        )
    # Here the flag is first of all the output's rate, so it may well differ from that of --like.
    print_warnings(text for text in simulation.warnings if "in place of --sample-rate" not in text)
    written = f"{events:,} simulated event{'s' * (events != 1)} written to {out}"
    print_line(f"{written}, and the truth to {api.truth_path(out)}")


def _shares(text: str) -> list[float] | dict[str, float]:
    if "=" not in text:
        return numbers(text, "--shares")
    shares: dict[str, float] = {}
    for part in text.strip(" ,").split(","):
        name, _, share = (piece.strip() for piece in part.rpartition("="))
        if not name or name in shares:
            raise InputError(f"--shares has {part!r}. Name each design once, as in DB5=0.75,DB11=0.25.")
        shares[name] = number(share, "--shares")
    return shares


def _occupancy(text: str) -> Any:
    def chances(given: str) -> float | list[float]:
        shares = [number(part, "--occupancy") for part in given.split("/")]
        return shares if len(shares) > 1 else shares[0]

    if "=" not in text:
        return chances(text)
    return _by_design(text, "--occupancy", "antibody=15%,carrier2:antibody=0.5", chances)


def _words(text: str) -> dict[str, Any]:
    return _by_design(text, "--words", "b01=3,carrier2:b10", lambda weight: number(weight or "1", "--words"))


def _by_design(text: str, flag: str, example: str, parse: Callable[[str], Any]) -> dict[str, Any]:
    """Parts of the form NAME=VALUE, or DESIGN:NAME=VALUE, which go into a mapping of the design's own."""
    found: dict[str, Any] = {}
    for part in text.strip(" ,").split(","):
        key, _, value = part.partition("=")
        design, _, name = (piece.strip() for piece in key.rpartition(":"))
        own = found.setdefault(design, {}) if design else found
        if not name or not isinstance(own, dict) or name in own:
            raise InputError(f"{flag} has {part!r}. Name each once, as in {example}.")
        own[name] = parse(value)
    return found
