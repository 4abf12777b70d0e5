"""Which events are searched, and how what is found joins the sample's model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.compiling import wait_for
from lsmjax.analysis.discovery.comparison import DESIGNED, compare, differences, nearest
from lsmjax.analysis.discovery.mixture import Known, Mixture, Run
from lsmjax.analysis.discovery.molecule import Molecule
from lsmjax.analysis.discovery.search import Search, evidence
from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.identification.identifier import Identified, RunFit, fit_peaks
from lsmjax.analysis.latent import orientation
from lsmjax.analysis.latent.neighbours import Vectors
from lsmjax.analysis.measurement import Measurement
from lsmjax.analysis.mixture.estimate import likeliest_shares
from lsmjax.analysis.settings import Settings
from lsmjax.decoding import posterior
from lsmjax.decoding.lattice.paths import Lattice
from lsmjax.decoding.library import Library
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import PoreFit, log_durations
from lsmjax.decoding.prior import Prior, prior_of
from lsmjax.molecules.barcode import SCAFFOLD_BP, Design
from lsmjax.signal.preparation.prepare import spread_over_areas

# The first search reads this many events. Each later one reads those that are explained worst, within these bounds.
_MOST_EVENTS, _UNEXPLAINED, _LATER_SEARCHES = 2500, (400, 1500), 2
# A later search looks at the oddest events of many, so what it finds must reach this p-value.
_MOST_P = 0.01
_NONE_LISTED = 0.005  # a share
# A known molecule with one label more or less is in any preparation. Below this share, the edits' tests judge it.
_EDIT_SHARE = 0.15
# Lengths are one if they differ by less than labels can slow a molecule, and than the mean of so many events can err.
_SAME_LENGTH, _LENGTH_SCATTER = 0.02, 0.2

# Fits the samples to these designs, and calls all their events.
Identify = Callable[[Sequence[Design]], list[Identified]]


class Members(NamedTuple):
    """Each event's likeliest molecule, given how common each is. It is -1 if the event is likelier not to be that."""

    design: NDArray[np.intp]
    chance: NDArray[np.floating]


@dataclass(frozen=True, eq=False)
class Discovery:
    """The listed designs and then the molecules that were found, as the sample and its control show them."""

    called: list[Identified]  # of each, or none if there is no molecule at all
    found: list[Molecule]
    p_values: list[float]  # of each that was found, against the designs and unrelated junk alone

    @property
    def designs(self) -> Sequence[Design]:
        return self.called[0].designs if self.called else ()

    @property
    def listed(self) -> int:
        return len(self.designs) - len(self.found)

    @cached_property
    def shares(self) -> NDArray[np.float64]:
        """Of the molecules and then of junk, in sample and control pooled."""
        pooled = np.concatenate([_likelihoods(x.calls)[x.measured.prepared.ok] for x in self.called])
        return likeliest_shares(pooled)

    @cached_property
    def members(self) -> list[Members]:
        """Of the sample, and of its control."""
        each = []
        for identified in self.called:
            joint = _likelihoods(identified.calls) * self.shares.astype(np.float32)
            chance = joint[:, :-1].max(axis=1) / joint.sum(axis=1)
            each.append(Members(np.where(chance > 0.5, joint.argmax(axis=1), -1), chance))
        return each

    def listed_fits(self, sample: int) -> dict[str, RunFit]:
        """The fits of all the molecules, as fits of the listed designs alone."""
        return {run: fit.of_first(self.listed) for run, fit in self.called[sample].fits.items()}

    def competing(self, calls: Calls, found: NDArray[np.intp]) -> Calls:
        """The sample's calls among the listed designs, in which the molecules with these numbers count as foreign."""
        likelihoods, others = _likelihoods(self.called[0].calls), [*found, -1]
        share = self.shares[others] + 1e-9
        odds = likelihoods[:, others] @ (share / share.sum()) / likelihoods[:, : self.listed].mean(axis=1)
        foreign = (0 * calls.foreign_share + np.clip(share.sum(), 1e-3, 1 - 1e-3)).astype(np.float32)
        return calls.map(lambda mode: replace(mode, foreign_odds=odds.astype(np.float32), foreign_share=foreign))


def events_of_each(design: NDArray[np.intp], molecules: int) -> NDArray[np.intp]:
    """An event whose `design` is -1 counts for none."""
    return np.bincount(design + 1, minlength=molecules + 1)[1:]


