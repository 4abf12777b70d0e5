"""The report of an analysis."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.analysis.explanation.explainer import Explainer
from lsmjax.process.keywords import KEYWORDS, READ_OPTIONS
from lsmjax.report import sample, scatter
from lsmjax.report.designs import averages_part
from lsmjax.report.exports import exports
from lsmjax.report.groups import Groups
from lsmjax.report.health import health_part
from lsmjax.report.molecules import molecules_part
from lsmjax.report.page import render
from lsmjax.report.plots import GREY, Figure, axis, figure, titled
from lsmjax.report.samples import samples_part
from lsmjax.report.words import asked_for, counted, curve_name, kd_in_words, percent, rejection

_DRAFT_SAVING = 6


def analysis_page(
    summary: dict[str, Any],
    explainer: Explainer,
    embeddings: NDArray[np.float32],
    turned: NDArray[np.bool_],
    doubts: Sequence[str] = (),
    draft: bool = False,
    labels: pd.DataFrame | None = None,
) -> str:
    """The page for these results. `turned` marks the events that entered by the other end.

    `doubts` are the warnings about where the runs differ from the designs. A `draft` holds fewer events, so that it is
    written sooner. `labels` is labels.csv.
    """
    whole, summary = summary, _unknown_apart(summary) | {"runs": list(map(_unknown_apart, summary["runs"]))}
    effort = explainer.effort * (_DRAFT_SAVING if draft else 1)
    rows = sample.choose(explainer.table, summary["settings"]["seed"], effort)
    table, groups = scatter.places(explainer.table, embeddings, rows), Groups(summary)
    shown, colourings, is_umap = table.iloc[rows], groups.colourings(), bool(table["umap_1"].notna().any())
    compared, health = samples_part(whole, groups.shades), health_part(whole, table)
    molecules, averages = (
        molecules_part(summary, groups, table, labels),
        averages_part(summary, explainer, groups.shades),
    )
    # A design that the mixture finds absent has only the events that were mistaken for it.
    absent = [groups.designs[name] for name, share in summary["mixture"].items() if not share["fraction"]]
    figures: dict[str, Figure] = {
        **scatter.event_plots(shown, next(iter(colourings.values())), is_umap),
        **scatter.axes_plots(table[~turned], shown, [one for one in groups.molecules() if one not in absent][:14]),
        **{one["id"]: one["figure"] for one in averages},
        **(compared["figures"] if compared else {}),
        **molecules["figures"],
        **health["figures"],
    }
    # The page's scripts fill this with the chosen event, and with the mean of the chosen events.
    blank = figure([], axis("Time (ms)", showgrid=False), axis("Current (pA)", tickformat=",~f"), showlegend=True)
    return render(
        "analysis.html",
        figures | dict.fromkeys(("why-trace", "mean-trace") if len(shown) else (), titled(blank, "", "")),
        exports=exports(summary, groups),
        summary=summary,
        title=Path(summary["settings"]["samples"]).name if compared else _title(table, summary["inputs"]),
        answer=answer(whole),
        settings={name: _in_words(value) for name, value in summary["settings"].items() if value not in (None, [], {})},
        groups=groups,
        shades=groups.shades,
        grey=GREY,
        compared=compared,
        health=health,
        molecules=molecules,
        averages=averages,
        seen_in_runs=[
            name
            for name in groups.shades
            if any(run["ok"] and run["mixture"][name]["fraction"] for run in summary["runs"])
        ],
        rejection=rejection,
        asked_for=asked_for(summary["settings"]),
        is_umap=is_umap,
        shown_ok=int((shown["status"] == "ok").sum()),
        shown=len(shown),
        columns=sample.columns(table),
        details=sample.details(shown, explainer, summary),
        colourings=colourings,
        lengths=[(x["length_bp"], "", groups.designs[x["name"]].where) for x in summary["designs"]]
        + [(round(x["consensus"]["length_bp"]), "", {"cluster": x["id"]}) for x in summary["clusters"]],
        reading=_reading(summary),
        broken_share=round(np.nan_to_num(table["broken_probability"][table["unknown"] == 0].mean()), 2),
        doubts=doubts,
        draft=draft,
    )


def _reading(summary: dict[str, Any]) -> str:
    """The start of a command that reads the same events, with the same indices. Empty if they came from Python."""
    flags, settings = {keyword: flag for flag, keyword in KEYWORDS.items()}, summary["settings"]
    words = [os.path.join(".", path) if path.startswith("-") else path for path in summary["inputs"]]
    for name in (*READ_OPTIONS, "level_pa"):
        if (value := settings.get(name)) is not None:
            words += [flags.get(name, f"--{name}"), value if isinstance(value, str) else f"{value:.12g}"]
    words += ["--one-run"] * bool(settings.get("one_run") and not summary.get("samples"))
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(words) if summary["inputs"] else ""


def _unknown_apart(entry: dict[str, Any]) -> dict[str, Any]:
    """A mixture's last share is that of the unknown events, whatever it had to be called."""
    if not entry.get("mixture"):
        return entry
    *designs, (_, unknown) = entry["mixture"].items()
    return entry | {"mixture": dict(designs), "unknown": unknown}


