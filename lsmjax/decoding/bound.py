"""The log likelihood of a sample as a smooth function of its numbers, while the lattice's paths are held fixed.

This is the lower bound that expectation-maximisation climbs. But the sum over the designs stays inside its logarithm,
so shares and labels move together, where plain EM would creep.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid
from jax.ops import segment_max, segment_sum
from jax.scipy.special import erf
from jaxtyping import Array, Float, Scalar
from numpy.typing import NDArray

from lsmjax.decoding.expectations import Components, Events, Expectations, Kinds, Matches, Totals
from lsmjax.decoding.lattice.durations import FREEDOM
from lsmjax.decoding.library import HEIGHT_SPREAD, VISIBLE, Library
from lsmjax.decoding.pore_fit import PoreFit
from lsmjax.decoding.prior import Prior
from lsmjax.process.cache import keep_compiled_code

_Pores = Any  # a `PoreFit` of logarithms, each with an entry for every run


class Numbers(NamedTuple):
    """All are logarithms."""

    pores: Any  # (run, field of PoreFit)
    marks: Any  # (kind, column of Library.marks)
    shares: Any  # (run, design), among the molecules that are not foreign


class _Tables(NamedTuple):
    """The runs' tables end to end, padded. A cell is one kind of label in one run."""

    events: Events
    components: Components
    matches: Matches  # `kind` is a cell here
    cells: Kinds
    totals: Totals
    event_run: Any
    is_event: Any
    share: Any  # each component's place among all runs' shares
    cell_run: Any
    cell_kind: Any
    cell_label: Any  # the size and the amplitude
    fixed: Any  # the prior's visibility_sd, lowest_height and tip_reach


