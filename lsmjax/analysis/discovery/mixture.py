"""Some events as a mixture of proposed molecules, what is already known, and junk of any length."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.discovery.molecule import Molecule, library_of
from lsmjax.decoding.lattice.durations import foreign_weights
from lsmjax.decoding.lattice.paths import Lattice, Paths
from lsmjax.decoding.lattice.steps import steps_of
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import PoreFit, log_durations
from lsmjax.decoding.prior import Prior
from lsmjax.decoding.shares import expected_counts

# Junk comes in heaps of this SD of the log duration, four times a molecule's. So a molecule must stand out as a peak.
_JUNK_SD = 0.45

Lattices = list[tuple[Lattice, Paths]]  # of each run


class Run(NamedTuple):
    seen: Peaks
    pore: PoreFit
    prior: Prior


class Known(NamedTuple):
    """What listed designs, or the molecules of an earlier search, make of the events."""

    log_likelihood: NDArray[np.float64]  # of each event, under their mixture
    left_out: int  # events that they explain well, and that the search does not look at


class Mixture(NamedTuple):
    """Rows are the events of all runs in turn, and then one for those left out. Columns: molecules, junk, the known."""

    molecules: list[Molecule]
    likelihood: NDArray[np.float32]  # over each row's largest
    log_scale: NDArray[np.float64]  # of that largest
    weight: NDArray[np.float32]  # how many events each row stands for
    shares: NDArray[np.float32]

    @property
    def membership(self) -> NDArray[np.float32]:
        """The chance of (event, molecule)."""
        joint = self.likelihood[:-1] * self.shares
        return joint[:, : len(self.molecules)] / joint.sum(axis=1, keepdims=True)

    @property
    def members(self) -> NDArray[np.float32]:
        return self.shares[: len(self.molecules)] * self.weight.sum()

    @property
    def objective(self) -> float:
        return float(self.weight @ (np.log(self.likelihood @ self.shares) + self.log_scale))

    @property
    def over_junk(self) -> NDArray[np.float32]:
        """The log likelihood of (event, molecule), over that of the kind of junk that suits the event best."""
        count = len(self.molecules)
        return np.log(self.likelihood[:-1, :count] / self.likelihood[:-1, count:-1].max(axis=1, keepdims=True))

    def known(self, rows: NDArray[np.intp]) -> Known:
        """What its molecules, with those known before, make of these events."""
        columns = [*range(len(self.molecules)), -1]
        likelihood = self.likelihood[rows][:, columns] @ self.shares[columns] / self.shares[columns].sum()
        return Known(np.log(likelihood) + self.log_scale[rows], 0)

    def gains(self) -> NDArray[np.float64]:
        """How far the objective would fall without each molecule, on the events that did not suggest it."""
        count = len(self.molecules)
        others = 1 - np.eye(len(self.shares), count, dtype=np.float32)
        without = self.shares[:, None] + 1e-3
        for _ in range(12):  # a share that has been taken away must not grow back
            without = _likeliest_shares(self.likelihood, self.weight, without * others, 1)
        without *= others
        falls = np.log((self.likelihood @ self.shares)[:, None] / (self.likelihood @ without))
        own = np.array([molecule.suggested_by for molecule in self.molecules], int)
        return self.weight @ falls - falls[own, np.arange(count)].clip(0) * (own >= 0)

    def without(self, numbers: Sequence[int] | NDArray[np.intp]) -> "Mixture":
        likelihood, shares = np.delete(self.likelihood, numbers, axis=1), np.delete(self.shares, numbers) + 1e-4
        molecules = [molecule for number, molecule in enumerate(self.molecules) if number not in numbers]
        shares = _likeliest_shares(likelihood, self.weight, shares[:, None], 20)[:, 0]
        return self._replace(molecules=molecules, likelihood=likelihood, shares=shares)


def select(runs: Sequence[Run], rows: NDArray[np.intp]) -> list[Run]:
    """`rows`, in rising order, count through the events of all runs."""
    firsts = np.cumsum([0, *(len(run.seen.count) for run in runs)])
    parts = zip(runs, np.split(rows, np.searchsorted(rows, firsts[1:-1])), firsts, strict=False)
    return [run._replace(seen=run.seen.select(own - first)) for run, own, first in parts if len(own)]


def mix(
    molecules: Sequence[Molecule],
    runs: Sequence[Run],
    loss: float | None,
    known: Known | None = None,
    earlier: Mixture | None = None,
) -> tuple[Mixture, Lattices]:
    """With it come the lattices of each run. `loss` replaces the pores' chance that a fixed label is absent.

    If the first molecules are those of an `earlier` mixture, a little refined, an event tries only the likely ones.
    """
    library, own, junk, lattices = library_of(molecules), [], [], Lattices()
    counts = [len(run.seen.count) for run in runs]
    possible = np.ones((sum(counts), len(molecules)), bool)
    if earlier and earlier.molecules:
        before = earlier.likelihood[:-1, : len(earlier.molecules)]
        possible[:, : before.shape[1]] = (before > 1e-3) | (
            before.argmax(axis=1)[:, None] == np.arange(before.shape[1])
        )
    for (seen, pore, prior), shortlist in zip(runs, np.split(possible, np.cumsum(counts)[:-1]), strict=True):
        lattice = Lattice(library, pore if loss is None else pore._replace(missing=loss / (1 - loss)), prior)
        lattices.append((lattice, paths := lattice.paths(seen, shortlist)))
        own.append(np.log(paths.by_design(len(molecules)) * len(molecules) + 1e-30) + paths.designed[:, None])
        # Junk has any labels or none, and its duration is left to the heaps.
        steps, no_more = steps_of(seen, pore, prior), pore.bumps + pore.strays + pore.knots
        bare = np.bincount(seen.event_of_peak, np.logaddexp(steps["stray"], steps["knot"]), len(seen.count)) - no_more
        junk.append(
            np.column_stack([paths.free - np.log(foreign_weights(library, pore, prior, seen).sum(axis=1)), bare])
        )
    duration = np.concatenate([log_durations(seen, pore) for seen, pore, _ in runs])
    middles = _JUNK_SD * np.unique(np.round(duration / _JUNK_SD))
    heaps = -0.5 * ((duration[:, None] - middles) / _JUNK_SD) ** 2 - np.log(_JUNK_SD * np.sqrt(2 * np.pi))
    known = known or Known(np.full(len(duration), -np.inf), 0)
    by_heap = (np.concatenate(junk)[:, :, None] + heaps[:, None]).reshape(len(duration), -1)
    as_long = np.concatenate([paths.free for _, paths in lattices])
    table = np.column_stack([np.concatenate(own), as_long, by_heap, known.log_likelihood])
    table = np.vstack([table, np.append(np.full(table.shape[1] - 1, -np.inf), 0)])
    log_scale, weight = table.max(axis=1), np.append(np.ones(len(duration)), known.left_out).astype(np.float32)
    likelihood = np.exp(np.maximum(table - log_scale[:, None], -30), dtype=np.float32)
    shares = _likeliest_shares(likelihood, weight, np.ones((table.shape[1], 1), np.float32), 60)[:, 0]
    return Mixture(list(molecules), likelihood, log_scale, weight, shares), lattices


def _likeliest_shares(likelihood: np.ndarray, weight: np.ndarray, shares: np.ndarray, rounds: int) -> np.ndarray:
    """From each column of `shares`."""
    return (expected_counts(likelihood, shares, weight[:, None], tolerance=0.02, rounds=rounds) / weight.sum()).astype(
        np.float32
    )
