"""`lsmjax explain`: draw why an event got its call."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from lsmjax.cli import options
from lsmjax.cli.terminal.console import print_line


def explain(
    result: Annotated[Path, Argument(metavar="RESULT", readable=False, help="The folder that analyze wrote.")],
    index: Annotated[int | None, Argument(metavar="INDEX", help="The event's `index` in events.csv.")] = None,
    out: Annotated[
        Path | None, Option("--out", metavar="F.png|F.svg", help="Default: event-INDEX.png or design-NAME.png.")
    ] = None,
    source: Annotated[
        str | None, Option("--source", metavar="NAME", help="The event's `source`, if there are several files.")
    ] = None,
    channel: Annotated[
        str | None, Option("--channel", metavar="NAME", help="The event's `channel`, if there are several.")
    ] = None,
    row: Annotated[int | None, Option("--row", metavar="N", help="Choose by row of events.csv, from 0.")] = None,
    design: Annotated[
        str | None, Option("--design", metavar="NAME", help="Draw the average of this design's linear events.")
    ] = None,
    recording: Annotated[
        list[Path] | None,
        Option("--recording", metavar="FILE", help="Where the input is now, for results without explain.npz."),
    ] = None,
    tracer: options.Tracer = None,
) -> None:
    """Draw an event with its call and the runner-up aligned to it, or the average of a design's events."""
    from lsmjax.api.result import Result

    named = ("event", source, channel, index) if row is None else ("row", row)
    words = "-".join(str(word) for word in (named if design is None else ("design", design)) if word is not None)
    out = out or Path(re.sub(r"[^\w.-]+", "_", words)[-120:] + ".png")
    chosen = {"source": source, "channel": channel, "row": row, "design": design, "recording": recording or None}
    for line in Result.load(result).explain(index, out, tracer=tracer, **chosen).text.splitlines():  # type: ignore[arg-type]
        print_line(line)
    print_line(f"Written to {out}")