def _likelihoods(calls: Calls) -> NDArray[np.float32]:
    return np.column_stack([calls.probabilities * calls.probabilities.shape[1], calls.foreign_odds])


def discover(
    samples: Sequence[Measurement],
    listed: list[Identified],
    identify: Identify,
    sound: NDArray[np.bool_],
    settings: Settings,
) -> Discovery:
    """A sample and its control are searched as one, blind to which is which. `listed` are their calls, if any.

    Beside known molecules, others are sought only among the sample's `sound` events.
    """
    state = Discovery(listed, [], [])
    searchable = [measured.prepared.ok & (number > 0 or sound) for number, measured in enumerate(samples)]

    def grown(found: Mixture, kept: Sequence[int], scale: float = 1.0) -> Discovery:
        known, facing = [Molecule.of(design) for design in state.designs], []
        for number in kept:
            molecule = _on_known_scaffold(found.molecules[number].scaled(scale), found.members[number], known)
            facing.append(compare(molecule, known[nearest(molecule, known)]).molecule if known else molecule)
            known.append(facing[-1])
        called = identify([*state.designs, *(molecule.as_design("found") for molecule in facing)])
        return _named(Discovery(called, [*state.found, *facing], [*state.p_values, *np.exp(-evidence(found))[kept]]))

    def by_size(found: Mixture, commonest_bp: float) -> Discovery:
        order = np.argsort(-found.members, kind="stable").tolist()
        return grown(found, order, commonest_bp / found.molecules[order[0]].length_bp)

    if not listed:
        if not (samples and (first := search_blind(samples, settings))):
            return state
        state = by_size(first, settings.length_bp or SCAFFOLD_BP)
        if len(first.weight) > sum(measured.prepared.ok.sum() for measured in samples):
            return state
    for _ in range(_LATER_SEARCHES):
        if not (more := _search_unexplained(state, searchable, settings)):
            break
        p_values = np.exp(-evidence(more))
        if not len(kept := [n for n in np.argsort(-more.members, kind="stable") if p_values[n] < _MOST_P]):
            break
        state = grown(more, kept)
        # With none of the designs there, the pores had been fitted to the wrong molecules, and so had these.
        if listed and state.shares[: state.listed].sum() < _NONE_LISTED and (blind := search_blind(samples, settings)):
            length_bp, state = (
                state.found[state.shares[state.listed : -1].argmax()].length_bp,
                Discovery(listed, [], []),
            )
            return by_size(blind, length_bp)
        if len(more.weight) > sum(map(np.sum, searchable)):
            break
    return state


def _on_known_scaffold(molecule: Molecule, members: float, known: Sequence[Molecule]) -> Molecule:
    """A sample's molecules are mostly of one length. So one that its events cannot tell from a known one takes that."""
    ratios = np.array([other.length_bp for other in known]) / molecule.length_bp
    alike = ratios[np.abs(np.log(ratios)) < _SAME_LENGTH + _LENGTH_SCATTER / np.sqrt(members)]
    return molecule.scaled(alike[0]) if len(alike) else molecule


def _named(discovery: Discovery) -> Discovery:
    """The molecule that most of the sample's events are becomes found_0, or the first such name that is not listed."""
    listed, count = discovery.designs[: discovery.listed], len(discovery.designs)
    names = [f"found_{number}" for number in range(count) if all(x.name != f"found_{number}" for x in listed)]
    sizes = events_of_each(discovery.members[0].design, count)[len(listed) :]
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    designs = [*listed, *(x.as_design(names[rank]) for x, rank in zip(discovery.found, ranks, strict=True))]
    return replace(discovery, called=[replace(identified, designs=designs) for identified in discovery.called])


