"""The first stage: each run's level, which events are usable, and what the two networks make of those."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.compiling import wait_for
from lsmjax.analysis.latent.neighbours import Vectors
from lsmjax.analysis.overview import rejection_warnings
from lsmjax.analysis.run_conditions import conditions_like
from lsmjax.decoding import level
from lsmjax.decoding.drift import fit_drift, without_drift
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.tracing import box_s, resolution, resolution_shown, trace_events
from lsmjax.forward.conditions import Conditions
from lsmjax.models.networks import Networks
from lsmjax.molecules.barcode import DWELL_EXPONENT, SCAFFOLD_BP, Design
from lsmjax.process.progress import Progress, silent
from lsmjax.signal.conformation import classify, fit_strands
from lsmjax.signal.curation import RunNorms, cut_by_area
from lsmjax.signal.events import Events
from lsmjax.signal.health.clipping import with_clipping
from lsmjax.signal.health.examination import Examination, examine
from lsmjax.signal.health.sharpness import Blur
from lsmjax.signal.preparation.prepare import Prepared, prepare, spread_over_areas

_DRIFT_EVENTS, _CONDITIONS_EVENTS = 2000, 1000


class Measured(NamedTuple):
    """What is kept of a pure reference, or of a background for variants. A row of NaN is a rejected event."""

    embeddings: Vectors
    blur: Blur | None = None  # that of its most blurred run


@dataclass(frozen=True, eq=False)
class Measurement:
    """`embeddings` and `peaks` have a row for every event. Each is worked out once, when a stage first asks for it."""

    events: Events
    prepared: Prepared
    networks: Networks = field(default_factory=Networks)
    designs: Sequence[Design] = ()  # they set the tracer's resolution
    norms: Mapping[str, RunNorms] = field(default_factory=dict)
    earlier: Mapping[str, "Measurement"] = field(default_factory=dict)  # for a live run, the sample that set its scale
    progress: Progress = silent

    @cached_property
    def runs(self) -> dict[str, NDArray[np.intp]]:
        """The usable rows of each run that has any."""
        ok = self.prepared.ok
        return {name: rows[ok[rows]] for name, rows in self.prepared.runs().items() if ok[rows].any()}

    @cached_property
    def embeddings(self) -> Vectors:
        self.progress("Embedding", 0, 0)
        return self.networks.encoder.embed(self.events, self.prepared)

    @cached_property
    def windows(self) -> dict[str, int]:
        """How many samples of each run's events the tracer is shown."""
        recorded = self.prepared.dwell_s / box_s(self.events)
        return {
            name: self.earlier[name].windows[name]
            if name in self.earlier
            else resolution(self.networks.tracer, self.designs, float(np.median(recorded[rows])))
            if self.designs
            else resolution_shown(self.networks.tracer, self.events, self.prepared, rows)
            for name, rows in self.runs.items()
        }

    @cached_property
    def peaks(self) -> Peaks:
        """A rejected event has none."""
        parts = [(rows, self.windows[name]) for name, rows in self.runs.items()]
        return trace_events(self.networks.tracer, self.events, self.prepared, parts, self.progress)

    @cached_property
    def steady_peaks(self) -> Peaks:
        """With the drift of each run's speed taken out."""
        drift = np.zeros(len(self.events))
        for rows in self.runs.values():
            drift[rows] = fit_drift(self.peaks.select(spread_over_areas(self.prepared, rows, _DRIFT_EVENTS)))
        return without_drift(self.peaks, drift) if drift.any() else self.peaks

    def steadied(self) -> "Measurement":
        """The same, with `steady_peaks` for its peaks."""
        steady, embeddings, other = self.steady_peaks, self.embeddings, copy(self)
        vars(other).update(peaks=steady, embeddings=embeddings)
        return other

    @cached_property
    def conditions(self) -> dict[str, Conditions]:
        """The runs that have usable events, as the simulator would make them."""
        length_bp = float(np.median([design.length_bp for design in self.designs] or [SCAFFOLD_BP]))
        chosen = {name: spread_over_areas(self.prepared, rows, _CONDITIONS_EVENTS) for name, rows in self.runs.items()}
        return {
            name: conditions_like(self.events.select(rows), self.prepared.select(rows), length_bp)
            for name, rows in chosen.items()
        }

    @cached_property
    def examination(self) -> Examination:
        return examine(self.events, self.prepared)

    @property
    def warnings(self) -> list[str]:
        """Those of reading and of this stage."""
        return [*rejection_warnings(self.prepared), *self.events.warnings, *self.prepared.warnings]

    def as_background(self) -> Measured:
        blur = max(self.examination.blurs.values(), key=lambda blur: blur.share, default=None)
        return Measured(self.embeddings, blur)


