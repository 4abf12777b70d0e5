"""Which design each event is, from the designs alone: the lattice's evidence, joined with the encoder's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from lsmjax.analysis.identification.calls import Calls, SiteChances
from lsmjax.analysis.identification.doubts import Rival, disagreements, rivals_of, twin_warnings
from lsmjax.analysis.identification.opinion import Opinion, join, trust_in
from lsmjax.analysis.identification.run_conditions import conditions_of_runs, untrained_runs
from lsmjax.decoding.alignment import Alignment, align
from lsmjax.decoding.fitting import MOST_EVENTS, fit_pore
from lsmjax.decoding.lattice.paths import Lattice, Paths
from lsmjax.decoding.library import Library
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import PoreFit
from lsmjax.decoding.sites import Readings, read_sites
from lsmjax.decoding.tracing import box_s, look, resolution
from lsmjax.errors import InputError
from lsmjax.forward.conditions import Conditions
from lsmjax.models.cores import on_all_cores
from lsmjax.models.encoder.trained import Model
from lsmjax.models.tracer.trained import TracerModel, load_tracer
from lsmjax.molecules.barcode import Design
from lsmjax.process.progress import Progress, silent
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import Prepared

if TYPE_CHECKING:
    from lsmjax.analysis.identification.head import Head

_CHUNK = 128
# The lattice drops what is very unlikely, but nothing is known to be impossible.
_LEAST_CHANCE = 1e-5
_MOST_FOREIGN_NATS = 20.0


class RunFit(NamedTuple):
    """What a run's own events say of how to read them."""

    samples: int  # in the tracer's window
    lattice: Lattice
    trust: float  # in the encoder's opinion
    rivals: tuple[Rival, ...]  # other readings of the whole run, which its events cannot rule out

    @property
    def pore(self) -> PoreFit:
        return self.lattice.pore


class _Evidence(NamedTuple):
    paths: Paths
    by_piece: NDArray[np.float64]
    readings: Readings
    scores: tuple[np.ndarray, np.ndarray]


class Identifier:
    """Calls events as one of a set of designs. Offline, live and screening all go through it."""

    def __init__(
        self, model: Model, designs: Sequence[Design], head: "Head | None" = None, tracer: TracerModel | None = None
    ):
        if not designs:
            raise InputError("There are no designs to choose from. Give at least one.")
        self.model, self.designs, self.tuned = model, list(designs), head is not None
        self.tracer, self.library = tracer or load_tracer(), Library.of(designs)
        self._opinion = Opinion(model, self.library, head)
        self._symmetric = np.array([design.symmetric and not design.sites for design in designs])

    def fit(self, events: Events, prepared: Prepared, rows: NDArray[np.intp] | None = None) -> RunFit:
        """To one run that has usable events: these `rows`, or all."""
        # Spread over the run's areas rather than its order, so that the order cannot matter.
        rows = np.flatnonzero(prepared.ok) if rows is None else rows[prepared.ok[rows]]
        rows = rows[np.argsort(prepared.area_pc[rows], kind="stable")]
        rows = rows[np.linspace(0, len(rows) - 1, min(MOST_EVENTS, len(rows))).round().astype(int)]
        events, prepared = events.select(rows), prepared.select(rows)
        samples = resolution(self.tracer, self.designs, float(np.median(prepared.dwell_s / box_s(events))))
        seen = look(self.tracer, events, prepared, samples)
        return self.fit_seen(seen, self._opinion.encoder.embed(events, prepared), samples)

    def fit_runs(self, events: Events, prepared: Prepared) -> dict[str, RunFit]:
        """To each run that has usable events."""
        runs = {name: rows for name, rows in prepared.runs().items() if prepared.ok[rows].any()}
        fitted = on_all_cores(lambda rows: self.fit(events, prepared, rows), list(runs.values()))
        return dict(zip(runs, fitted, strict=True))

    def fit_seen(self, seen: Peaks, embeddings: NDArray[np.float32], samples: int) -> RunFit:
        """To what the tracer saw, in windows of so many `samples`."""
        pore, shortlist = fit_pore(self.library, seen)
        lattice = Lattice(self.library, pore)
        evidence = self._weigh(lattice, seen, embeddings, shortlist)
        by_design, whole = evidence.by_piece.sum(axis=(2, 3)), _whole(evidence) > 0.5
        trust = trust_in(by_design, evidence.readings, evidence.scores, whole)
        return RunFit(samples, lattice, trust, rivals_of(lattice, seen, evidence.paths))

    def call(
        self,
        events: Events,
        prepared: Prepared,
        fits: Mapping[str, RunFit],
        embeddings: NDArray[np.float32] | None = None,
        progress: Progress = silent,
    ) -> Calls:
        """Each usable event, on its own but for its run's fit. `embeddings` are the model's, if they are at hand."""
        if embeddings is None or self.tuned:
            embeddings = self._opinion.encoder.embed(events, prepared)
        runs = [(fits[name], rows) for name, every in prepared.runs().items() if len(rows := every[prepared.ok[every]])]
        tasks = [(fit, rows[first : first + _CHUNK]) for fit, rows in runs for first in range(0, len(rows), _CHUNK)]
        done: list[int] = []

        def one(task: tuple[RunFit, NDArray[np.intp]]) -> tuple[NDArray[np.intp], Calls]:
            fit, rows = task
            progress("Reading labels", len(done), len(tasks))
            seen = look(self.tracer, events.select(rows), prepared.select(rows), fit.samples)
            calls = self.call_seen(seen, embeddings[rows], fit)
            done.append(len(rows))
            return rows, calls

        return Calls.gather(len(events), len(self.designs), on_all_cores(one, tasks))

    def align(
        self, events: Events, prepared: Prepared, fit: RunFit, designs: NDArray[np.intp]
    ) -> tuple[Peaks, list[Alignment | None]]:
        """What the tracer sees in usable events of one run, and how the design given for each explains it."""
        seen = look(self.tracer, events, prepared, fit.samples)
        paths = fit.lattice.paths(seen, designs[:, None] == np.arange(len(self.designs)))
        return seen, align(fit.lattice, seen, paths, designs)

    def _weigh(
        self, lattice: Lattice, seen: Peaks, embeddings: np.ndarray, shortlist: np.ndarray | None = None
    ) -> _Evidence:
        paths = lattice.paths(seen, shortlist)
        by_piece = paths.by_piece(len(self.designs))
        readings = read_sites(lattice, paths, by_piece.sum(axis=(2, 3)))
        return _Evidence(paths, by_piece, readings, self._opinion.scores(embeddings, readings))

    def call_seen(self, seen: Peaks, embeddings: NDArray[np.float32], fit: RunFit) -> Calls:
        """Events of one run that the tracer has seen already."""
        paths, by_piece, readings, scores = evidence = self._weigh(fit.lattice, seen, embeddings)
        by_design, readings = join(by_piece.sum(axis=(2, 3)), readings, scores, fit.trust * _whole(evidence))
        design, foreign = by_design.argmax(axis=1), fit.pore.foreign
        forward, reverse = by_piece[np.arange(len(design)), design].sum(axis=2).T
        odds = np.exp(np.minimum(paths.free - paths.designed, _MOST_FOREIGN_NATS)) * (1 - foreign) / foreign
        row, best = np.arange(len(readings.event)), readings.word_chances.argmax(axis=1)
        word_chance = readings.word_chances[row, best].clip(0, 1).astype(np.float32)
        return Calls(
            probabilities=(1 - _LEAST_CHANCE) * by_design + _LEAST_CHANCE / len(self.designs),
            foreign_odds=odds.astype(np.float32),
            foreign_share=np.full(len(design), foreign, np.float32),
            size_error=np.full(len(design), fit.pore.size_error, np.float32),
            broken=by_piece[..., 1].sum(axis=(1, 2)),
            orientation=np.select([self._symmetric[design], forward >= reverse], ["symmetric", "forward"], "reverse"),
            sites=SiteChances(*readings[:3], readings.words[row, best], word_chance),
        )