def search_blind(samples: Sequence[Measurement], settings: Settings) -> Mixture | None:
    """With no designs. Lengths are on the scale of `first_pores`."""
    prior, total = prior_of(samples[0].networks.tracer), sum(measured.prepared.ok.sum() for measured in samples)
    chosen = [
        (measured, spread_over_areas(measured.prepared, rows, -(-len(rows) * _MOST_EVENTS // total)))
        for measured in samples
        for rows in measured.runs.values()
    ]
    wait_for("lattice")
    seen = [measured.steady_peaks.select(rows) for measured, rows in chosen]

    def refit(molecules: Sequence[Molecule]) -> list[Run]:
        some = [part.select(np.arange(0, len(part.count), -(-len(part.count) // prior.events))) for part in seen]
        fits = fit_peaks([m.as_design("found") for m in molecules], list(map(posterior.Run, some)), prior)
        return [Run(part, _lenient(fit.pore, prior), prior) for part, fit in zip(seen, fits, strict=True)]

    runs = [Run(part, _lenient(pore, prior), prior) for part, pore in zip(seen, first_pores(seen, prior), strict=True)]
    return Search(runs, _both_ways(chosen), settings, refit=refit).run()


def first_pores(runs: Sequence[Peaks], prior: Prior) -> list[PoreFit]:
    """Before any molecule is known. The largest run's median event is 7,228 bp, and the others are laid over it."""
    usual = posterior.Posterior(list(map(posterior.Run, runs)), Library.of([Design("bare")]), prior).usual()
    pores = [usual.pore(number) for number in range(len(runs))]
    edges = np.linspace(-5, 5, 101)
    counts = [np.histogram(log_durations(*run), edges)[0] for run in zip(runs, pores, strict=True)]
    # Square roots, so that it matters which lengths are there and not how common each is.
    largest = np.convolve(max(counts, key=np.sum) ** 0.5, [1, 2, 1], "same")
    overlaps = [np.correlate(own**0.5, largest, "same") * np.exp(-0.05 * edges[:-1] ** 2) for own in counts]
    return [
        pore._replace(duration_s=pore.duration_s * np.exp(edges[overlap.argmax()]))
        for pore, overlap in zip(pores, overlaps, strict=True)
    ]


def _search_unexplained(
    state: Discovery, searchable: Sequence[NDArray[np.bool_]], settings: Settings
) -> Mixture | None:
    called = state.called
    odds = [np.where(fit, x.calls.foreign_odds, np.nan) for x, fit in zip(called, searchable, strict=True)]
    if not len(ranked := np.sort((pooled := np.concatenate(odds))[~np.isnan(pooled)])[::-1]):
        return None
    least = ranked[min(int(np.clip(np.sum(ranked > 1), *_UNEXPLAINED)), len(ranked)) - 1]
    chosen, runs, known = [], [], []
    for identified, own in zip(called, odds, strict=True):
        for name, rows in identified.measured.runs.items():
            most = -(-np.sum(own[rows] >= least) * _UNEXPLAINED[1] // np.sum(ranked >= least))  # many may tie
            if len(rows := spread_over_areas(identified.measured.prepared, rows[own[rows] >= least], max(most, 1))):
                mode, prior = identified.fits[name].modes[0], identified.fits[name].prior
                run = Run(identified.measured.steady_peaks.select(rows), _lenient(mode.pore, prior), prior)
                paths = Lattice(mode.library._replace(prior=mode.states), run.pore, prior).paths(run.seen)
                each = paths.log_likelihoods(len(mode.shares))[:, :-1] + np.log(mode.shares)
                chosen.append((identified.measured, rows))
                runs.append(run)
                known.append(np.logaddexp.reduce(each, axis=1))
    designs = [Molecule.of(design) for design in called[0].designs]

    def is_listed(molecule: Molecule, share: float) -> bool:
        design = designs[nearest(molecule, designs)]
        said = differences(molecule, design, DESIGNED)
        return not said or (len(said) == compare(molecule, design).unmatched == 1 and share < _EDIT_SHARE)

    given = Known(np.concatenate(known), len(ranked) - sum(map(len, known)))
    common = list(zip(designs, state.shares, strict=False))
    return Search(runs, _both_ways(chosen), settings, given, common, is_listed, loss=None).run()


def _lenient(pore: PoreFit, prior: Prior) -> PoreFit:
    """A few events of any run are broken, or move wildly. A fit that expects none would make molecules of them."""
    broken, unsteadiness = (prior.pore[name].median for name in ("broken", "unsteadiness"))
    return pore._replace(broken=max(pore.broken, broken), unsteadiness=max(pore.unsteadiness, 0.7 * unsteadiness))


def _both_ways(chosen: Sequence[tuple[Measurement, NDArray[np.intp]]]) -> Vectors:
    embeddings = np.concatenate([measured.embeddings[rows] for measured, rows in chosen])
    return np.stack([embeddings, orientation.mirror(chosen[0][0].networks.encoder, embeddings)])
