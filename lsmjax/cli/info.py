import json
from typing import Annotated, Any

import typer

from lsmjax.cli import options
from lsmjax.cli.terminal.console import print_table, print_warnings, progress_display

_CHANNEL_TITLES = {
    "source": "source",
    "name": "channel",
    "sample_rate_hz": "rate (Hz)",
    "samples": "samples",
    "duration_s": "length (s)",
    "mean_pa": "mean (pA)",
    "sd_pa": "SD (pA)",
}
_RUN_TITLES = {
    "source": "source",
    "name": "run",
    "events": "events",
    "sample_rate_hz": "rate (Hz)",
    "unit": "unit",
    "median_samples": "median samples",
}


@options.takes_reading
def info(
    files: options.Files,
    reading: options.ReadOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")] = False,
    quiet: options.Quiet = False,
) -> None:
    """Show what files hold, as the reader understands them."""
    from lsmjax.recordings.overview import describe
    from lsmjax.recordings.sources import read

    with progress_display(quiet) as progress:
        sources = read(files, reading, progress)
        overview = describe(sources, progress)
    print_warnings(overview["warnings"])
    if as_json:
        print(json.dumps(overview, indent=2))
        return
    for key, titles in (("channels", _CHANNEL_TITLES), ("runs", _RUN_TITLES)):
        if rows := overview.get(key):
            print_table(list(titles.values()), ([_cell(row[column]) for column in titles] for row in rows))
    if "events" in overview:
        print(f"Cut events: {overview['events']:,}")


def _cell(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or "-"
    return f"{value:,.0f}" if isinstance(value, int) or 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"
