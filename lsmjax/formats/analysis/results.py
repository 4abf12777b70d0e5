"""The folder that an analysis writes."""

import csv
import json
import re
from collections.abc import Iterable
from itertools import count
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
from lsmjax.formats.designs import designs_kind, write_designs
from lsmjax.formats.tabular.tables import csv_cell, unguarded, write_csv
from lsmjax.molecules.barcode import Design, Label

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
LABEL_COLUMNS = {
    **{name: COLUMNS[name] for name in ("source", "channel", "index")},
    **dict.fromkeys(("time_s", "position_bp", "error_bp", "height", "width_bp", "probability"), np.nan),
    "cluster": -1,
}
_FOUND = designs_kind("found molecules", lambda names, _: all(re.fullmatch(r"(found|variant)_\w+", x) for x in names))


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
    labels: pd.DataFrame | None = None,
) -> None:
    """All the files or none. `inputs` are never overwritten."""
    inputs = list(inputs)
    found = _name_for_found(Path(out), inputs)
    with atomic_folder(out, kinds.ANALYSIS | {found: _FOUND}, inputs) as drafts:
        _write_table(drafts / "events.csv", events)
        if labels is not None:
            _write_table(drafts / "labels.csv", labels)
        if designs := found_designs(summary):
            write_designs(drafts / found, designs)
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


def found_designs(summary: dict[str, Any]) -> list[Design]:
    """The clusters that are no listed design, and the variants that are no cluster."""
    listed, clusters = {design["name"] for design in summary.get("designs", ())}, summary.get("clusters", ())
    found = {x.get("name", f"found_{x['id']}"): x["consensus"] for x in clusters if x["design"] not in listed}
    for number, variant in enumerate(summary.get("variants", ())):
        if all(cluster["variant"] != number for cluster in clusters):
            found[f"variant_{number}"] = variant["consensus"]
    fields = ("centre_bp", "size_bp", "amplitude", "site")
    return [
        Design(name, read["length_bp"], tuple(Label(*(x.get(key) for key in fields)) for x in read["labels"]))
        for name, read in found.items()
    ]


def _name_for_found(folder: Path, inputs: Iterable[PathLike | None]) -> str:
    """found.toml is made to be edited and given back as designs. One that has been is left alone."""
    given = {Path(path).resolve() for path in inputs if path is not None}
    paths = (folder / (f"found-{number}.toml" if number > 1 else "found.toml") for number in count(1))
    return next(x.name for x in paths if not x.exists() or (x.resolve() not in given and _FOUND.describes(x)))


def _write_table(path: Path, table: pd.DataFrame) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(csv_cell, table.columns))
        writer.writerows(zip(*(_cells(column) for _, column in table.items()), strict=True))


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
    try:
        with reading(folder):
            summary = json.loads((folder / "summary.json").read_text("utf-8"))
            check_format(folder / "summary.json", summary["format"], FORMAT)
            events = _read_table(folder / "events.csv")
            embeddings = np.load(folder / "embeddings.npy", allow_pickle=False)
            report = page.read_text("utf-8") if (page := folder / "report.html").is_file() else ""
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, EOFError) as error:
        raise InputError(f"The results in {folder} are damaged or were edited ({error}). Analyse again.") from error
    if len(events) != len(embeddings):
        raise InputError(f"events.csv and embeddings.npy in {folder} differ in their number of rows. Analyse again.")
    return events, summary, embeddings, report


def read_labels(out: PathLike) -> pd.DataFrame | None:
    """Earlier releases wrote none."""
    if not kinds.ANALYSIS["labels.csv"].describes(path := Path(out, "labels.csv")):
        return None
    try:
        return _read_table(path)
    except ValueError as error:
        raise InputError(f"{path} is damaged or was edited ({error}). Analyse again, or remove it.") from error


def _read_table(path: Path) -> pd.DataFrame:
    types = {name: type(blank) for name, blank in (COLUMNS | LABEL_COLUMNS).items()} | {"sample": str}
    names = pd.read_csv(path, nrows=0).columns
    text = names.intersection([*_TEXT, "sample"])  # earlier releases wrote fewer
    table = pd.read_csv(path, dtype=types, keep_default_na=False, na_values={x: [""] for x in names.difference(text)})
    return table.assign(**{name: table[name].map(unguarded).astype(str) for name in text})
