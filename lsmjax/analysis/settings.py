"""The choices that shape an analysis, checked before any work is done."""

from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Any

from lsmjax.errors import InputError
from lsmjax.formats.selection import parse_gates

COUNTINGS = ("corrected", "nearest-centroid")
CLUSTERINGS = ("molecules", "umap-dbscan", "valleys")  # the last is an earlier name of the first
VARYING = ("auto", "sites", "words")


@dataclass(frozen=True)
class Settings:
    linear_only: bool = False
    min_area_pc: float | None = None
    tune: bool | None = None
    counting: str = COUNTINGS[0]
    clustering: str = CLUSTERINGS[0]
    length_bp: int | None = None
    draw_map: bool = True
    seed: int = 0
    level_pa: float | None = None
    gates: Any = None  # in any form that `parse_gates` takes, and then in its own
    one_run: bool = False
    varying_labels: str = VARYING[0]

    def __post_init__(self) -> None:
        object.__setattr__(self, "gates", parse_gates(self.gates))
        for flag, choices in (("counting", COUNTINGS), ("clustering", CLUSTERINGS), ("varying_labels", VARYING)):
            if getattr(self, flag) not in choices:
                raise InputError(
                    f"--{flag.replace('_', '-')} is {getattr(self, flag)!r}. Choose {' or '.join(choices)}."
                )
        if self.min_area_pc is not None and not 0 <= self.min_area_pc < inf:
            raise InputError(f"--min-area is {self.min_area_pc:g} pC. Give zero or more, such as the paper's 0.2.")
        if self.level_pa is not None and not (isinstance(self.level_pa, Real) and 0 < self.level_pa < inf):
            raise InputError(f"--level is {self.level_pa!r}. Give the depth of one strand in pA, above zero: 125, say.")
        if not 0 <= self.seed < 2**32:  # UMAP takes no more
            raise InputError(f"--seed is {self.seed}. Give a whole number from 0 to {2**32 - 1}.")
        if self.length_bp is not None:
            from lsmjax.analysis.consensus.consensus import check_length

            check_length(self.length_bp)
