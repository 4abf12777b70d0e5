"""Saturation in events that another tool cut. Each is judged alone, since its baseline may have been subtracted."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lsmjax.process.cache import compiled_loop
from lsmjax.signal.events import Events, Samples
from lsmjax.signal.preparation.prepare import loop_samples, rows_by_run

# A label of 70 bp is this share of its event.
CLIPPED_SHARE = 0.01
# The peak of a smooth signal stays on one step of the converter no longer than on the next three together.
_FEWEST_HITS, _PILE_UP, _NEXT = 5, 1.5, 3
# Coarse digitisation piles samples up in an event now and then. An amplifier's limit does so in many.
_FEWEST_EVENTS, _LEAST_SHARE, _LOOKED_AT = 3, 0.05, 200
# Where the converter's step is as large as the noise, any plateau looks like a limit.
_FEWEST_VALUES, _MOST_REPEATS = 16, 0.2


def with_clipping(events: Events) -> Events:
    """The same events, with the status "clipped" where they reach a limit. A detector has marked its own."""
    detected = {run["name"] for channel in events.health for run in channel["runs"]}
    status, warnings = events.columns["status"], list(events.warnings)
    current, offsets = loop_samples(events), np.array(events.offsets, np.int64)

    def clipped(rows: NDArray[np.intp]) -> NDArray[np.intp]:
        rows = rows[_extreme_hits(current, offsets, rows) >= _FEWEST_HITS]
        return rows[[_is_clipped(events.current[events.offsets[row] : events.offsets[row + 1]]) for row in rows]]

    for name, rows in rows_by_run(events.columns["run"]).items():
        rows = rows[status[rows] == "ok"]
        if name in detected or not len(rows):
            continue
        some = rows[:: -(-len(rows) // _LOOKED_AT)]
        if len(clipped(some)) >= max(_FEWEST_EVENTS, _LEAST_SHARE * len(some)):
            status = status.astype(np.result_type(status, "U7"))
            status[found := clipped(rows)] = "clipped"
            warnings.append(
                f"Run {name!r}: the amplifier was saturated. {len(found):,} events that it clipped cannot be used. "
                "Record with a wider range, a lower gain or a lower voltage."
            )
    return replace(events, columns=events.columns | {"status": status}, warnings=tuple(warnings))


@compiled_loop
def _extreme_hits(current: np.ndarray, offsets: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """How often each event is at its lowest or at its highest value, whichever is more."""
    hits = np.zeros(len(rows), np.int64)
    for number in range(len(rows)):
        low, high, at_low, at_high = np.inf, -np.inf, 0, 0
        for sample in current[offsets[rows[number]] : offsets[rows[number] + 1]]:
            if sample <= low:
                low, at_low = sample, at_low * (sample == low) + 1
            if sample >= high:
                high, at_high = sample, at_high * (sample == high) + 1
        hits[number] = max(at_low, at_high)
    return hits


def _is_clipped(samples: Samples) -> bool:
    """In noise the most extreme value is rarer than the one next to it. At a limit it is far commoner."""
    samples = samples[np.isfinite(samples)]
    values, counts = np.unique(samples, return_counts=True)
    if len(counts) < _FEWEST_VALUES:
        return False
    hits, near = counts[[0, -1]], np.array([counts[1 : 1 + _NEXT].sum(), counts[-1 - _NEXT : -1].sum()])
    piled = (hits >= max(_FEWEST_HITS, CLIPPED_SHARE * len(samples))) & (hits >= _PILE_UP * near)
    within = samples[(samples > values[0]) & (samples < values[-1])]
    fine = np.mean(within[1:] == within[:-1]) < _MOST_REPEATS
    return bool(piled.any() and fine) and is_noisy(samples.astype(np.float32))


def is_noisy(current_pa: NDArray[np.float32]) -> bool:
    """Whether a trace turns as often as noise does. A simulation without noise is flat with no limit to blame."""
    steps = np.diff(current_pa)
    moved = np.flatnonzero(steps)
    turns = np.count_nonzero(np.diff(steps[moved] > 0))
    return bool(turns >= 40 or (turns >= 8 and 8 * turns > np.ptp(moved)))
