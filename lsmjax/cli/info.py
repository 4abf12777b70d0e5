import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from lsmjax.cli import options
from lsmjax.cli.terminal.console import print_table, print_warnings, progress_display
from lsmjax.signal.health.record import left_out_in_words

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
_HEALTH_TITLES = (
    *("run", "events", "events/s", "open pore (pA)", "noise (pA)", "blur (us)"),
    *("start to end (pA)", "left out"),
)


@options.takes_reading
def info(
    files: options.Files,
    reading: options.ReadOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")] = False,
    quiet: options.Quiet = False,
) -> None:
    """Show what files hold, as the reader understands them, and how healthy the recording is."""
    from lsmjax.recordings.overview import describe
    from lsmjax.recordings.sources import read

    with progress_display(quiet) as progress:
        sources = read(files, reading, progress)
        overview = describe(sources, progress)
    print_warnings(overview["warnings"])
    if not as_json:
        _print_contents(overview)

    # The contents are shown at once. Health takes a search for events.
    from lsmjax.api.health import check_health

    with progress_display(quiet) as progress:
        health, said = check_health(sources, progress)
    warnings = [text for text in dict.fromkeys(said) if text not in overview["warnings"]]
    print_warnings(warnings)
    if as_json:
        print(json.dumps(overview | {"warnings": overview["warnings"] + warnings, "health": health}, indent=2))
    elif health:
        print()
        print_table(_HEALTH_TITLES, (row for channel in health for row in _health_rows(channel)))


def _print_contents(overview: dict[str, Any]) -> None:
    for key, titles in (("channels", _CHANNEL_TITLES), ("runs", _RUN_TITLES)):
        if rows := overview.get(key):
            print_table(list(titles.values()), ([_cell(row[column]) for column in titles] for row in rows))
    if "events" in overview:
        print(f"Cut events: {overview['events']:,}")


def _health_rows(channel: Any) -> Iterator[list[str]]:
    """A row for each run, or one for a channel that has none. The first has the time that the channel left out."""
    lost = left_out_in_words(channel) or ("-" if channel["duration_s"] is None else "nothing")
    current_pa = channel["timeline"]["current_pa"]
    course = f"{current_pa[0]:,.5g} to {current_pa[-1]:,.5g}" if current_pa else "-"
    for run in channel["runs"] or [{"name": f"{channel['source']}:{channel['channel']}"}]:
        blur_us = run.get("blur_s") and 1e6 * run["blur_s"]
        rate, noise, blur = (v and float(f"{v:.3g}") for v in (run.get("events_per_s"), run.get("noise_pa"), blur_us))
        baseline_pa = run.get("baseline_pa") and float(f"{run['baseline_pa']:.5g}")
        yield [*map(_cell, (run["name"], run.get("events"), rate, baseline_pa, noise, blur)), course, lost]
        course = lost = ""


def _cell(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or "-"
    return f"{value:,.0f}" if isinstance(value, int) or 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"
