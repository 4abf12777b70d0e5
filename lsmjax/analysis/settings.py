"""The choices that shape an analysis, checked before any work is done."""

from dataclasses import dataclass
from math import inf

from lsmjax.analysis.clusters.cluster import METHODS
from lsmjax.errors import InputError

COUNTINGS = ("corrected", "nearest-centroid")


@dataclass(frozen=True)
class Settings:
    linear_only: bool
    min_area_pc: float | None
    tune: bool | None
    counting: str
    clustering: str
    length_bp: int | None
    draw_map: bool
    seed: int

    def __post_init__(self) -> None:
        for flag, value, choices in (("counting", self.counting, COUNTINGS), ("clustering", self.clustering, METHODS)):
            if value not in choices:
                raise InputError(f"--{flag} is {value!r}. Choose {' or '.join(choices)}.")
        if self.min_area_pc is not None and not 0 <= self.min_area_pc < inf:
            raise InputError(f"--min-area is {self.min_area_pc:g} pC. Give zero or more, such as the paper's 0.2.")
        if not 0 <= self.seed < 2**32:  # UMAP takes no more
            raise InputError(f"--seed is {self.seed}. Give a whole number from 0 to {2**32 - 1}.")
        if self.length_bp is not None:
            from lsmjax.analysis.consensus.consensus import check_length  # It brings JAX with it.

            check_length(self.length_bp)
