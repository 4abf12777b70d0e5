"""What an analysis gives back."""

from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.formats.atomic import PathLike
from lsmjax.formats.results import read_results, write_results
from lsmjax.formats.samples import shares_rows
from lsmjax.keywords import naming_keywords


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The contents of events.csv, summary.json, embeddings.npy and report.html. A notebook shows the report."""

    events: pd.DataFrame
    summary: dict[str, Any]
    embeddings: NDArray[np.float32]
    report: str
    _inputs: tuple[Path, ...] = ()

    @classmethod
    def load(cls, folder: PathLike) -> "Result":
        """The results that `save` or `lsmjax analyze` wrote to a folder. Without report.html, `report` is empty."""
        return cls(*read_results(folder))

    @naming_keywords
    def save(self, folder: PathLike) -> None:
        """Write the files together. If that fails, earlier results in the folder stay as they were."""
        write_results(folder, self.events, self.summary, self.embeddings, self.report, self._inputs)

    @property
    def mixture(self) -> pd.DataFrame:
        """A row for each design and one for the unknown events. It is empty if no designs were given."""
        shares = self.summary.get("mixture", {})
        return pd.DataFrame(shares.values(), list(shares), ["count", "fraction", "low", "high"])

    @property
    def shares(self) -> pd.DataFrame:
        """shares.csv: a row for each sample and design or site. It is empty if no sheet of samples was given."""
        header, rows = shares_rows(self.summary.get("samples", {}))
        return pd.DataFrame(rows, columns=header)

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    def __repr__(self) -> str:
        counts = {name: len(self.summary[name]) for name in ("clusters", "variants", "warnings")}
        fields = ", ".join(f"{name}={count}" for name, count in counts.items())
        return f"<Result events={len(self.events)}, ok={self.summary['events']['ok']}, {fields}>"

    def _repr_html_(self) -> str | None:
        if not self.report:
            return None
        # A frame keeps the page's style and scripts apart from the notebook's.
        return (
            '<iframe title="lsmjax report" sandbox="allow-scripts allow-downloads" '
            f'style="width: 100%; height: 800px; border: 0" srcdoc="{escape(self.report)}"></iframe>'
        )
