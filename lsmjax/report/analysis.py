"""The report of an analysis."""

from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.analysis.explanation.explainer import Explainer
from lsmjax.formats.analysis.results import AXES
from lsmjax.report import sample
from lsmjax.report.designs import averages_part
from lsmjax.report.exports import exports
from lsmjax.report.health import health_part
from lsmjax.report.page import render
from lsmjax.report.plots import ALERT, GREY, PALETTE, Figure, axis, colour, ellipse, figure, plain, points, values
from lsmjax.report.samples import samples_part
from lsmjax.report.words import REJECTIONS, counted, curve_name, kd_in_words, percent

_FEWEST_TO_DRAW = 3
_FEWEST_FOR_ELLIPSE = 8
_DRAFT_SAVING = 6
_MOST_DOTS = 2500  # of dwell against depth


def analysis_page(
    summary: dict[str, Any],
    explainer: Explainer,
    embeddings: NDArray[np.float32],
    turned: NDArray[np.bool_],
    doubts: Sequence[str] = (),
    draft: bool = False,
) -> str:
    """The page for these results. `turned` marks the events that entered by the other end.

    `doubts` are the warnings about where the runs differ from the designs. A `draft` holds fewer events, so that it is
    written sooner.
    """
    whole, table = summary, explainer.table
    summary = _unknown_apart(summary) | {"runs": list(map(_unknown_apart, summary["runs"]))}
    shown = table.iloc[
        sample.choose(table, summary["settings"]["seed"], explainer.effort * (_DRAFT_SAVING if draft else 1))
    ]
    ok = (shown["status"] == "ok").to_numpy()
    shades = _design_shades(summary["mixture"])
    molecules = _molecules(summary, shades)
    compared = samples_part(whole, shades)
    figures: dict[str, Figure] = {key: plot.figure for key, plot in compared["plots"].items()} if compared else {}
    chart = None
    is_umap = bool(table["umap_1"].notna().any())
    if ok.sum() >= _FEWEST_TO_DRAW:
        places = shown[["umap_1", "umap_2"]].to_numpy()[ok] if is_umap else _principal(embeddings[shown.index[ok]])
        titles = [f"{'UMAP' if is_umap else 'Principal component'} {number}" for number in (1, 2)]
        figures["map"] = figure([], *(axis(title, showticklabels=False) for title in titles), showlegend=True)
        chart = {
            "rows": np.flatnonzero(ok).tolist(),
            "x": values(places[:, 0], 5),
            "y": values(places[:, 1], 5),
            "colourings": _colourings(shown[ok], shades, molecules),
        }
        # A design that the mixture finds absent has only the events that were mistaken for it.
        present = {name: shade for name, shade in shades.items() if summary["mixture"][name]["fraction"] > 0}
        figures |= _axes(table[~turned], shown, present, molecules)
    if (shown["dwell_s"] > 0).any():
        figures["scatter"] = _dwell_against_depth(shown)
    details, averages = sample.details(shown, explainer), averages_part(summary, explainer, shades)
    figures |= {one["id"]: one["figure"] for one in averages}
    trace_figure = figure(
        [], axis("Time (ms)", showgrid=False), axis("Current (pA)", tickformat=",~f"), showlegend=True
    )
    trace_figure["layout"]["legend"] |= {"y": 0, "yref": "container", "font": {"size": 11}, "itemclick": False}
    if len(shown):
        figures["why-trace"] = trace_figure
    return render(
        "analysis.html",
        figures | (health := health_part(whole))["figures"],
        health=health,
        summary=summary,
        title=Path(summary["settings"]["samples"]).name if compared else _title(table, summary["inputs"]),
        answer=_answer(summary),
        settings={name: _in_words(value) for name, value in summary["settings"].items() if value not in (None, [], {})},
        shades=shades,
        compared=compared,
        seen_in_runs=[
            name for name in shades if any(run["ok"] and run["mixture"][name]["fraction"] for run in summary["runs"])
        ],
        grey=GREY,
        alert=ALERT,
        molecules=molecules,
        rejections=REJECTIONS,
        is_umap=is_umap,
        shown_ok=int(ok.sum()),
        shown=len(shown),
        chart=chart,
        details=details,
        averages=averages,
        broken_share=round(np.nan_to_num(table["broken_probability"][table["unknown"] == 0].mean()), 2),
        doubts=doubts,
        draft=draft,
        exports=exports(summary, shades, molecules),
    )