def _whole(evidence: _Evidence) -> NDArray[np.float64]:
    """The chance that each event is a whole molecule of one of the designs."""
    return evidence.by_piece[..., 0].sum(axis=(1, 2)) * expit(evidence.paths.designed - evidence.paths.free)


@dataclass(frozen=True, eq=False)
class Identified:
    calls: Calls
    identifier: Identifier
    fits: dict[str, RunFit]  # of each run that has usable events
    conditions: dict[str, Conditions]  # the same runs, as the simulator would make them
    warnings: tuple[str, ...]


def make_identifier(
    model: Model,
    designs: Sequence[Design],
    conditions: Sequence[Conditions] = (),
    *,
    tracer: TracerModel | None = None,
    tune: bool | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Identifier:
    """Only to `tune` is anything learned of the designs beforehand, on pores with these `conditions`."""
    if not tune:
        return Identifier(model, designs, tracer=tracer)
    from lsmjax.analysis.identification.head import head_for  # JAX

    return Identifier(model, designs, head_for(model, designs, conditions, True, seed, progress or silent), tracer)


def identify(
    model: Model,
    designs: Sequence[Design],
    events: Events,
    prepared: Prepared,
    *,
    embeddings: NDArray[np.float32] | None = None,
    tracer: TracerModel | None = None,
    tune: bool | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Identified:
    """Fit each run, and call every usable event."""
    step = progress or silent
    conditions = conditions_of_runs(events, prepared, float(np.median([design.length_bp for design in designs] or [1])))
    pores = list(conditions.values())
    identifier = make_identifier(model, designs, pores, tracer=tracer, tune=tune, seed=seed, progress=step)
    step("Fitting each run", 0, 0)
    fits = identifier.fit_runs(events, prepared)
    warnings = twin_warnings(designs) + untrained_runs(model, conditions)
    warnings += [text for name, fit in fits.items() for text in disagreements(name, designs, fit.lattice, fit.rivals)]
    calls = identifier.call(events, prepared, fits, embeddings, step)
    return Identified(calls, identifier, fits, conditions, tuple(warnings))
