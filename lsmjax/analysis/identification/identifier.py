"""Which design each event is: the model of the sample is fitted to some of its events, and then calls them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.compiling import wait_for
from lsmjax.analysis.identification.calls import Calls, SiteChances
from lsmjax.analysis.measurement import Measurement
from lsmjax.decoding.fitting import FitError, fit_sample
from lsmjax.decoding.lattice.paths import LEAST_CHANCE, Lattice
from lsmjax.decoding.library import Library
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import PoreFit, chance
from lsmjax.decoding.posterior import Run
from lsmjax.decoding.prior import Prior, prior_of
from lsmjax.decoding.sites import read_sites
from lsmjax.models.cores import on_all_cores
from lsmjax.molecules.barcode import Design
from lsmjax.signal.preparation.prepare import spread_over_areas

_CHUNK = 256
_MOST_FOREIGN_NATS = 20.0


class RunMode(NamedTuple):
    """One run's part of a `Mode`."""

    chance: float
    library: Library
    shift: NDArray[np.float64]
    pore: PoreFit
    shares: NDArray[np.float64]
    states: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class RunFit:
    """What the sample's fit says of one of its runs."""

    designs: Sequence[Design]
    prior: Prior
    modes: Sequence[RunMode]  # the best first
    errors: Sequence[FitError]  # with changes as (value, design)
    objective: Sequence[float]  # the whole sample's, after each round

    @property
    def pore(self) -> PoreFit:
        return self.modes[0].pore

    def of_first(self, count: int) -> "RunFit":
        """The same pore, with only so many of the designs."""
        library = Library.of(self.designs[:count])
        own = tuple(map(slice, library.kind.shape))

        def cut(mode: RunMode) -> RunMode:
            marks, kind, shift = library.marks_of(self.prior), mode.library.kind[own], mode.shift[:count]
            both = (kind >= 0) & (library.kind >= 0)
            marks[library.kind[both]] = mode.library.marks_of(self.prior)[kind[both]]
            shares = mode.shares[:count] / mode.shares[:count].sum()
            return RunMode(mode.chance, library.fitted(marks, shift), shift, mode.pore, shares, mode.states[own])

        changes = (np.add.reduceat(error.changes, np.arange(count + 1), axis=1) for error in self.errors)
        errors = [error._replace(changes=own) for error, own in zip(self.errors, changes, strict=True)]
        return RunFit(self.designs[:count], self.prior, list(map(cut, self.modes)), errors, self.objective)

    @cached_property
    def lattices(self) -> list[Lattice]:
        return [Lattice(mode.library, mode.pore, self.prior) for mode in self.modes]

    @property
    def lattice(self) -> Lattice:
        return self.lattices[0]

    @cached_property
    def symmetric(self) -> NDArray[np.bool_]:
        return np.array([design.symmetric and not design.sites for design in self.designs])


Fits = dict[str, RunFit]  # of each run that has usable events


def fit_runs(designs: Sequence[Design], samples: Sequence[tuple[Measurement, str | None]]) -> list[Fits]:
    """Fit all the samples' runs as one. With each sample comes the design that it is known to be, if any."""
    prior, names, runs = prior_of(samples[0][0].networks.tracer), [design.name for design in designs], []
    for measured, known in samples:
        chosen = (spread_over_areas(measured.prepared, rows, prior.events) for rows in measured.runs.values())
        runs += [Run(measured.peaks.select(rows), None if known is None else names.index(known)) for rows in chosen]
    fits = iter(fit_peaks(designs, runs, prior) if runs else ())
    return [{name: next(fits) for name in measured.runs} for measured, _ in samples]


def fit_peaks(designs: Sequence[Design], runs: Sequence[Run], prior: Prior) -> list[RunFit]:
    wait_for("lattice")
    modes, errors = fit_sample(runs, Library.of(designs), prior)
    return [
        RunFit(
            designs,
            prior,
            [RunMode(m.chance, m.library, m.shift, m.pores[run], m.shares[run], m.states[run]) for m in modes],
            [error._replace(changes=error.changes[:, run]) for error in errors],
            modes[0].objective,
        )
        for run in range(len(runs))
    ]


def call_events(
    measured: Measurement, fits: Mapping[str, RunFit], designs: int, shortlist: np.ndarray | None = None
) -> Calls:
    """Each usable event, on its own but for its run's fit."""
    tasks = [
        (fits[name], rows[first : first + _CHUNK])
        for name, rows in measured.runs.items()
        for first in range(0, len(rows), _CHUNK)
    ]
    peaks, done = measured.peaks, iter(range(len(tasks)))

    def one(task: tuple[RunFit, NDArray[np.intp]]) -> tuple[NDArray[np.intp], Calls]:
        measured.progress("Reading labels", next(done), len(tasks))
        return task[1], call_peaks(peaks.select(task[1]), task[0], None if shortlist is None else shortlist[task[1]])

    return Calls.gather(len(measured.events), designs, on_all_cores(one, tasks))


def call_peaks(seen: Peaks, fit: RunFit, shortlist: np.ndarray | None = None) -> Calls:
    """Usable events of one run, under each mode of its fit."""
    each = zip(fit.lattices, fit.modes, strict=True)
    return Calls.of_modes([_call(seen, lattice, mode.chance, fit.symmetric, shortlist) for lattice, mode in each])


def _call(
    seen: Peaks, lattice: Lattice, weight: float, symmetric: NDArray[np.bool_], shortlist: np.ndarray | None
) -> Calls:
    paths = lattice.paths(seen, shortlist)
    by_piece = paths.by_piece(len(symmetric))
    by_design = by_piece.sum(axis=(2, 3))
    by_design /= by_design.sum(axis=1, keepdims=True).clip(1e-30)  # Pruned paths took a little of the whole.
    design, readings = by_design.argmax(axis=1), read_sites(lattice, paths, by_design)
    forward, reverse = by_piece[np.arange(len(design)), design].sum(axis=2).T
    row, best = np.arange(len(readings.event)), readings.word_chances.argmax(axis=1)
    word_chance = readings.word_chances[row, best].clip(0, 1).astype(np.float32)
    return Calls(
        probabilities=(1 - LEAST_CHANCE) * by_design + LEAST_CHANCE / len(symmetric),
        foreign_odds=np.exp(np.minimum(paths.free - paths.designed, _MOST_FOREIGN_NATS)).astype(np.float32),
        foreign_share=np.full(len(design), chance(lattice.pore.foreign), np.float32),
        weight=np.full(len(design), weight, np.float32),
        broken=by_piece[..., 1].sum(axis=(1, 2)),
        orientation=np.select([symmetric[design], forward >= reverse], ["symmetric", "forward"], "reverse"),
        sites=SiteChances(*readings[:3], readings.words[row, best], word_chance),
    )


@dataclass(frozen=True, eq=False)
class Identified:
    measured: Measurement
    designs: Sequence[Design]
    fits: Fits
    calls: Calls
