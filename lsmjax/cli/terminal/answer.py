"""Running an analysis in a terminal: the answer as a short table, as soon as it is known."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lsmjax.cli.terminal.console import print_line, print_table, print_warnings, printable, progress_display
from lsmjax.report.words import counted, interval, percent, variant_letter, variant_name

if TYPE_CHECKING:
    from lsmjax.api.given.inputs import Sample
    from lsmjax.api.result import Result

_MOST_ROWS, _MOST_SITES, _MOST_WORDS = 20, 64, 10
_LABELS = "labels read: centre (size), in bp"


def print_answer(summary: dict[str, Any]) -> None:
    total, ok = summary["events"]["total"], summary["events"]["ok"]
    print_line(f"{ok:,} of {counted(total, 'event')} analysed." if total else "No events found.")
    if ok and summary["mixture"] and summary.get("samples"):
        from lsmjax.cli.terminal.samples import print_samples  # It brings the readers of tables with it.

        print_samples(summary)
    elif ok and summary["mixture"]:
        *designs, unknown = summary["mixture"].items()
        designs.sort(key=lambda item: -item[1]["fraction"])
        rows = [
            (name, f"{share['count']:,}", percent(share["fraction"]), interval(share))
            for name, share in (*designs[:_MOST_ROWS], unknown)
        ]
        _section(("design", "events", "share", "95% interval"), rows, len(designs) + 1)
        _print_sites(summary, [name for name, share in designs if share["count"]])
    if clusters := [cluster for cluster in summary["clusters"] if not cluster["design"]]:
        _print_found(summary, clusters)
    if variants := summary["variants"]:
        assumed = " (assumed)" * summary["scale"]["assumed"]
        lines = [
            (n, f"{v['count']:,}", percent(v["fraction"]), interval(v), f"{v['p_value']:.1g}", labels(v["consensus"]))
            for n, v in zip(map(variant_letter, range(_MOST_ROWS)), variants, strict=False)
        ]
        _section(("variant", "events", "share", "95% interval", "p", _LABELS + assumed), lines, len(variants))
        for number, variant in enumerate(variants[:_MOST_ROWS]):
            if variant.get("description"):
                print_line(f"{variant_name(number)}: {variant['description']}.")
    elif summary["variant_search"]["fewest_detectable"] is not None:
        print_line()
        print_line("No variant found.")


def analyze_aloud(
    sample: "Sample | None",
    out: Path,
    quiet: bool,
    show: Callable[[dict[str, Any]], None] = print_answer,
    **keywords: Any,
) -> "Result":
    """`lsmjax.analyze` with progress and warnings. `show` prints the summary, before the slow map is drawn."""
    from lsmjax.api.analyze import analyze

    with ExitStack() as displays:
        progress = displays.enter_context(progress_display(quiet))

        def on_answer(summary: dict[str, Any]) -> None:
            nonlocal progress
            displays.close()  # A bar would draw over the table.
            print_warnings(summary["warnings"])
            show(summary)
            sys.stdout.flush()
            if summary["settings"]["draw_map"] and not summary["settings"]["use_map"] and not quiet:
                print(f"Writing to {printable(out, sys.stderr)}. The map joins the report shortly.", file=sys.stderr)
            progress = displays.enter_context(progress_display(quiet))

        result = analyze(sample, out, progress=lambda *state: progress(*state), on_answer=on_answer, **keywords)
    print_line()
    print_line(f"Written to {out}. Open {out / 'report.html'} in a browser.")
    return result


def labels(consensus: dict[str, Any]) -> str:
    """Each label's centre, with its size in brackets, since molecules may differ in nothing else."""
    listed = ", ".join(
        f"{label['centre_bp']:.0f} ({label['size_bp']:.0f})"
        + (f" on {label['occupancy']:.0%}" if label.get("occupancy", 1) < 1 else "")
        for label in consensus["labels"]
    )
    return listed or "none"


def _print_found(summary: dict[str, Any], clusters: list[dict[str, Any]]) -> None:
    assumed, shown = " (assumed)" * summary["scale"]["assumed"], clusters[:_MOST_ROWS]
    rows = [
        (x["name"], f"{x['size']:,}", percent(x["fraction"]), interval(x), f"{read['length_bp']:,}", labels(read))
        for x, read in ((cluster, cluster["consensus"]) for cluster in shown)
    ]
    _section(("molecule", "events", "share", "95% interval", f"bp{assumed}", _LABELS + assumed), rows, len(clusters))
    for cluster in shown:
        if (near := cluster["nearest"]) and near["differences"]:
            print_line(f"{cluster['name']} is nearest to {near['design']}, but it {'; it '.join(near['differences'])}.")
    for note in dict.fromkeys(cluster["note"] for cluster in shown if cluster["note"]):
        print_line(note)
    if assumed:
        print_line("Nothing here shows the scale. Give the commonest molecule's length with --length-bp.")


def _print_sites(summary: dict[str, Any], designs: list[str]) -> None:
    """The occupancies of these designs' sites, and their commonest words. With one site, words say nothing more."""
    sites: list[tuple[str, ...]] = []
    words: list[tuple[str, ...]] = []
    for design in designs:
        own = summary["sites"].get(design, {})
        for site, occupancy in own.items():
            states = {f"{site}, state {number}": state for number, state in enumerate(occupancy.get("states", ()))}
            for name, share in (states or {site: occupancy}).items():
                sites.append((design, name, percent(share["fraction"]), interval(share)))
        for word, share in summary["words"][design].items() if len(own) > 1 else ():
            words.append((design, word, f"{share['count']:,}", percent(share["fraction"]), interval(share)))
    if sites:
        _section(("design", "site", "occupancy", "95% interval"), sites[:_MOST_SITES], len(sites))
    if words:
        each = max(_MOST_WORDS // len({row[0] for row in words}), 1)
        shown = [row for _, rows in groupby(words, itemgetter(0)) for row in islice(rows, each)][:_MOST_ROWS]
        _section(("design", "word", "events", "share of design", "95% interval"), shown, len(words))


def _section(header: tuple[str, ...], rows: list[Any], count: int) -> None:
    print_line()
    print_table(header, rows)
    if count > len(rows):
        print_line(f"{count - len(rows):,} more are in summary.json.")
