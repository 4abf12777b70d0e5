"""Samples compared, in a terminal."""

from typing import Any

from lsmjax.analysis.samples.series import present_designs
from lsmjax.cli.terminal.console import print_line, print_table
from lsmjax.formats.analysis.samples import shares_of
from lsmjax.report.words import change, curve_name, interval, kd_in_words, percent

_MOST_ROWS = 60


def print_samples(summary: dict[str, Any]) -> None:
    """Occupancies first, and then designs, each with a row for every sample."""
    samples = summary["samples"]
    blocks: dict[tuple[str, str], list[tuple[object, ...]]] = {}
    for name, sample in samples.items():
        for design, site, share in shares_of(sample):
            rows = blocks.setdefault((design, site), [])
            title = "" if rows else f"{design} {site}".strip()
            bounds = "" if share["fraction"] is None else interval(share)
            rows.append((title, name, sample["pores"], percent(share["fraction"]), bounds, change(share)))
    ranked = sorted(blocks, key=lambda key: (not key[1], -summary["mixture"][key[0]]["fraction"] * (not key[1])))
    present = present_designs(samples)
    shown = [key for key in ranked if key[0] in present or not present][: max(_MOST_ROWS // len(samples), 1)]
    against = f"points above {next(iter(samples))}" * (len(samples) > 1)
    for kind, value, is_site in (("site", "occupancy", True), ("design", "share", False)):
        if rows := [row for key in shown if bool(key[1]) == is_site for row in blocks[key]]:
            print_line()
            print_table((kind, "sample", "pores", value, "95% interval", against), rows)
    if len(ranked) > len(shown):
        print_line("The other designs and sites are in shares.csv.")
    if curves := summary["binding"]:
        print_line()
        rows = [(curve_name(curve), curve["column"], kd_in_words(curve)) for curve in curves]
        print_table(("site", "against", "Kd (95% interval)"), rows)