def _unknown_apart(entry: dict[str, Any]) -> dict[str, Any]:
    """A mixture's last share is that of the unknown events, whatever it had to be called."""
    if not entry.get("mixture"):
        return entry
    *designs, (_, unknown) = entry["mixture"].items()
    return entry | {"mixture": dict(designs), "unknown": unknown}


def _in_words(setting: Any) -> str:
    if isinstance(setting, dict):
        return "; ".join(f"{name}: {_in_words(files)}" for name, files in setting.items())
    if isinstance(setting, bool):
        return "yes" if setting else "no"
    return ", ".join(setting) if isinstance(setting, list) else str(setting)


def _title(table: pd.DataFrame, inputs: list[str]) -> str:
    names = [name for name in table["source"].unique() if name] or inputs or ["Events"]
    return " and ".join(names) if len(names) <= 2 else f"{names[0]} and {len(names) - 1} more files"


def _answer(summary: dict[str, Any]) -> str:
    """The result in two or three sentences."""
    total, ok = summary["events"]["total"], summary["events"]["ok"]
    if not total:
        return "No events were found, so there is nothing to identify."
    if not ok:
        return f"{counted(total, 'event')} found and none usable, so there is nothing to identify."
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
    sites = [(design, *site) for design, own in summary["sites"].items() for site in own.items()]
    if 0 < len(sites) <= 4 and not samples:
        filled = [f"{design} {site} {percent(x['fraction'])}" for design, site, x in sites if x["fraction"] is not None]
        sentences += [f"Occupancy: {', '.join(filled)}."] * bool(filled)
    if any("shares" in run["withheld"] for run in summary["runs"]):
        sentences.append("These shares are not to be trusted: see the warnings.")
    if variants := summary["variants"]:
        share = percent(sum(variant["fraction"] for variant in variants))
        sentences.append(f"{counted(len(variants), 'variant')} found, in {share} of events.")
    return " ".join(sentences)


def _design_shades(mixture: Mapping[str, Any]) -> dict[str, str]:
    """A colour for each of the commonest designs. They go in the file's order, so two samples' reports agree."""
    commonest = sorted(mixture, key=lambda name: -mixture[name]["fraction"])[: len(PALETTE)]
    return dict(zip((name for name in mixture if name in commonest), PALETTE, strict=False))


def _molecules(summary: dict[str, Any], shades: Mapping[str, str]) -> list[dict[str, Any]]:
    """Each cluster with its title, its colour, and the design that it was named after."""
    designs = {design["name"]: design for design in summary["designs"]}
    spare = map(colour, count(len(shades)))
    molecules = []
    for cluster in summary["clusters"]:
        name, variant = cluster["design"], cluster["variant"]
        known_as = [text for text in (name, variant is not None and f"variant {variant}") if text]
        title = f"Cluster {cluster['id']}{': ' * bool(known_as)}{', '.join(known_as)}"
        shade = ALERT if variant is not None else shades.get(name) or next(spare)
        molecules.append(cluster | {"title": title, "shade": shade, "drawing": designs.get(name)})
    return molecules


def _principal(embeddings: NDArray[np.float32]) -> NDArray[np.float64]:
    centred = (embeddings - embeddings.mean(axis=0)).astype(float)
    return centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]