def scaled(
    events: Events, networks: Networks, level_pa: float | None = None, designs: Sequence[Design] = ()
) -> tuple[Events, Prepared]:
    """The events with those that are clipped marked, and each of them in its run's dsDNA levels."""
    wait_for("preparation")
    events = with_clipping(events)
    if level_pa:
        return events, prepare(events, dict.fromkeys(np.unique(events.columns["run"]).tolist(), level_pa))
    prepared, levels_pa = prepare(events), {}
    warnings, rings = list(prepared.warnings), any(design.circular for design in designs)
    for name, rows in prepared.runs().items():
        rows = rows[prepared.ok[rows]]
        if not len(rows) or (
            not rings and level.is_plain(prepared.traces[spread_over_areas(prepared, rows, level.EVENTS)])
        ):
            continue
        rows = spread_over_areas(prepared, rows[cut_by_area(prepared.select(rows)).ok], level.EVENTS)
        traces = prepared.traces[rows]
        if len(rows) and not level.is_plain(traces):
            levels_pa[name] = level.traced_level_pa(networks.tracer, events.select(rows), prepared.level_pa[rows[0]])
            traces = traces * np.float32(prepared.level_pa[rows[0]] / levels_pa[name])
        if rings and len(rows) and level.lacks_folds(classify(traces, fit_strands(traces))):
            levels_pa[name] = levels_pa.get(name, prepared.level_pa[rows[0]]) / 2
            warnings.append(_rings_or_linear(name, 2 * levels_pa[name], as_rings=True))
    return events, replace(prepare(events, levels_pa) if levels_pa else prepared, warnings=tuple(warnings))


def with_ring_warnings(curated: Prepared) -> Prepared:
    """With neither designs nor --level, nothing says that a run without folds is not one of rings."""
    warnings = [
        _rings_or_linear(name, curated.level_pa[rows[0]], as_rings=False)
        for name, rows in curated.runs().items()
        if level.lacks_folds(curated.conformation[rows][curated.conformation[rows] != ""])
    ]
    return replace(curated, warnings=(*curated.warnings, *warnings))


def _rings_or_linear(run: str, depth_pa: float, as_rings: bool) -> str:
    readings = [("linear molecules", depth_pa), ("rings", depth_pa / 2)]
    (taken, _), (other, other_pa) = readings[::-1] if as_rings else readings
    return (
        f"Hardly any event of run {run!r} is folded, so the events cannot tell rings from linear molecules that block "
        f"twice as much. They were read as {taken}. If they are {other}, give --level {other_pa:.0f}pA."
    )


def design_area(design: Design) -> float:
    """Of its events, over that of 7,228 bp of bare DNA."""
    covered_bp = sum(label.size_bp * np.mean(label.amplitudes) for label in design.labels)
    return float((design.length_bp / SCAFFOLD_BP) ** DWELL_EXPONENT * (1 + covered_bp / design.length_bp))


def area_span(designs: Sequence[Design]) -> float:
    """The factor between the largest and the smallest area that the designs' events should have."""
    areas = [design_area(design) for design in designs]
    return max(areas, default=1) / min(areas, default=1)
