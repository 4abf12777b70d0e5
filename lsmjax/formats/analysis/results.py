"""The folder that an analysis writes."""

import csv
import json
from collections.abc import Iterable
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.errors import InputError
from lsmjax.formats import kinds
from lsmjax.formats.analysis.samples import shares_rows
from lsmjax.formats.analysis.traces import FILE as TRACES_FILE
from lsmjax.formats.analysis.traces import Traces, write_traces
from lsmjax.formats.atomic import PathLike, atomic_folder
from lsmjax.formats.checks import check_format, reading
from lsmjax.formats.tabular.tables import csv_cell, unguarded, write_csv

FORMAT = 1
FILES = ("events.csv", "summary.json", "embeddings.npy", "report.html")
AXES = ("axis_count", "axis_size", "axis_position", "axis_geometry")
# Each column of events.csv, with what it holds where a stage has nothing to say.
COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("source", "channel", "run"), ""),
    "index": 0,
    **dict.fromkeys(("start_s", "dwell_s", "area_pc"), np.nan),
    **dict.fromkeys(("status", "conformation", "design"), ""),
    "probability": np.nan,
    "orientation": "",
    "novelty_p": np.nan,
    "variant": -1,
    "cluster": -1,
    **dict.fromkeys(("umap_1", "umap_2", *AXES, "depth_pa"), np.nan),
    "unknown": 0,
    "word": "",
    **dict.fromkeys(("word_probability", "broken_probability"), np.nan),
}
_TEXT = [name for name, blank in COLUMNS.items() if blank == ""]


def strict(value: Any) -> Any:
    """The same as plain Python that any JSON parser reads: no arrays, no tuples, and None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float):
        return value if isfinite(value) else None
    return str(value) if isinstance(value, Path) else value


def write_results(
    out: PathLike,
    events: pd.DataFrame,
    summary: dict[str, Any],
    embeddings: NDArray[np.float32],
    report: str,
    inputs: Iterable[PathLike | None] = (),
    traces: Traces | None = None,
) -> None:
    """All the files or none. `inputs` are never overwritten."""
    with atomic_folder(out, kinds.ANALYSIS, inputs) as drafts:
        with (drafts / "events.csv").open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(map(csv_cell, events.columns))
            writer.writerows(zip(*(_cells(column) for _, column in events.items()), strict=True))
        (drafts / "summary.json").write_text(json.dumps(strict(summary), indent=1, allow_nan=False) + "\n", "utf-8")
        if summary.get("samples"):
            header, rows = shares_rows(summary["samples"])
            write_csv(
                drafts / "shares.csv", header, ([round(x, 6) + 0.0 if type(x) is float else x for x in r] for r in rows)
            )
        np.save(drafts / "embeddings.npy", np.asarray(embeddings, np.float32))
        if traces is not None:
            write_traces(drafts / TRACES_FILE, traces)
        if report:
            (drafts / "report.html").write_text(report, "utf-8", "backslashreplace")


def _cells(column: pd.Series) -> Iterable[object]:
    if column.dtype.kind != "f":
        return map(csv_cell, column.tolist())
    # An event an hour into a recording still needs its microsecond.
    form = ".12g" if column.name == "start_s" else ".6g"
    return (format(value, form) if isfinite(value) else "" for value in column.tolist())


def read_results(out: PathLike) -> tuple[pd.DataFrame, dict[str, Any], NDArray[np.float32], str]:
    """The events, summary, embeddings and report that `write_results` wrote. A missing report is empty."""
    folder = Path(out)
    if missing := [name for name in FILES[:3] if not (folder / name).is_file()]:
        raise InputError(f"{folder} has no {missing[0]}. Give the folder that analyze wrote.")
    types = {name: type(blank) for name, blank in COLUMNS.items()} | {"sample": str}
    try:
        with reading(folder):
            summary = json.loads((folder / "summary.json").read_text("utf-8"))
            check_format(folder / "summary.json", summary["format"], FORMAT)
            blanks = {name: [""] for name in COLUMNS if name not in _TEXT}
            events = pd.read_csv(folder / "events.csv", dtype=types, keep_default_na=False, na_values=blanks)
            for name in events.columns.intersection([*_TEXT, "sample"]):  # earlier releases wrote fewer
                events[name] = events[name].map(unguarded).astype(str)
            embeddings = np.load(folder / "embeddings.npy", allow_pickle=False)
            report = page.read_text("utf-8") if (page := folder / "report.html").is_file() else ""
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, EOFError) as error:
        raise InputError(f"The results in {folder} are damaged or were edited ({error}). Analyse again.") from error
    if len(events) != len(embeddings):
        raise InputError(f"events.csv and embeddings.npy in {folder} differ in their number of rows. Analyse again.")
    return events, summary, embeddings, report
