"""`lsmjax live`: analyse a recording while it is being written."""

import json
import sys
from contextlib import redirect_stdout
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from lsmjax.cli import options
from lsmjax.cli.analyze import DrawMap, LinearOnly, MinArea, Tune
from lsmjax.cli.terminal.answer import analyze_aloud
from lsmjax.cli.terminal.console import print_line, print_warnings
from lsmjax.cli.terminal.endings import stop_requests
from lsmjax.cli.terminal.live_view import Activity, View, shown
from lsmjax.errors import InputError
from lsmjax.formats import kinds
from lsmjax.formats.atomic import check_folder
from lsmjax.formats.options import ReadOptions, parse_level_pa

if TYPE_CHECKING:
    from lsmjax.live.feeds import Feed
    from lsmjax.live.session import Session

Source = Annotated[
    Path,
    Argument(metavar="SOURCE", readable=False, help="A growing file, a folder that gains chunks, or - for a pipe."),
]
Replay = Annotated[bool, Option("--replay", help="Play a finished recording at its true speed.")]
UntilEvents = Annotated[int | None, Option("--until-events", min=1, metavar="N", help="Stop at N usable events.")]
UntilPrecision = Annotated[
    float | None,
    Option("--until-precision", metavar="X", help="Stop when all shares and occupancies are known to within X: 0.02."),
]
Idle = Annotated[
    float, Option("--idle", metavar="SECONDS", help="Stop when a file or folder has not grown this long; 0 for never.")
]
Channels = Annotated[int, Option("--channels", metavar="N", help="For a pipe: how many channels are interleaved.")]
Scale = Annotated[float, Option("--scale", metavar="X", help="For a pipe: one count is X of --unit.")]


@options.takes_reading
def live(
    source: Source,
    out: Annotated[Path, Option("--out", metavar="DIR", help="The folder for the events' journal and the results.")],
    reading: ReadOptions,
    designs: options.Designs = None,
    replay: Replay = False,
    until_events: UntilEvents = None,
    until_precision: UntilPrecision = None,
    idle: Idle = 30.0,
    linear_only: LinearOnly = False,
    min_area: MinArea = None,
    level: options.Level = None,
    gate: options.Gate = None,
    tune: Tune = None,
    draw_map: DrawMap = True,
    model: options.Model = None,
    tracer: options.Tracer = None,
    mil: options.Mil = None,
    channels: Channels = 1,
    scale: Scale = 1.0,
    seed: options.Seed = 0,
    quiet: options.Quiet = False,
) -> None:
    """Analyse a recording while it is being written: a line of JSON for each event, then the results of analyze."""
    with stop_requests() as stop_request:
        from lsmjax.formats.designs import read_designs

        library = [] if designs is None else read_designs(designs)
        check_folder(out, kinds.ANALYSIS)
        # Before the slow imports, so that a pipe's writer does not have to wait for them.
        feed = _feed(source, reading, replay, idle, channels, scale)

        from lsmjax.analysis.pipeline import Pipeline
        from lsmjax.analysis.settings import Settings
        from lsmjax.live.caller import Caller
        from lsmjax.live.session import Goal, Session
        from lsmjax.models.networks import Networks

        goal, activity = Goal(until_events, until_precision), Activity()
        goal.check(bool(library))
        settings = Settings(linear_only, min_area, tune, seed=seed, level_pa=parse_level_pa(level), gates=gate)
        caller = Caller(Pipeline(library, Networks(model, tracer, mil), settings, activity))
        session = Session(feed, caller, out, reading, goal, stop_request)
        with shown(View(session, activity), quiet):
            _print_calls(session)
        with redirect_stdout(sys.stderr):  # Standard output holds calls and nothing else.
            if session.journal.path:
                print_line(f"The events are kept in {session.journal.path}. Analysing them as a whole.")
            analyze_aloud(
                session.events(),
                out,
                quiet,
                designs=designs,
                model=caller.pipeline.networks.encoder,
                tracer=tracer,
                mil=mil,
                level_pa=settings.level_pa,
                gates=gate,
                reading=reading,
                linear_only=linear_only,
                min_area_pc=min_area,
                tune=tune,
                draw_map=draw_map,
                seed=seed,
            )


def _feed(source: Path, reading: ReadOptions, replay: bool, idle_s: float, channels: int, scale: float) -> "Feed":
    from lsmjax.live import feeds
    from lsmjax.live.following import Follower

    # The session picks the channel and the times, since they may not have been recorded yet.
    whole = ReadOptions(reading.sample_rate_hz, reading.unit, reading.dtype)
    if not 0 <= idle_s < inf:
        raise InputError(f"--idle is {idle_s:g}. Give a number of seconds, or 0 to wait for ever.")
    if str(source) != "-":
        if (channels, scale) != (1, 1):
            raise InputError(f"--channels and --scale describe a pipe, and {source} is not read as one. Drop them.")
        return feeds.Replay(source, whole, reading.start_s or 0) if replay else Follower(source, whole, idle_s)
    if replay:
        raise InputError("--replay cannot pace standard input. Give it a finished file or folder.")
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Standard input is not a pipe. Pipe the raw samples in, or give a file or folder.")
    return feeds.Pipe(sys.stdin.fileno(), whole, channels, scale)


def _print_calls(session: "Session") -> None:
    said: set[str] = set()
    for calls in session.run():
        if calls:
            sys.stdout.write("".join(json.dumps(call) + "\n" for call in calls))
        unsaid = [text for text in session.warnings if text not in said]
        print_warnings(unsaid)
        said.update(unsaid)
