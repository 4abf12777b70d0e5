"""Simulated events as an amplifier would record them, with the truth about each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike, NDArray

from lsmjax.errors import InputError
from lsmjax.forward.conditions import Conditions, sin_pore
from lsmjax.forward.draw import Draw
from lsmjax.forward.driver import each_event
from lsmjax.forward.platforms import QUICK_COMPILATION
from lsmjax.forward.trace import Translocation, render
from lsmjax.molecules.barcode import Design
from lsmjax.signal.events import Events

MOST_SAMPLES = 2_000_000_000
FULLY_FOLDED_PART = 0.9

_SAMPLES_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Simulated:
    """`truth` has, for each event: design, orientation, conformation, fold_position, start_s and dwell_s.

    `start_s` counts from the first sample of the event's padding.
    """

    events: Events
    truth: dict[str, np.ndarray]


def draw_designs(count: int, designs: int, shares: ArrayLike | None, seed: int) -> NDArray[np.intp]:
    """Which design each event is. Counts are as near to the shares as whole numbers allow; the order is random."""
    weights = np.ones(designs) if shares is None else np.asarray(shares, float)
    if weights.shape != (designs,) or not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise InputError(f"Shares must be {designs} numbers, one for each design, none negative and not all zero.")
    which = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(count) + 0.5) / max(count, 1))
    return np.random.default_rng(seed).permutation(which)


def simulate_events(
    designs: Sequence[Design],
    which: ArrayLike,
    conditions: Conditions | None = None,
    *,
    sample_rate_hz: float = 500e3,
    seed: int = 0,
    run: str = "simulated",
    noise: bool = True,
) -> Simulated:
    """One run, with an event of `designs[i]` for each i in `which`. The default is a 10 nm SiN pore."""
    conditions = (conditions or sin_pore()).one_run()
    which = np.asarray(which, int)
    if len(which) * 2 * conditions.middle("dwell_s") * sample_rate_hz > MOST_SAMPLES:
        raise InputError(f"That is more than {MOST_SAMPLES:,} samples. Ask for fewer events, or a lower sample rate.")
    if not len(which):
        return Simulated(Events.from_traces([], sample_rate_hz), {})
    keys, drawn, passages, folded_part = each_event(_unrendered, designs, which, conditions, seed)

    dwell = passages.dwell_s * sample_rate_hz
    margin = np.maximum(0.2 * dwell, max(100e-6 * sample_rate_hz, 16))
    start = (margin + np.random.default_rng(seed).random(len(which))).astype(np.float32)
    lengths = np.ceil(dwell + 2 * margin).astype(np.int64)
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    current = np.empty(offsets[-1], np.float32)
    level_pa, open_pa = conditions.middle("level_pa"), conditions.middle("level_pa") / conditions.middle("depth")
    # Sizes are powers of two, and few of them, because each is compiled.
    sizes = 2 ** np.ceil(np.log2(np.maximum(lengths, np.quantile(lengths, 0.9)))).astype(int)
    for size in np.unique(sizes).tolist():
        rows, at_once = np.flatnonzero(sizes == size), max(_SAMPLES_AT_ONCE // size, 1)
        for first in range(0, len(rows), at_once):
            batch = np.resize(rows[first : first + at_once], at_once)
            chosen = jax.tree.map(partial(np.take, indices=batch, axis=0), (keys, passages, drawn, start))
            traces = np.asarray(_render(*chosen, 1 / sample_rate_hz, size, noise))
            for row, trace in zip(rows[first : first + at_once], traces, strict=False):
                current[offsets[row] : offsets[row + 1]] = open_pa - level_pa * trace[: lengths[row]]

    symmetric = np.array([design.symmetric for design in designs])[which]
    folds = [drawn["knot_share"] > 0, folded_part > FULLY_FOLDED_PART, folded_part > 0]
    truth = {
        "design": np.array([design.name for design in designs])[which],
        "orientation": np.select([symmetric, drawn["forward_share"] > 0], ["symmetric", "forward"], "reverse"),
        "conformation": np.select(folds, ["knotted", "fully_folded", "folded"], "linear"),
        "fold_position": passages.passage.fold.astype(float),
        "start_s": start.astype(float) / sample_rate_hz,
        "dwell_s": passages.dwell_s.astype(float),
    }
    return Simulated(Events.from_flat(current, offsets, sample_rate_hz, "pA", run=run, source=run), truth)


def _unrendered(key: Array, event: Translocation, drawn: Draw) -> tuple[Array, Draw, Translocation, Array]:
    return jax.random.key_data(key), drawn, event, event.passage.folded_part


@partial(jax.jit, static_argnums=(5, 6), compiler_options=QUICK_COMPILATION)
def _render(
    keys: Array, events: Translocation, drawn: Draw, start: Array, period_s: Array, size: int, noise: bool
) -> Array:
    def one(key: Array, event: Translocation, drawn: Draw, start: Array) -> Array:
        return render(jax.random.wrap_key_data(key) if noise else None, event, drawn, size, start, period_s)

    return jax.vmap(one)(keys, events, drawn, start)
