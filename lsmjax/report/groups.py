"""The groups of events that a report names. Each has one name and one colour, wherever it is shown."""

from collections.abc import Mapping
from itertools import count
from typing import Any, NamedTuple

import pandas as pd

from lsmjax.report.plots import ALERT, GREY, PALETTE, SHAPES, colour
from lsmjax.report.words import variant_name

_REDS = (ALERT, "#8f1d1a", "#f2706b")
_PALE = "#c9cfd8"


class Group(NamedTuple):
    """`where` has the value that each of some columns must hold, or a list of them. events.js reads it alike."""

    name: str
    shade: str
    where: dict[str, Any]

    def members(self, table: pd.DataFrame) -> pd.Series:
        wanted = {column: value if isinstance(value, list) else [value] for column, value in self.where.items()}
        return table[list(wanted)].isin(wanted).all(axis=1)


def design_shades(mixture: Mapping[str, Any]) -> dict[str, str]:
    """A colour for each of the commonest designs. They go in the file's order, so two samples' reports agree."""
    commonest = sorted(mixture, key=lambda name: -mixture[name]["fraction"])[: len(PALETTE)]
    return dict(zip((name for name in mixture if name in commonest), PALETTE, strict=False))


def run_shades(summary: Mapping[str, Any]) -> dict[str, str]:
    return {run["name"]: colour(number) for number, run in enumerate(summary["runs"])}


class Groups:
    """Of one analysis. `summary` has the unknown events apart from its mixture."""

    def __init__(self, summary: Mapping[str, Any]):
        self.shades, counts = design_shades(summary["mixture"]), summary["events"]
        self.designs = {
            name: Group(name, self.shades.get(name, GREY), {"design": name, "unknown": 0})
            for name in summary["mixture"]
        }
        self.variants = [
            Group(variant_name(number), _REDS[number % len(_REDS)], {"variant": number})
            for number in range(len(summary["variants"]))
        ]
        self.clusters: list[Group] = []
        self.unlisted: list[Group] = []
        spare = map(colour, count(len(self.shades)))
        for cluster in summary["clusters"]:
            variant = cluster["variant"]
            known = self.designs.get(cluster["design"]) if variant is None else self.variants[variant]
            taken = {GREY, *(earlier.shade for earlier in self.clusters)}
            shade = known.shade if known and known.shade not in taken else next(spare)
            name = f"Cluster {cluster['id']}: {known.name}" if known else cluster["name"]
            self.clusters.append(Group(name, shade, {"cluster": cluster["id"]}))
            self.unlisted += self.clusters[-1:] * (not known)
        self.shapes = [
            Group(shape.replace("_", " "), shade, {"status": "ok", "conformation": shape})
            for shape, shade in SHAPES.items()
        ]
        self.runs = [Group(name, shade, {"status": "ok", "run": name}) for name, shade in run_shades(summary).items()]
        self.unknown = Group("unknown", GREY, {"unknown": 1})
        self.rejected = Group("rejected", _PALE, {"status": [why for why in counts["rejected"] if why != "gated"]})
        self.gated = Group("gated", "#d9cda3", {"status": "gated"})

    def molecules(self) -> list[Group]:
        """Where two hold an event, it belongs to the first."""
        return [*self.variants, *self.unlisted, *map(self.designs.__getitem__, self.shades)]

    def colourings(self) -> dict[str, list[Group]]:
        """The ways to colour the plots. Every event is in some group of each, and takes the colour of the first."""
        turns = (("forward", "#0f766e"), ("reverse", "#c2410c"))
        ways = {
            "design": [*self.molecules(), self.unknown] if self.designs else [],
            "cluster": [*self.variants, *self.clusters],
            "conformation": self.shapes,
            "orientation": [Group(way, shade, {"orientation": way}) for way, shade in turns if self.designs],
            "run": self.runs[: len(PALETTE)] if len(self.runs) > 1 else [],
        }
        rest = [Group("others", GREY, {"status": "ok"}), self.rejected, self.gated]
        return {title: [*groups, *rest] for title, groups in ways.items() if groups}

    def choices(self) -> list[Group]:
        """What the list of events offers to show."""
        broken = Group("broken", GREY, {"broken": 1})
        found = [*self.variants, *self.clusters, *self.shapes, broken, self.rejected, self.gated]
        return [*self.designs.values(), self.unknown, *found]