class Bound:
    """It equals the runs' log likelihood at the numbers `at`, for which their expectations were taken."""

    def __init__(self, runs: Sequence[Expectations], library: Library, prior: Prior, at: Numbers):
        keep_compiled_code()
        tables = _joined(runs, library, prior)
        self.components, self.event_run, self.log_floor = tables.components, tables.event_run, tables.events.log_floor
        # Few shapes, since each is compiled.
        long = _rounded(max(len(self.components.event), len(tables.matches.kind) / 4) + 1, 2048, 2)
        short = _rounded(max(len(tables.cell_run), at.shares.size) + 1, 256, 8)
        self._sizes = Numbers(short // 16 if len(runs) < short // 16 else short, short, short)
        sizes = long, long, 4 * long, short, self._sizes.pores, long, long, long, short, short, short, 3
        tables = _Tables(*(_padded(table, size) for table, size in zip(tables, sizes, strict=True)))
        count, known = len(self.components.event), tables.components.log_likelihood
        known[count:], self._tables = -1e9, tables
        # Relative to each event's best, so that single precision is enough.
        self._scale = np.full(len(self.event_run), -np.inf)
        np.maximum.at(self._scale, self.components.event, self.components.log_likelihood)
        known[:count] = 0
        known[:count] = self.components.log_likelihood - self._scale[self.components.event] - self._call(at)[2]
        tables.events.log_floor[: len(self._scale)] -= self._scale
        self._tables, self.log_floor = jax.device_put(tables), self.log_floor - self._scale
        self._offset = np.array([run.log_likelihood for run in runs]) - self._call(at)[0]

    def value_and_gradient(self, numbers: Numbers) -> tuple[float, Numbers]:
        by_run, gradient, _ = self._call(numbers)
        return float(np.sum(by_run + self._offset)), gradient

    def parts(self, numbers: Numbers) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each run's bound, and each component's log likelihood apart from all shares, on the scale of `log_floor`."""
        by_run, _, components = self._call(numbers)
        return by_run + self._offset, components

    def _call(self, numbers: Numbers) -> tuple[NDArray[np.float64], Numbers, NDArray[np.float64]]:
        flat = numbers._replace(shares=numbers.shares.ravel())
        (_, (by_run, components)), gradient = _climbable(Numbers(*map(_padded, flat, self._sizes)), self._tables)
        cut = (np.asarray(a, float)[: len(b)].reshape(c.shape) for a, b, c in zip(gradient, flat, numbers, strict=True))
        count = len(self.components.event)
        return np.asarray(by_run, float)[: len(numbers.pores)], Numbers(*cut), np.asarray(components, float)[:count]


def _bound(numbers: Numbers, tables: _Tables) -> tuple[Scalar, tuple[Array, Array]]:
    pore: _Pores = PoreFit(*numbers.pores.T)
    components, events = tables.components, len(tables.event_run)
    expected, run = _expected_marks(pore, numbers.marks, tables), tables.event_run[components.event]
    own = components.log_likelihood + _marks(pore, numbers.marks, expected, tables) + _durations(pore, tables)
    foreign = pore.foreign[run]
    joint = own + jnp.where(components.design < 0, foreign, numbers.shares[tables.share])
    best = jax.lax.stop_gradient(jnp.maximum(segment_max(joint, components.event, events), tables.events.log_floor))
    total = segment_sum(jnp.exp(joint - best[components.event]), components.event, events)
    each = best + jnp.log(total + jnp.exp(tables.events.log_floor - best))
    each += log_sigmoid(-pore.foreign)[tables.event_run]
    runs = len(numbers.pores)
    by_run = segment_sum(each * tables.is_event, tables.event_run, runs) + _faults(pore, tables)
    by_run += segment_sum(_visibility(pore, numbers.marks, expected, tables), tables.cell_run, runs)
    return by_run.sum(), (by_run, own)


_climbable = jax.jit(jax.value_and_grad(_bound, has_aux=True))


def _expected_marks(pore: _Pores, marks: Any, tables: _Tables) -> Float[Array, "cell 2"]:
    """The logarithms of `kind_marks`."""
    own, (size_bp, amplitude) = PoreFit(*jnp.stack(pore)[:, tables.cell_run]), jnp.maximum(tables.cell_label.T, 1e-3)
    kept = jnp.log(erf(0.833 * size_bp * jnp.exp(own.width - own.blur_bp)))
    height = own.height + jnp.log(amplitude) + kept + own.tails * jnp.log2(size_bp / 150)
    return jnp.stack([height, own.width + jnp.log(size_bp) - kept], axis=1) + marks[tables.cell_kind, :2]


def _marks(pore: _Pores, marks: Any, expected: Array, tables: _Tables) -> Float[Array, " component"]:
    """The density of a component's heights and widths, with the event's factor on each integrated out."""
    matches, run = tables.matches, tables.cell_run
    folded, spread, shared = (
        jnp.stack([getattr(pore, name.format(mark)) for mark in ("height", "width")], axis=1)
        for name in ("folded_{}", "{}_sd", "event_{}_sd")
    )
    spread = jnp.exp(2 * spread[run]) + jnp.exp(2 * marks[tables.cell_kind, HEIGHT_SPREAD:VISIBLE])
    mean, folded, spread = jnp.split(jnp.hstack([expected, folded[run], spread])[matches.kind], 3, axis=1)
    error, variance = matches.marks - mean - matches.folded[:, None] * folded, matches.noise + spread
    precision = matches.weight[:, None] * matches.robustness / variance
    terms = [precision, precision * error, precision * error**2 + matches.weight[:, None] * jnp.log(variance)]
    total, pull, misfit = jnp.split(segment_sum(jnp.hstack(terms), matches.component, len(tables.share)), 3, axis=1)
    shared = jnp.exp(2 * shared)[tables.event_run[tables.components.event]]
    return -0.5 * jnp.sum(misfit - pull**2 / (total + 1 / shared) + jnp.log1p(shared * total), axis=1)


def _durations(pore: _Pores, tables: _Tables) -> Float[Array, " component"]:
    """As `duration_weights`."""
    components, events, run = tables.components, tables.events, tables.event_run
    contour = 1 + events.folded * (2 * jnp.exp(-pore.slowdown[run]) - 1) + events.trailing
    error = (events.log_dwell + jnp.log(contour) - pore.duration_s[run])[components.event] - components.log_duration
    run = run[components.event]
    variance = jnp.exp(2 * pore.duration_sd)[run] + components.duration_sd**2
    broken = components.broken * pore.broken[run] + (components.design >= 0) * log_sigmoid(-pore.broken)[run]
    return broken - 0.5 * jnp.log(variance) - (FREEDOM + 1) / 2 * jnp.log1p(error**2 / variance / FREEDOM)


def _visibility(pore: _Pores, marks: Any, expected: Array, tables: _Tables) -> Float[Array, " cell"]:
    """Of which labels left a peak, as `visibility` has their chances."""
    (height, width), cells, (sd, lowest, _) = expected.T, tables.cells, tables.fixed
    seen = log_sigmoid((height + width / 2 - pore.faintest[tables.cell_run]) / sd)
    seen += log_sigmoid((height - jnp.log(lowest)) / sd) + log_sigmoid(marks[tables.cell_kind, VISIBLE])
    seen += log_sigmoid(-pore.missing)[tables.cell_run]
    return cells.seen * seen + cells.unseen * jnp.log1p(-cells.exposed * jnp.exp(seen))


def _faults(pore: _Pores, tables: _Tables) -> Float[Array, " run"]:
    """Of the peaks that are no labels, of the labels' times, and of the folds that lie on a label."""
    totals, kink = tables.totals, jnp.exp(pore.kink)
    rates = jnp.stack([pore.bumps, pore.strays, pore.knots])
    total = jnp.sum(jnp.stack([totals.bumps, totals.strays, totals.knots]) * rates - totals.events * jnp.exp(rates), 0)
    mean, sd = jnp.stack([pore.bump_height, pore.bump_width]), jnp.stack([pore.bump_height_sd, pore.bump_width_sd])
    count, first, second = jnp.moveaxis(totals.bump_moments, 0, 2)
    total -= jnp.sum(count * sd + 0.5 * (second - 2 * mean * first + count * mean**2) * jnp.exp(-2 * sd), axis=0)
    total -= totals.timed_labels * pore.unsteadiness + 0.5 * totals.misfit * jnp.exp(-2 * pore.unsteadiness)
    return (
        total + totals.tips * jnp.log(kink + tables.fixed[2]) - totals.folds * jnp.log1p(kink * totals.labels_on_folded)
    )


def _joined(runs: Sequence[Expectations], library: Library, prior: Prior) -> _Tables:
    designs, kinds, parts = len(library.labels), len(library.kinds), []
    first_event = first_component = 0
    for number, run in enumerate(runs):
        components = run.components._replace(event=run.components.event + first_event)
        matches = run.matches._replace(component=run.matches.component + first_component)
        matches, of_events = matches._replace(kind=matches.kind + number * kinds), np.ones(len(run.events.folded), int)
        tables = run.events, components, matches, run.kinds, Totals(*(total[None] for total in run.totals))
        places = number * of_events, of_events, number * designs + components.design.clip(0)
        parts.append(_Tables(*tables, *places, np.full(kinds, number), np.arange(kinds), library.kinds[:, :2], None))
        first_event, first_component = first_event + len(of_events), first_component + len(components.event)
    fixed = np.array([prior.labels.visibility_sd, prior.labels.lowest_height, prior.faults.tip_reach])
    return jax.tree.map(lambda *columns: np.concatenate(columns), *parts)._replace(fixed=fixed)


def _rounded(size: float, least: int, factor: int) -> int:
    return least * factor ** max(int(np.ceil(np.log(size / least) / np.log(factor))), 0)


def _padded(table: Any, rows: int) -> Any:
    """With rows of zeros, in single precision."""

    def one(column: np.ndarray) -> np.ndarray:
        padded = np.zeros((rows, *column.shape[1:]), np.int32 if column.dtype.kind in "ib" else np.float32)
        padded[: len(column)] = column
        return padded

    return jax.tree.map(one, table)
