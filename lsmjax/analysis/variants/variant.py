"""What a search for variants reports."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.variants.edits import Edit

LEVEL = 0.05
# The two searches share the chance that a bound on false positives fails.
BOUND_TAIL = LEVEL / 2
# Pores differ, so however many events there are, a variant must be this many times commoner than in the background.
LEAST_ENRICHMENT = 2.0


@dataclass(frozen=True, eq=False)
class Variant:
    """`rows` are its events. At 95%, at most `false_positive_bound` of the background would be taken for them."""

    rows: NDArray[np.intp]
    fraction: float
    low: float
    high: float
    control_count: int
    p_value: float  # corrected for the search
    false_positive_bound: float
    design: int  # the molecule that it is, or that it is an edit of, among the listed and the found
    edit: Edit | None = None
    against_own_labels: bool = False  # the background is the same fault at the design's other places

    def as_dict(self) -> dict[str, Any]:
        """Its entry in summary.json, but for the consensus."""
        keys = ("fraction", "low", "high", "control_count", "p_value", "false_positive_bound", "against_own_labels")
        named = {"change": self.edit and self.edit.as_dict(), "description": self.edit and str(self.edit)}
        return {"count": len(self.rows), **{key: getattr(self, key) for key in keys}, **named}


@dataclass(frozen=True, eq=False)
class Variants:
    """`found` is in order of significance, and `label` gives each event's place in it, or -1."""

    found: tuple[Variant, ...]
    label: NDArray[np.intp]
    background_events: int
    fewest_detectable: int | None  # no smaller group could have been significant; None if there was no search
    warnings: tuple[str, ...] = ()