def _colourings(shown: pd.DataFrame, shades: Mapping[str, str], molecules: list[dict[str, Any]]) -> list[dict]:
    """The ways to colour the map. Each gives every point a group; the first group is the grey remainder."""

    def colouring(title: str, keys: pd.Series, groups: Mapping[Any, tuple[str, str]], rest: str) -> dict[str, Any]:
        numbers = {key: number for number, key in enumerate(groups, start=1)}
        styles = [(plain(name), shade) for name, shade in [(rest, GREY), *groups.values()]]
        return {"title": title, "groups": styles, "codes": [numbers.get(key, 0) for key in keys]}

    # A variant's key is negative, so that it is no cluster's, and a number, so that it is no design's.
    variants = {-2 - int(number): (f"Variant {number}", ALERT) for number in sorted(set(shown["variant"]) - {-1})}
    designs = {name: (name, shade) for name, shade in shades.items()}
    shown = shown.assign(design=shown["design"].where(shown["unknown"] == 0, ""))
    clusters = {molecule["id"]: (molecule["title"], molecule["shade"]) for molecule in molecules}
    ways = []
    for column, groups, rest in (("design", designs, "other or unknown"), ("cluster", clusters, "no cluster")):
        if groups:
            keys = shown[column].astype(object).where(shown["variant"] < 0, -2 - shown["variant"])
            ways.append(colouring(column, keys, {**groups, **variants}, rest))
    for column in ("conformation", "orientation", "run"):
        commonest = sorted(shown[column].value_counts().index[: len(PALETTE)])
        if len(commonest) > 1 or not ways:
            words = {word: (word.replace("fully_", "fully "), colour(n)) for n, word in enumerate(commonest)}
            ways.append(colouring(column, shown[column], words, "others"))
    return ways


def _axes(
    table: pd.DataFrame, shown: pd.DataFrame, shades: Mapping[str, str], molecules: list[dict[str, Any]]
) -> dict[str, Figure]:
    """Turning a molecule round moves its labels, so each is drawn from the events that entered one way."""
    usable = table[list(AXES)].notna().all(axis=1)
    plain_events = usable & (table["variant"] < 0)
    if shades:
        named = plain_events & (table["unknown"] == 0)
        groups = [(name, shade, named & (table["design"] == name)) for name, shade in shades.items()]
    else:
        groups = [(m["title"], m["shade"], plain_events & (table["cluster"] == m["id"])) for m in molecules[:10]]
    groups += [(f"Variant {n}", ALERT, usable & (table["variant"] == n)) for n in set(table["variant"]) - {-1}]
    groups = [group for group in groups if group[2].sum() >= _FEWEST_FOR_ELLIPSE]
    if not groups:
        return {}
    figures = {}
    for key, pair in (("axes-1", list(AXES[:2])), ("axes-2", list(AXES[2:]))):
        dots, outlines = [], []
        for name, shade, members in groups:
            places = table.loc[members, pair]
            x, y = places[places.index.isin(shown.index)].to_numpy()[:200].T
            faint = {"color": shade, "size": 3, "opacity": 0.35}
            dots.append(points(x, y, name, shade, marker=faint, showlegend=False, legendgroup=plain(name)))
            centre = places.mean().to_numpy()
            bold = {"color": shade, "size": 10, "line": {"color": "#fff", "width": 1.5}}
            outlines += [
                ellipse(centre, places.cov(), name, shade) | {"legendgroup": plain(name)},
                points(centre[:1], centre[1:], name, shade, marker=bold, legendgroup=plain(name)),
            ]
        x_axis, y_axis = (axis(f"{name.removeprefix('axis_').capitalize()} axis") for name in pair)
        figures[key] = figure(dots + outlines, x_axis, y_axis, showlegend=True)
    return figures


def _dwell_against_depth(shown: pd.DataFrame) -> Figure:
    shown = shown.reset_index(drop=True).iloc[:: -(-len(shown) // _MOST_DOTS)]
    shown = shown[(shown["dwell_s"] > 0) & shown["depth_pa"].notna()]
    kinds = shown["conformation"].where(shown["status"] == "ok", "rejected")
    shades = {"rejected": GREY, **dict(zip(("linear", "folded", "fully_folded", "knotted"), PALETTE, strict=False))}
    traces = []
    for kind, shade in shades.items():
        if len(group := shown[kinds == kind]):
            name, rows = kind.replace("_", " "), group.index.tolist()
            traces.append(points(1e3 * group["dwell_s"], group["depth_pa"], name, shade, 4, customdata=rows))
    return figure(
        traces, axis("Dwell (ms)", type="log"), axis("Mean blockade (pA)", rangemode="tozero"), showlegend=True
    )
