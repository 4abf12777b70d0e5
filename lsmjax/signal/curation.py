"""Keep whole molecules, judged against the run's own population, and say how each one passed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.errors import InputError
from lsmjax.signal.conformation import Strands, classify, fit_strands
from lsmjax.signal.density import binned, kernel_density
from lsmjax.signal.preparation.prepare import Prepared

PAPER_MIN_AREA_PC = 0.2

# Areas are kept between these multiples of the commonest. Folding conserves area, and it grows as length^1.26, so
# this is from 0.4 to 5 times the length.
_AREA_RANGE = (0.3, 8.0)
# Another scaffold shows as a peak of its own, within these multiples. The range then widens to hold it.
_OTHER_PEAKS = (0.02, 50.0)
_SHORTEST_S = 20e-6
_SHORTEST_SCAFFOLD_S = 60e-6
# Four strands from end to end: no fold or label makes an event deeper on average.
_DEEPEST_LEVELS = 4.5
_STEP = 0.05  # of log area


class RunNorms(NamedTuple):
    """What curation learns from one run."""

    min_area_pc: float
    max_area_pc: float
    strands: Strands


def curate(
    prepared: Prepared,
    min_area_pc: float | None = None,
    linear_only: bool = False,
    norms: Mapping[str, RunNorms] | None = None,
) -> Prepared:
    """Reject what is no whole molecule, and fill in the conformation of the rest.

    `min_area_pc` replaces the cut that each run's areas suggest. With `linear_only` other conformations get the status
    "not_linear". A run is judged by its own events, unless `norms` has it.
    """
    known = norms or {}
    prepared = cut_by_area(prepared, min_area_pc, known)
    status, conformation = prepared.status.copy(), prepared.conformation.copy()
    for name, rows in prepared.runs().items():
        kept = rows[status[rows] == "ok"]
        if len(kept):
            traces = prepared.traces[kept]
            conformation[kept] = classify(traces, known[name].strands if name in known else fit_strands(traces))
    if linear_only:
        status[(status == "ok") & (conformation != "linear")] = "not_linear"
    return replace(prepared, status=status, conformation=conformation)


def cut_by_area(
    prepared: Prepared, min_area_pc: float | None = None, norms: Mapping[str, RunNorms] | None = None
) -> Prepared:
    """The first half of `curate`: collisions and fragments become "too_small", clogs "too_large" or "too_deep"."""
    if min_area_pc is not None and not 0 <= min_area_pc < np.inf:
        raise InputError(f"The smallest area is {min_area_pc:g} pC. Give zero or more, such as the paper's 0.2.")
    status = prepared.status.astype(np.result_type(prepared.status, "U12"))
    status[(status == "ok") & (prepared.area_pc > _DEEPEST_LEVELS * prepared.level_pa * prepared.dwell_s)] = "too_deep"
    for name, rows in prepared.runs().items():
        rows = rows[status[rows] == "ok"]
        area_pc, dwell_s = prepared.area_pc[rows], prepared.dwell_s[rows]
        low_pc, high_pc = norms[name][:2] if norms and name in norms else area_range(area_pc, dwell_s)
        small = (area_pc < low_pc) | (dwell_s < _SHORTEST_S) if min_area_pc is None else area_pc < min_area_pc
        status[rows[area_pc > high_pc]] = "too_large"
        status[rows[small]] = "too_small"
    return replace(prepared, status=status)


def fit_norms(run: Prepared, min_area_pc: float | None = None, span: float = 1.0) -> RunNorms:
    """Learn from the events of one run. The areas of the designs in it differ by up to the factor `span`."""
    shallow = run.ok & (run.area_pc <= _DEEPEST_LEVELS * run.level_pa * run.dwell_s)
    norms = RunNorms(*area_range(run.area_pc[shallow], run.dwell_s[shallow], span), Strands(1, 2, 1, np.inf))
    whole = cut_by_area(run, min_area_pc, dict.fromkeys(run.run[:1].tolist(), norms)).ok
    return norms._replace(strands=fit_strands(run.traces[whole])) if whole.any() else norms


def area_range(area_pc: NDArray[np.float64], dwell_s: NDArray[np.float64], span: float = 1.0) -> tuple[float, float]:
    """The smallest and largest area of a whole molecule in a run with these events."""
    if not len(area_pc):
        return 0.0, np.inf
    log_area = np.log(area_pc)
    # The grid hangs on the data, so that the answer does not depend on their scale.
    grid = np.arange(log_area.min() - 1, log_area.max() + 1, _STEP)
    counts = binned(log_area, grid)
    # Weighted by area, a crowd of collisions makes no peak. With a cap on the weight, a few clogs make none either.
    cap = np.sort(log_area)[-1 - min(max(2, len(log_area) // 50), (len(log_area) - 1) // 2)]
    main = int(kernel_density(counts * np.exp(0.75 * (np.minimum(grid, cap) - cap)), grid, 0.15).argmax())

    # Fragments spread over all sizes, but a scaffold's areas lie within about a quarter of their middle.
    slow = binned(log_area[dwell_s > _SHORTEST_SCAFFOLD_S], grid)
    inner = np.convolve(slow, np.ones(9), "same")
    flanks = np.convolve(slow, np.ones(21), "same") - inner
    ratio = np.exp(grid - grid[main])
    is_peak = (inner > 2 * flanks + 3 * np.sqrt(flanks + 1)) & (inner > 0.02 * inner[main])
    peaks = ratio[is_peak & (ratio > _OTHER_PEAKS[0]) & (ratio < _OTHER_PEAKS[1])]
    # The commonest molecule may be the largest of the designs, or the smallest.
    low = min(_AREA_RANGE[0], 0.6 * peaks.min(initial=1), 0.5 / span)
    high = max(_AREA_RANGE[1], 2.5 * peaks.max(initial=1), 2.5 * span)
    return float(low * np.exp(grid[main])), float(high * np.exp(grid[main]))
