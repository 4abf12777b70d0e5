"""What an analysis gives back."""

import json
import re
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.errors import InputError
from lsmjax.formats.analysis.pictures import check_picture
from lsmjax.formats.analysis.results import LABEL_COLUMNS, found_designs, read_labels, read_results, write_results
from lsmjax.formats.analysis.samples import shares_rows
from lsmjax.formats.analysis.traces import FILE, Traces, read_traces
from lsmjax.formats.atomic import PathLike
from lsmjax.molecules.barcode import Design
from lsmjax.process.keywords import naming_keywords
from lsmjax.report.analysis import answer

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from lsmjax.api.explain import Explanation
    from lsmjax.api.given.inputs import Sample

_SHARE = ["fraction", "low", "high"]
_CALLS = ["run", "status", "design", "word", "unknown", "variant", "cluster"]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `analyze` gives. A notebook shows its answer.

    Args:
        events: events.csv, as a DataFrame.
        summary: summary.json, as a dict.
        embeddings: A unit vector for each event, or NaN if it was rejected.
        report: The text of report.html.
    """

    events: pd.DataFrame
    summary: dict[str, Any]
    embeddings: NDArray[np.float32]
    report: str
    _inputs: tuple[Path, ...] = ()
    _traces: Traces | None = None
    _folder: Path | None = None
    _counted: int | None = None  # a checksum of the calls that the summary counts
    _labels: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        if self._counted is None:
            object.__setattr__(self, "_counted", self._checksum())

    def _checksum(self) -> int:
        calls = self.events[self.events.columns.intersection(_CALLS)]
        return int(pd.util.hash_pandas_object(calls.astype(str), index=False).sum())

    @classmethod
    def load(cls, folder: PathLike) -> "Result":
        """Saved results. Without report.html, `report` is empty.

        Args:
            folder: Where `save` or `lsmjax analyze` wrote them.
        """
        results, path = read_results(folder), Path(folder, FILE)
        return cls(
            *results,
            (),
            read_traces(path) if path.is_file() else None,
            path.absolute().parent,
            _labels=read_labels(folder),
        )

    @naming_keywords
    def save(self, folder: PathLike) -> None:
        """Write the files together. If that fails, earlier results in the folder stay as they were.

        It is refused if the calls in `events` were edited, since the shares would contradict them.

        Args:
            folder: It is made if need be.
        """
        if self._checksum() != self._counted:
            raise InputError(
                "The calls in `events` were edited, so the shares and the report no longer agree with them. Save the "
                "table alone with `events.to_csv`, or analyse again with the events to keep as --only."
            )
        write_results(
            folder, self.events, self.summary, self.embeddings, self.report, self._inputs, self._traces, self._labels
        )

    @naming_keywords
    def explain(
        self,
        index: int | None = None,
        out: PathLike | None = None,
        *,
        source: str | None = None,
        channel: str | None = None,
        row: int | None = None,
        design: str | None = None,
        recording: "Sample | None" = None,
        tracer: str | Path | None = None,
    ) -> "Explanation":
        """Draw an event with its call and the runner-up aligned to it, or the average of a design's linear events.

        Args:
            index: The event's `index` in `events`.
            out: A .png or .svg file to save the picture to.
            source: The event's `source`, if several files have that index.
            channel: The event's `channel`, if several channels have that index.
            row: The event's row of `events`, in place of its index.
            design: A design's name, in place of an event.
            recording: The files or `Events` that were analysed. Only a result without explain.npz reads them, and
                it looks for them itself.
            tracer: The tracer that was used, if an earlier release saved the result. Later ones keep what it found.
        """
        if sum(choice is not None for choice in (index, row, design)) != 1:
            raise InputError("Say what to explain: give an event's index, or --row, or --design, and only one of them.")
        if out is not None:
            check_picture(out, self._inputs)
        from lsmjax.api.explain import Saved, explain_design, explain_event, find_row  # Matplotlib

        saved = Saved(self.events, self.summary, self._traces, self._folder, recording, tracer)
        if design is None:
            explanation = explain_event(saved, find_row(self.events, index, source, channel, row))
        else:
            explanation = explain_design(saved, design)
        if out is not None:
            explanation.save(out)
        return explanation

    @property
    def mixture(self) -> pd.DataFrame:
        """A row for each design and one for the unknown events. It is empty if no designs were given."""
        shares = self.summary.get("mixture", {})
        return pd.DataFrame(shares.values(), list(shares), ["count", *_SHARE])

    @property
    def sites(self) -> pd.DataFrame:
        """A row for each site of each design, with its occupancy as `fraction`."""
        return self._by_design("sites", "site", _SHARE)

    @property
    def words(self) -> pd.DataFrame:
        """A row for each word that is present, with its share of its design's molecules."""
        return self._by_design("words", "word", ["count", *_SHARE])

    def _by_design(self, key: str, name: str, columns: list[str]) -> pd.DataFrame:
        every = self.summary.get(key, {}).items()
        rows = [{"design": design, name: one, **share} for design, own in every for one, share in own.items()]
        return pd.DataFrame(rows, columns=["design", name, *columns])

    @property
    def clusters(self) -> pd.DataFrame:
        """A row for each molecule that was found. Its row number is its `cluster` in `events`."""
        rows = [one | {"length_bp": one["consensus"]["length_bp"]} for one in self.summary["clusters"]]
        return pd.DataFrame(rows, columns=["id", "name", "size", *_SHARE, "design", "variant", "length_bp"])

    @property
    def barcodes(self) -> pd.DataFrame:
        """A row for each label of each cluster's consensus."""
        rows = [{"cluster": one["id"], **x} for one in self.summary["clusters"] for x in one["consensus"]["labels"]]
        return pd.DataFrame(rows, columns=["cluster", "centre_bp", "error_bp", "size_bp", "amplitude", "occupancy"])

    @property
    def figures(self) -> dict[str, "Figure"]:
        """The report's plots by name, as Plotly figures: `result.figures["map"]`."""
        from plotly.graph_objects import Figure

        texts = re.findall(r"^const (?:FIGURES|EXPORTS) = (.*);$", self.report, re.MULTILINE)
        drawn = [(key, one) for text in texts for key, one in json.loads(text).items() if one["data"]]
        return {
            one["layout"].get("meta", {}).get("name", key): Figure(one["data"], one["layout"] | {"template": "none"})
            for key, one in drawn
        }

    @property
    def shares(self) -> pd.DataFrame:
        """shares.csv: a row for each sample and design or site. It is empty if no sheet of samples was given."""
        header, rows = shares_rows(self.summary.get("samples", {}))
        return pd.DataFrame(rows, columns=header)

    @property
    def labels(self) -> pd.DataFrame:
        """labels.csv: a row for each label that an event shows. It is empty if an earlier release saved the result."""
        return pd.DataFrame(columns=list(LABEL_COLUMNS)) if self._labels is None else self._labels

    @property
    def found(self) -> list[Design]:
        """found.toml: the molecules that are no listed design."""
        return found_designs(self.summary)

    @property
    def warnings(self) -> list[str]:
        """The warnings of the analysis, each kind once."""
        return self.summary["warnings"]

    def __repr__(self) -> str:
        counts = {name: len(self.summary[name]) for name in ("clusters", "variants", "warnings")}
        fields = ", ".join(f"{name}={count}" for name, count in counts.items())
        return f"<Result events={len(self.events)}, ok={self.summary['events']['ok']}, {fields}>"

    def _repr_html_(self) -> str:
        shares = self.mixture if self.summary.get("mixture") else self.clusters
        table = shares.to_html(max_rows=20, float_format="{:.3f}".format) if len(shares) else ""
        warnings = "".join(f"<li>{escape(text)}</li>" for text in self.warnings[:10])
        more = "<p>The plots are in <code>figures</code>, and <code>save(folder)</code> writes the report.</p>"
        return f"<p><b>{escape(answer(self.summary))}</b></p>{table}<ul>{warnings}</ul>{more}"
