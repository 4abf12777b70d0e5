"""The one objective of a sample's fit, and the steps that climb it.

log p(molecules) + Σ_runs [ log p(pore | the other pores) + Σ_events log Σ_m π_m L(event | m, pore) / temperature ]
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize

from lsmjax.decoding.bound import Bound, Numbers
from lsmjax.decoding.expectations import Expectations, expect
from lsmjax.decoding.lattice.durations import log_duration
from lsmjax.decoding.lattice.paths import Lattice
from lsmjax.decoding.library import EMPTY_SITE, HEIGHT, Library
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import PoreFit, contour
from lsmjax.decoding.prior import Prior
from lsmjax.models.cores import on_all_cores

COLUMN: Any = PoreFit._make(range(len(PoreFit._fields)))  # each field's place in a row of `Numbers.pores`
# The priors end this many SDs from their means. Beyond that a molecule is no longer its design.
_PORE_REACH, _MOLECULE_REACH = 4.0, 3.0
# The SDs of how late the labels of one event come, and of a run's trend in that, as shares of the length.
_LATENESS_SD, _TREND_SD = 0.03, 0.01


class Run(NamedTuple):
    """Some usable events of one pore. A pure reference says which `design` they are."""

    seen: Peaks
    design: int | None = None


class Parameters(NamedTuple):
    numbers: Numbers
    shift: NDArray[np.float64]  # of each design's labels, as a share of its length
    states: NDArray[np.float64]  # the shares of (run, design, label, state)

    def pore(self, run: int) -> PoreFit:
        return PoreFit(*np.exp(self.numbers.pores[run]).tolist())


class Point(NamedTuple):
    """Parameters at which the lattice has been run."""

    parameters: Parameters
    objective: float
    runs: list[Expectations]


class Posterior:
    def __init__(self, runs: Sequence[Run], library: Library, prior: Prior):
        self.runs, self.library, self.prior = runs, library, prior
        beliefs = [(np.log(one.median), one.sd, one.shared) for one in prior.pore.values()]
        usual, self.pore_sd, self._shared = np.transpose(beliefs)
        self._pores = usual + np.array([_shown(run.seen, library, PoreFit(*np.exp(usual))) for run in runs])
        self._marks, self._mark_sd = library.believed_marks(prior)
        self._families, designs = library.families(), np.arange(len(library.labels))
        allowed = np.array([designs >= 0 if run.design is None else designs == run.design for run in runs])
        # Each run's shares are believed in as much as one event.
        self.pseudocounts = allowed / allowed.sum(axis=1, keepdims=True)
        self.shortlists: list[NDArray[np.bool_] | None] = [None] * len(runs)
        self._errors: Numbers | None = None

    def usual(self) -> Parameters:
        """The prior's best guess."""
        numbers = Numbers(self._pores.copy(), self._marks, np.log(self.pseudocounts + 1e-12))
        states = np.broadcast_to(self.library.prior, (len(self.runs), *self.library.prior.shape))
        return Parameters(numbers, np.zeros(len(self.library.labels)), states)

    def at(self, parameters: Parameters) -> Point:
        """One forward and backward pass of the lattice over all the events."""
        molecules = self.library.fitted(parameters.numbers.marks, parameters.shift)

        def one(number: int) -> Expectations:
            lattice = Lattice(molecules._replace(prior=parameters.states[number]), parameters.pore(number), self.prior)
            seen, shares = self.runs[number].seen, np.exp(parameters.numbers.shares[number])
            return expect(lattice, seen, shares, self.shortlists[number])

        runs, usual = on_all_cores(one, range(len(self.runs))), self.library.prior
        belief = self.log_prior(parameters.numbers)[0] - 0.5 * np.sum(
            (self._of_families(parameters.shift) / self.prior.labels.shift_sd) ** 2
        )
        belief += np.sum(usual * np.log((parameters.states + 1e-30) / (usual + 1e-30))) / self.prior.temperature
        return Point(parameters, belief + sum(run.log_likelihood for run in runs) / self.prior.temperature, runs)

    def bound(self, point: Point) -> Bound:
        return Bound(point.runs, self.library, self.prior, point.parameters.numbers)

    def log_prior(self, numbers: Numbers) -> tuple[float, Numbers]:
        """With its gradient. What the runs have in common is integrated out."""
        score, runs = (numbers.pores - self._pores) / self.pore_sd, len(self.runs)
        common = score.mean(axis=0)
        pull = (score - common) / (1 - self._shared) + common / (1 + (runs - 1) * self._shared)
        marks = (numbers.marks - self._marks) / np.maximum(self._mark_sd, 1e-6) ** 2
        counts = self.pseudocounts / self.prior.temperature
        value = np.sum(counts * numbers.shares) - 0.5 * (
            np.sum(score * pull) + np.sum(marks * (numbers.marks - self._marks))
        )
        return float(value), Numbers(-pull / self.pore_sd, -marks, counts)

    def step(self, point: Point) -> Parameters:
        """The M-step."""
        parameters, prior = point.parameters, self.prior
        states = np.array([run.states for run in point.runs]) + self.library.prior
        states /= np.maximum(states.sum(axis=3, keepdims=True), 1e-30)
        count, late = np.sum([run.lateness for run in point.runs], axis=0) / _LATENESS_SD**2 / prior.temperature
        # Lateness is the shift, with the sign of the direction, plus the trend.
        families, sd = self._families, prior.labels.shift_sd
        total, lean = count.sum(axis=1) @ families**2, count @ [1, -1] @ families
        part, shift = lean / (total + _TREND_SD**-2), self._of_families(parameters.shift)
        pull = late @ [1, -1] @ families - part * (late.sum(axis=1) @ families**2) - shift / sd**2
        shift = np.clip(shift + pull / (total - part * lean + sd**-2), -_MOLECULE_REACH * sd, _MOLECULE_REACH * sd)
        return Parameters(self.summit(self.bound(point), parameters.numbers)[0], families @ shift, states)

    def _of_families(self, shift: NDArray[np.float64]) -> NDArray[np.float64]:
        return shift @ self._families / np.maximum(np.count_nonzero(self._families, axis=0), 1)

    def summit(self, bound: Bound, start: Numbers) -> tuple[Numbers, float]:
        """The top of the bound times the prior, and its height."""
        free, allowed = self._mark_sd > 0, self.pseudocounts > 0
        centre = np.concatenate([self._pores.ravel(), self._marks[free], np.zeros(allowed.sum())])
        pore_sd = np.tile(self.pore_sd, len(self.runs))
        reach = np.concatenate([_PORE_REACH * pore_sd, _MOLECULE_REACH * self._mark_sd[free]])
        self._errors = self._errors or self._standard_errors(bound, start)
        unit = np.concatenate([self._errors.pores.ravel(), self._errors.marks[free], self._errors.shares[allowed]])

        def numbers_of(scaled: np.ndarray) -> tuple[Numbers, np.ndarray]:
            pores, some_marks, some_roots = np.split(centre + unit * scaled, [len(pore_sd), len(reach)])
            marks, roots = self._marks.copy(), np.full(allowed.shape, 1e-6)
            marks[free], roots[allowed] = some_marks, some_roots
            shares = np.log(roots**2 / np.sum(roots**2, axis=1, keepdims=True))
            return Numbers(pores.reshape(self._pores.shape), marks, shares), roots

        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            numbers, roots = numbers_of(scaled)
            (likelihood, of_events), (belief, of_prior) = bound.value_and_gradient(numbers), self.log_prior(numbers)
            pores, marks, shares = (a / self.prior.temperature + b for a, b in zip(of_events, of_prior, strict=True))
            shares = 2 / roots * (shares - np.exp(numbers.shares) * shares.sum(axis=1, keepdims=True))
            slope = np.concatenate([pores.ravel(), marks[free], shares[allowed]])
            return -likelihood / self.prior.temperature - belief, -unit * slope

        # Only a label that is fitted down can pass for something else, so upward there is more room.
        rising = (np.arange(free.shape[1]) == HEIGHT) & (self.library.kinds[:, 2:] != EMPTY_SITE)
        upward = reach * np.append(np.ones(len(pore_sd)), 1 + rising[free])
        most = np.log([belief.most for belief in self.prior.pore.values()]) - self._pores
        upward[: len(pore_sd)] = np.minimum(upward[: len(pore_sd)], most.ravel())
        low, high = (np.append(far, np.full(allowed.sum(), end)) / unit for far, end in ((-reach, 1e-4), (upward, 9)))
        first = np.concatenate([start.pores.ravel(), start.marks[free], np.exp(start.shares[allowed] / 2)])
        first, options = (
            np.clip((first - centre) / unit, low, high),
            {"maxiter": 50, "gtol": 0.1, "ftol": 0, "maxcor": 20},
        )
        found = minimize(loss, first, jac=True, method="L-BFGS-B", bounds=Bounds(low, high), options=options)
        return numbers_of(found.x)[0], -float(found.fun)

    def _standard_errors(self, bound: Bound, at: Numbers) -> Numbers:
        """Of each number with the others held, roughly. In these units the optimiser needs few steps."""
        slopes, errors = bound.value_and_gradient(at)[1], []
        for part, sd in enumerate((self.pore_sd, self._mark_sd)):
            curvature = np.zeros_like(at[part])
            for column in np.flatnonzero(np.atleast_2d(sd).any(axis=0)):
                moved = at._replace(**{at._fields[part]: at[part] + 0.02 * (np.arange(sd.shape[-1]) == column)})
                curvature[:, column] = (slopes[part] - bound.value_and_gradient(moved)[1][part])[:, column] / 0.02
            errors.append(sd / np.sqrt(1 + sd**2 * np.abs(curvature) / self.prior.temperature))
        # Shares are climbed as square roots, whose errors are all alike.
        events = np.array([[len(run.seen.count)] for run in self.runs]) / self.prior.temperature
        return Numbers(errors[0], errors[1], np.broadcast_to(0.5 / np.sqrt(events + 1), at.shares.shape))


def _shown(seen: Peaks, library: Library, usual: PoreFit) -> NDArray[np.float64]:
    """The logarithms of what a run's events show before they are called: its blur, its noise and its speed."""
    length_bp, lasting = np.median(library.length_bp), contour(seen, usual)
    shown = np.ones(len(usual))
    shown[COLUMN.blur_bp] = np.median(seen.blur * length_bp / lasting)
    # Three times the noise of a matched filter, and the plateau's own unrest.
    shown[COLUMN.faintest] = np.hypot(3 * np.median(seen.noise * np.sqrt(length_bp / lasting)), 1)
    shown[COLUMN.duration_s] = np.median(seen.dwell_s * lasting) / np.exp(log_duration(length_bp))
    return np.log(shown)
