"""A row for each event, and the figures of each run. Offline and live results are made of the same columns."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.formats.analysis.results import COLUMNS
from lsmjax.molecules.barcode import Design, word_of
from lsmjax.signal.curation import RunNorms
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import Prepared

if TYPE_CHECKING:
    from lsmjax.analysis.identification.calls import Calls

Columns = dict[str, np.ndarray]

# Collisions often outnumber molecules, so only a run that keeps hardly any is worth a warning.
_FEW_KEPT = 0.1


def event_table(events: Events, prepared: Prepared) -> pd.DataFrame:
    """Every column of events.csv. Those that later stages fill are blank."""
    table = pd.DataFrame(COLUMNS | measured_columns(events, prepared), index=pd.RangeIndex(len(events)))
    return table.astype({name: type(blank) for name, blank in COLUMNS.items()})


def measured_columns(events: Events, prepared: Prepared) -> Columns:
    start_s, dwell_s = _start_s(events, prepared), prepared.dwell_s
    depth_pa = np.divide(prepared.area_pc, dwell_s, out=np.full(len(events), np.nan), where=dwell_s > 0)
    # What preprocessing does not measure, such as a clog, keeps the detector's figures.
    found = {name: np.asarray(events.columns.get(name, np.nan)) for name in ("start_s", "end_s", "depth_pa")}
    if all(column.dtype.kind == "f" for column in found.values()):
        unmeasured = np.isnan(dwell_s)
        start_s = np.where(unmeasured, found["start_s"], start_s)
        dwell_s = np.where(unmeasured, found["end_s"] - found["start_s"], dwell_s)
        depth_pa = np.where(unmeasured, np.abs(found["depth_pa"]), depth_pa)
    return {
        **{name: events.columns[name] for name in ("source", "channel", "index")},
        **{name: getattr(prepared, name) for name in ("run", "area_pc", "status", "conformation")},
        **{"start_s": start_s, "dwell_s": dwell_s, "depth_pa": depth_pa},
    }


def call_columns(calls: "Calls", names: Sequence[str], designs: Sequence[Design]) -> Columns:
    """`names` are those of the calls' classes, which begin with the `designs`."""
    called, probability, rows = calls.design, calls.probability, calls.site_row
    word, word_probability = np.full(len(rows), "", object), np.full(len(rows), np.nan, np.float32)
    sited, sites = np.flatnonzero(rows >= 0), [len(design.sites) for design in designs]
    word[sited] = [word_of(calls.sites.word[rows[row], : sites[called[row]]].tolist()) for row in sited]
    word_probability[sited] = probability[sited] * calls.sites.word_chance[rows[sited]]
    return {
        "design": np.array([*names, ""])[called],
        "probability": probability,
        "orientation": calls.orientation,
        "word": word.astype(str),
        "word_probability": word_probability,
        "broken_probability": calls.broken,
    }


def site_columns(calls: "Calls", designs: Sequence[Design]) -> Columns:
    """The posterior of each site of the design that each event was called. Sites of one name share a column."""
    columns: Columns = {}
    called, rows = calls.design, calls.site_row
    for number, design in enumerate(designs):
        events = np.flatnonzero((called == number) & (rows >= 0))
        for place, site in enumerate(design.sites):
            options = len(site.amplitudes)
            states = calls.sites.states[rows[events], place, :options] if len(events) else np.empty((0, options))
            each = {f"_{state}": states[:, state] for state in range(options * (options > 2))}
            for ending, chances in {"": 1 - states[:, 0], **each}.items():
                columns.setdefault(f"site_{site.site}{ending}", np.full(len(rows), np.nan, np.float32))[events] = (
                    chances
                )
    return columns


def event_counts(prepared: Prepared) -> dict[str, Any]:
    ok = prepared.ok
    return {
        "total": len(prepared),
        "ok": int(ok.sum()),
        "rejected": dict(Counter(prepared.status[~ok].tolist()).most_common()),
        "conformations": dict(Counter(prepared.conformation[ok].tolist()).most_common()),
    }


def rejection_warnings(prepared: Prepared) -> list[str]:
    if not len(prepared):
        return ["No events were found. If some were expected, check the channel and the unit with `lsmjax info`."]
    warnings = []
    for name, every in prepared.runs().items():
        rows = every[prepared.status[every] != "gated"]
        if (kept := prepared.ok[rows].sum()) < _FEW_KEPT * len(rows):
            causes = Counter(prepared.status[rows][~prepared.ok[rows]].tolist()).most_common(3)
            listed = ", ".join(f"{count:,} {status}" for status, count in causes)
            warnings.append(
                f"Run {name!r} keeps {kept:,} of its {len(rows):,} events ({listed}). Look at their traces."
            )
    return warnings


def run_figures(events: Events, prepared: Prepared, norms: Mapping[str, RunNorms]) -> list[dict[str, Any]]:
    """Medians over each run's kept events, in the order in which the runs first appear."""
    runs = []
    for name, rows in sorted(prepared.runs().items(), key=lambda item: item[1][0]):
        kept = rows[prepared.ok[rows]]
        medians = {
            column: np.median(getattr(prepared, column)[kept]) if len(kept) else None
            for column in ("baseline_pa", "level_pa", "noise_pa", "dwell_s")
        }
        linear_share = np.mean(prepared.conformation[kept] == "linear") if len(kept) else None
        rates = {"events_per_s": _rate_per_s(events, kept), "linear_share": linear_share}
        limits = {"min_area_pc": norms[name].min_area_pc, "max_area_pc": norms[name].max_area_pc}
        runs.append({"name": name, "total": len(rows), "ok": len(kept), **medians, **rates, **limits})
    return runs


def _start_s(events: Events, prepared: Prepared) -> NDArray[np.float64]:
    """In the recording. Cut events that do not say where they were are timed as if they lay end to end."""
    cut_start_s = events.columns["cut_start_s"].astype(float)
    if not np.isnan(cut_start_s).any():
        return cut_start_s + prepared.start_s
    lengths_s = pd.Series(np.diff(events.offsets) / events.columns["sample_rate_hz"])
    end_to_end_s = lengths_s.groupby([events.columns["source"], events.columns["channel"]]).cumsum() - lengths_s
    return np.where(np.isnan(cut_start_s), end_to_end_s, cut_start_s) + prepared.start_s


def _rate_per_s(events: Events, rows: NDArray[np.intp]) -> float | None:
    """Waits between events over their total length. Each file has a clock of its own, unless they were joined."""
    time, clock = ("run_time_s", ["run"]) if "run_time_s" in events.columns else ("cut_start_s", ["source", "channel"])
    by_file = pd.Series(events.columns[time][rows], dtype=float).groupby([events.columns[name][rows] for name in clock])
    span_s = (by_file.max() - by_file.min()).sum()
    return (by_file.count() - 1).clip(lower=0).sum() / span_s if span_s > 0 else None
