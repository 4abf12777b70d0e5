"""The one road from events to results. Every command and public call takes a part of it, and adds no step.

                   ┌─► encoder ─► z ─► map; proposals ─────────────┐
events ─► measure ─┤                                               ▼
                   └─► tracer ─► peaks ─► lattice ◄─► the sample's fit ─► calls ─► shares
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.identification.identifier import Fits, Identified, call_events, fit_runs
from lsmjax.analysis.identification.opinion import with_vote
from lsmjax.analysis.identification.remarks import disagreements, twin_warnings
from lsmjax.analysis.joining import as_one_run
from lsmjax.analysis.measurement import Measurement, area_span, scaled, with_ring_warnings
from lsmjax.analysis.mixture.shares import Mixture, estimate_mixture
from lsmjax.analysis.reliability import Reliability, Uncounted, judge, widened
from lsmjax.analysis.run_conditions import untrained_runs
from lsmjax.analysis.settings import Settings
from lsmjax.errors import InputError
from lsmjax.models.networks import Networks
from lsmjax.molecules.barcode import Design
from lsmjax.process.progress import Progress, silent
from lsmjax.signal.curation import curate, cut_by_area, fit_norms
from lsmjax.signal.events import Events
from lsmjax.signal.gating import Listed, gated
from lsmjax.signal.preparation.prepare import prepare

if TYPE_CHECKING:
    from lsmjax.analysis.findings import Findings
    from lsmjax.analysis.identification.head import Head


@dataclass(eq=False)
class Pipeline:
    designs: Sequence[Design] = ()
    networks: Networks = field(default_factory=Networks)
    settings: Settings = field(default_factory=Settings)
    progress: Progress = silent
    head: "Head | None" = None  # with --tune, the first fit makes it

    def __post_init__(self) -> None:
        self._span = area_span(self.designs)
        if self.settings.tune and (sited := [design.name for design in self.designs if design.sites]):
            raise InputError(f"Design {sited[0]!r} has sites, to which the encoder cannot be tuned. Leave out --tune.")

    def measure_sizes(self, events: Events) -> Measurement:
        """The first half of `measure`, which is all that embedding needs: it leaves out how each molecule passed."""
        events, prepared = scaled(events, self.networks, self.settings.level_pa)
        return Measurement(events, cut_by_area(prepared), self.networks)

    def measure(
        self, events: Events, earlier: Mapping[str, Measurement] | None = None, only: Listed | None = None
    ) -> Measurement:
        """Find each run's level and its usable events. A live run is judged by an `earlier` sample of it."""
        min_area_pc, earlier = self.settings.min_area_pc, earlier or {}
        events = as_one_run(events) if self.settings.one_run else events
        if earlier:
            prepared = prepare(events, {run: sample.prepared.level_pa[0] for run, sample in earlier.items()})
        else:
            events, prepared = scaled(events, self.networks, self.settings.level_pa, self.designs)
        norms = {
            run: earlier[run].norms[run]
            if run in earlier
            else fit_norms(prepared.select(rows), min_area_pc, self._span)
            for run, rows in prepared.runs().items()
        }
        prepared = curate(prepared, min_area_pc, self.settings.linear_only, norms)
        if not (self.designs or self.settings.level_pa or earlier):
            prepared = with_ring_warnings(prepared)
        prepared = gated(events, prepared, self.settings.gates, only)
        return Measurement(events, prepared, self.networks, self.designs, norms, earlier, self.progress)

    def fit(self, measured: Measurement, *others: tuple[Measurement, str | None]) -> list[Fits]:
        """The model of the sample, which its control and its references share, each with the design that it is."""
        self.progress("Fitting the sample", 0, 0)
        fits = fit_runs(self.designs, [(measured, None), *others])
        if self.settings.tune and self.head is None and fits[0]:
            from lsmjax.analysis.identification.head import head_for

            pores, seed = list(measured.conditions.values()), self.settings.seed
            self.head = head_for(self.networks.encoder, self.designs, pores, True, seed, self.progress)
        return fits

    def call(self, measured: Measurement, fits: Fits, shortlist: NDArray[np.bool_] | None = None) -> Identified:
        """Which design each usable event is: of all, or of those on a `shortlist` of (event, design)."""
        calls = call_events(measured, fits, len(self.designs), shortlist)
        if self.head is not None and measured.runs:
            tuned = self.head.encoder(self.networks.encoder).embed(measured.events, measured.prepared)
            calls = calls.map(partial(with_vote, head=self.head, embeddings=tuned))
        return Identified(measured, self.designs, fits, calls)

    def identify(self, measured: Measurement) -> Identified:
        return self.call(measured, self.fit(measured)[0])

    def judge(
        self,
        measured: Measurement,
        fits: Fits,
        control: Measurement | None = None,
        references: Sequence[Measurement] = (),
    ) -> tuple[Reliability, list[str]]:
        """What the recording does not bear out, and the warnings about its health, the designs and the fit."""
        reliability = self._reliability(measured, fits, control, references)
        warnings = [*reliability.warnings, *twin_warnings(self.designs)]
        warnings += untrained_runs(self.networks.tracer if fits else self.networks.encoder, measured.conditions)
        return reliability, warnings + [text for run, fit in fits.items() for text in disagreements(run, fit)]

    def _reliability(
        self, measured: Measurement, fits: Fits, control: Measurement | None, references: Sequence[Measurement]
    ) -> Reliability:
        backgrounds = [other.as_background() for other in ([control] if control else references)]
        return judge(measured, fits, backgrounds, simulated=bool(self.designs) and control is None)

    def shares(self, calls: Calls, run: NDArray[np.str_], fits: Fits, uncounted: Mapping[str, Uncounted]) -> Mixture:
        """The designs' shares and their sites' occupancies."""
        names = [design.name for design in self.designs]
        return widened(estimate_mixture(calls, names, designs=self.designs, run=run, fits=fits), uncounted)

    def run(
        self, measured: Measurement, control: Measurement | None, references: Mapping[str, Measurement]
    ) -> "Findings":
        """The whole road from measured events on."""
        from lsmjax.analysis.discovery.discovery import discover
        from lsmjax.analysis.findings import gather

        samples = [measured, control] if control and control.runs else [measured]
        pure = [(own, name) for name, own in references.items() if any(name == design.name for design in self.designs)]

        def identify(pipeline: Pipeline, samples: list[Measurement]) -> list[Identified]:
            fits = pipeline.fit(samples[0], *((other, None) for other in samples[1:]), *pure)
            return list(map(pipeline.call, samples, fits))

        def with_found(designs: Sequence[Design]) -> list[Identified]:
            return identify(Pipeline(designs, self.networks, progress=self.progress), [x.steadied() for x in samples])

        listed = identify(self, samples) if self.designs and measured.runs else []
        searchable = self._reliability(measured, {}, control, list(references.values())).searchable
        self.progress("Looking for molecules", 0, 0)
        discovery = discover(samples if measured.runs else [], listed, with_found, searchable, self.settings)
        if listed and discovery.found:  # the pores' fit had been bent toward those
            listed = [self.call(own, discovery.listed_fits(number)) for number, own in enumerate(samples)]
        judged = self.judge(measured, listed[0].fits if listed else {}, control, list(references.values()))
        self.progress("Looking for variants", 0, 0)
        return gather(measured, self.designs, listed, discovery, control, references, *judged, self.settings)
