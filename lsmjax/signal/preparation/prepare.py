"""From cut events to what the networks read."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsmjax.signal.events import PA_PER_UNIT, Events
from lsmjax.signal.preparation import measure
from lsmjax.signal.preparation.level import FEWEST_EVENTS, run_level
from lsmjax.signal.preparation.recipe import Recipe

STANDARD = Recipe()
_SHALLOWEST_LEVELS = 0.55
# ΔI/I₀ for a run whose open-pore current was subtracted: that of a 10 nm pore.
_USUAL_DEPTH = 0.042


@dataclass(frozen=True, eq=False)
class Prepared:
    """A row for every event. Measurements are NaN where they could not be made."""

    traces: NDArray[np.float32]  # in dsDNA levels, 256 samples, the event filling the middle 90%
    status: NDArray[np.str_]
    conformation: NDArray[np.str_]  # empty until curation fills it
    run: NDArray[np.str_]
    level_pa: NDArray[np.float64]  # of the event's run
    baseline_pa: NDArray[np.float64]
    polarity: NDArray[np.float64]  # the sign of the blockade
    noise_pa: NDArray[np.float64]
    start_s: NDArray[np.float64]  # from the first sample of the cut
    dwell_s: NDArray[np.float64]
    area_pc: NDArray[np.float64]
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.status)

    @property
    def ok(self) -> NDArray[np.bool_]:
        return self.status == "ok"

    def select(self, rows: ArrayLike | slice) -> "Prepared":
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self) if f.name != "warnings"})

    def runs(self) -> dict[str, NDArray[np.intp]]:
        """The rows of each run."""
        return rows_by_run(self.run)


def prepare(events: Events, levels_pa: Mapping[str, float] | None = None) -> Prepared:
    """Measure and resample every event. A run's dsDNA level comes from its events, unless `levels_pa` has it."""
    current = loop_samples(events)
    offsets, rate_hz = np.array(events.offsets, np.int64), np.array(events.columns["sample_rate_hz"], float)
    to_pa = PA_PER_UNIT[events.unit]
    table, plateau = measure.survey(current, offsets, rate_hz)
    given = events.columns["status"]
    status = np.where(given == "ok", measure.STATUS_NAMES[table[:, measure.STATUS].astype(int)], given)

    run = events.columns["run"].astype(str)
    level = np.full(len(events), np.nan)
    warnings = []
    for name, rows in rows_by_run(run).items():
        good = rows[status[rows] == "ok"]
        if levels_pa and name in levels_pa:
            level[rows] = levels_pa[name] / to_pa
            continue
        level[rows] = run_level(plateau[good], table[good, measure.LENGTH] / rate_hz[good])
        if 0 < len(good) < FEWEST_EVENTS:
            warnings.append(
                f"Run {name!r} has only {len(good)} usable event{'s' * (len(good) > 1)}, so its dsDNA level is "
                f"uncertain. Give {FEWEST_EVENTS} or more from one pore and voltage."
            )

    traces = np.full((len(events), STANDARD.samples), np.nan, np.float32)
    start, end, area = measure.cut(current, offsets, rate_hz, table, level, STANDARD.fill, traces).T
    status[(status == "ok") & ~(area > _SHALLOWEST_LEVELS * (end - start))] = "no_blockade"
    status[(status == "ok") & (end - start < measure.FEWEST_SAMPLES / 2)] = "too_short"
    return Prepared(
        traces=traces,
        status=status,
        conformation=np.full(len(events), "", "U12"),
        run=run,
        level_pa=level * to_pa,
        baseline_pa=table[:, measure.BASELINE] * to_pa,
        polarity=table[:, measure.SIGN],
        noise_pa=table[:, measure.NOISE] * to_pa,
        start_s=start / rate_hz,
        dwell_s=(end - start) / rate_hz,
        area_pc=area * level * to_pa / rate_hz,
        warnings=tuple(warnings),
    )


def loop_samples(events: Events) -> np.ndarray:
    current = np.asarray(events.current)
    if current.dtype not in (np.float32, np.float64, np.int16):
        current = current.astype(np.float64 if current.itemsize > 4 else np.float32)
    # One array type for the compiled loops, whether or not the samples are mapped from a file.
    current = np.ascontiguousarray(current).view()
    current.flags.writeable = False
    return current


def network_inputs(
    events: Events, prepared: Prepared, recipe: Recipe, rows: NDArray[np.intp] | None = None
) -> NDArray[np.float32]:
    """The events, or only these `rows`, as a model with this recipe reads them. Rejected events' rows mean nothing."""
    if recipe == STANDARD:
        return prepared.traces if rows is None else prepared.traces[rows]
    if rows is not None:
        events, prepared = events.select(rows), prepared.select(rows)
    inputs = np.zeros((len(events), recipe.samples), np.float32)
    for row in np.flatnonzero(prepared.ok).tolist():
        level_pa, baseline_pa = prepared.level_pa[row], prepared.baseline_pa[row]
        rate_hz = float(events.columns["sample_rate_hz"][row])
        trace = (events.trace_pa(row) - baseline_pa) * prepared.polarity[row] / level_pa
        start, dwell = prepared.start_s[row] * rate_hz, prepared.dwell_s[row] * rate_hz
        if recipe.method == "resample":
            table = np.array([[measure.OK, 0, 1, 0, start + dwell / 2, dwell]], float)
            bounds = np.array([0, len(trace)])
            measure.cut(trace, bounds, np.array([rate_hz]), table, np.ones(1), recipe.fill, inputs[row : row + 1])
        else:
            depth = level_pa / abs(baseline_pa) if abs(baseline_pa) > 2 * level_pa else _USUAL_DEPTH
            inputs[row] = depth * recipe.decimated(np, trace, rate_hz, start, start + dwell)
    return inputs


def spread_over_areas(prepared: Prepared, rows: NDArray[np.intp], most: int) -> NDArray[np.intp]:
    """At most so many of the rows, spread over their areas rather than their order, so that the order cannot matter."""
    rows = rows[np.argsort(prepared.area_pc[rows], kind="stable")]
    return rows[((np.arange(min(most, len(rows))) + 0.5) * max(len(rows) / most, 1)).astype(int)]


def rows_by_run(run: NDArray[np.str_]) -> dict[str, NDArray[np.intp]]:
    if len(run) and (run == run[0]).all():  # sorting text is slow
        return {run.item(0): np.arange(len(run))}
    names, codes = np.unique(run, return_inverse=True)
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=len(names)))[:-1])
    return dict(zip(names.tolist(), rows, strict=False))
