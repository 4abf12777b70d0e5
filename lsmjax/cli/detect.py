"""`lsmjax detect`: cut events out of recordings."""

from collections import Counter
from pathlib import Path
from typing import Annotated

from typer import Option

from lsmjax.cli import options
from lsmjax.cli.terminal.console import print_line, print_table, print_warnings, progress_display
from lsmjax.errors import InputError
from lsmjax.formats import kinds
from lsmjax.formats.atomic import check_writable
from lsmjax.report.words import counted


@options.takes_reading
def detect(
    files: options.Files,
    out: Annotated[Path, Option("--out", metavar="F.npz", help="The events file to write.")],
    reading: options.ReadOptions,
    quiet: options.Quiet = False,
) -> None:
    """Cut events out of recordings. Brief collisions are kept; analyze rejects them."""

    from lsmjax.api.detect import load_events
    from lsmjax.formats.events import write_events

    if out.suffix.lower() != ".npz":
        raise InputError(f"Cannot write {out}: an events file ends in .npz. Give --out such a name.")
    check_writable(out, files, kinds.EVENTS)
    with progress_display(quiet) as progress:
        events = load_events(files, reading, progress)
    print_warnings(events.warnings)
    write_events(out, events)
    counts = Counter(events.columns["run"].tolist())
    if len(counts) > 1:
        print_table(("run", "events"), counts.items())
    print_line(f"{counted(len(events), 'event')} written to {out}" if counts else f"No events found. {out} is empty.")
