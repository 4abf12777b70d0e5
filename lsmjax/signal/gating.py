"""Set aside the events that the user did not ask for. A run's level and limits still come from all of its events."""

import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsmjax.errors import InputError
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import Prepared

Gates = Mapping[str, tuple[float | None, float | None]]


class Listed(NamedTuple):
    """Events by source, channel and index. `name` is the table's that listed them."""

    name: str
    events: frozenset[tuple[str, str, int]]


def spelt(name: str) -> str:
    """A name as any system would spell it: macOS parts accents from their letters, and tables drop outer spaces."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def gated(events: Events, prepared: Prepared, gates: Gates, only: Listed | None = None) -> Prepared:
    """`gates` has ranges of `dwell_s`, `depth_pa` and `area_pc`. What could not be measured keeps its own status."""
    if not gates and only is None:
        return prepared
    outside, warnings = np.zeros(len(events), bool), list(prepared.warnings)
    depth_pa = prepared.area_pc / np.where(prepared.dwell_s > 0, prepared.dwell_s, np.nan)
    for column, (low, high) in gates.items():
        measured = depth_pa if column == "depth_pa" else getattr(prepared, column)
        outside |= (measured < (-np.inf if low is None else low)) | (measured > (np.inf if high is None else high))
    if only is not None:
        names = [map(spelt, events.columns[key].astype(str)) for key in ("source", "channel")]
        keys = list(zip(*names, events.columns["index"].tolist(), strict=True))
        outside |= np.array([key not in only.events for key in keys], bool)
        if missing := only.events.difference(keys):
            first = "source {!r}, channel {!r} and index {}".format(*min(missing))
            remedy = "Give the files, and the options for reading them, that the list was made from."
            if missing == only.events:
                raise InputError(f"No event of {only.name} is in the sample: there is none with {first}. {remedy}")
            share = f"{len(missing):,} of the {len(only.events):,} events of {only.name}"
            warnings.append(f"The sample lacks {share}, such as the one with {first}. {remedy}")
    if len(events) and outside.all():
        warnings.append("Every event was gated. Check the gates' ranges and their units.")
    status, conformation = np.where(outside, "gated", prepared.status), np.where(outside, "", prepared.conformation)
    return replace(prepared, status=status, conformation=conformation, warnings=tuple(warnings))