def _is_known(occupancy: dict[str, Any]) -> bool:
    """A design with an event or two has an interval of nearly 0 to 100%."""
    return occupancy["fraction"] is not None and occupancy["high"] - occupancy["low"] < 0.8


def _in_words(setting: Any) -> str:
    if isinstance(setting, dict):
        return "; ".join(f"{name}: {_in_words(files)}" for name, files in setting.items())
    if isinstance(setting, bool):
        return "yes" if setting else "no"
    return ", ".join(map(str, setting)) if isinstance(setting, list) else str(setting)


def _title(table: pd.DataFrame, inputs: list[str]) -> str:
    names = [name for name in table["source"].unique() if name] or inputs or ["Events"]
    return " and ".join(names) if len(names) <= 2 else f"{names[0]} and {len(names) - 1} more files"


def answer(summary: dict[str, Any]) -> str:
    """The result in two or three sentences."""
    summary = _unknown_apart(summary)
    total, ok = summary["events"]["total"], summary["events"]["ok"]
    if not total:
        return "No events were found, so there is nothing to identify."
    if not ok:
        why = "all gated" if summary["events"]["rejected"].get("gated") == total else "none usable"
        return f"{counted(total, 'event')} found and {why}, so there is nothing to identify."
    sentences = [f"{ok:,} of {counted(total, 'event')} analysed."]
    if samples := summary.get("samples"):
        sentences[0] = f"{ok:,} of {counted(total, 'event')} analysed, from {counted(len(samples), 'sample')}."
        sentences += [f"Kd of {curve_name(c)}: {kd_in_words(c)}." for c in summary["binding"] if c["kd"]][:3]
    elif mixture := summary.get("mixture"):
        ranked = sorted(mixture.items(), key=lambda item: -item[1]["fraction"])
        parts = [f"{name} {percent(share['fraction'])}" for name, share in ranked[:4] if share["fraction"] >= 0.005]
        if parts:
            sentences.append(f"{'Most common: ' if len(ranked) > 4 else ''}{', '.join(parts)}.")
        if summary["unknown"]["fraction"] >= 0.05:
            sentences.append(f"{percent(summary['unknown']['fraction'])} match no design.")
    elif summary["clusters"]:
        sentences.append(f"They hold {counted(len(summary['clusters']), 'kind')} of molecule.")
    sites = [(design, *site) for design, own in summary.get("sites", {}).items() for site in own.items()]
    if 0 < len(sites) <= 4 and not samples:
        filled = [f"{design} {site} {percent(x['fraction'])}" for design, site, x in sites if _is_known(x)]
        sentences += [f"Occupancy: {', '.join(filled)}."] * bool(filled)
    if any("shares" in run.get("withheld", ()) for run in summary["runs"]):
        sentences.append("These shares are not to be trusted: see the warnings.")
    if variants := summary["variants"]:
        share = percent(sum(variant["fraction"] for variant in variants))
        sentences.append(f"{counted(len(variants), 'variant')} found, in {share} of events.")
    return " ".join(sentences)
