"""The search for molecules: propose, refine, and keep those that pay for themselves.

The objective is the events' log likelihood under the mixture, less a price for each molecule.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.clusters import FEWEST_MEMBERS
from lsmjax.analysis.discovery.comparison import MEASURED, differences, is_piece, is_warped
from lsmjax.analysis.discovery.mixture import Known, Lattices, Mixture, Run, mix, select
from lsmjax.analysis.discovery.molecule import Molecule
from lsmjax.analysis.discovery.proposals import by_label_size, propose, with_a_label_less
from lsmjax.analysis.discovery.refinement import explained, refined
from lsmjax.analysis.discovery.sites import merges, settled
from lsmjax.analysis.latent.neighbours import Vectors, at_most
from lsmjax.analysis.settings import Settings
from lsmjax.decoding.pore_fit import chance

_ROUNDS = 4
_MOST_PROPOSALS, _EVENTS_A_PROPOSAL = 40, 12  # in one round, which tries them on only so many events
# In nats. A molecule pays for its numbers, and also for each of its events: the lattice is not exact, so among enough
# events some slight variation would always fit better.
_PRICE, _LABEL_PRICE, _EVENT_PRICE = 4.0, 1.0, 0.25
_GUESS_NATS = 4.0  # of a length, or of a label's place and look, as finely as a few events show them
# Up to this share of all fragments, or of all knots and double folds, look like one molecule. Those add two strands,
# which looks like a label of more than this amplitude.
_AT_ONE_PLACE, _KNOT = 0.25, 1.7
_WARPED_SHARE = 0.12  # of a molecule's passages, up to this share are uneven in one way
# What is rarer than junk must explain its events better by this much for each label, as chance likenesses do not.
_LABEL_NATS = 1.3
# The chance that a fixed label is absent starts high, so that faulty copies found no molecule before it is measured.
_FIRST_LOSS, _LEAST_LOSS = 0.05, 0.002
_ONE_WAY = 0.75
_ABSENT = 0.15  # A molecule is not in a run where it has less than this part of its largest share.


def price(molecule: Molecule, members: float) -> float:
    return _PRICE + _LABEL_PRICE * len(molecule.labels) + _EVENT_PRICE * members


def evidence(mixture: Mixture) -> NDArray[np.float64]:
    """For each molecule, minus the logarithm of a p-value that allows for the search.

    Where there is no such molecule, a likelihood ratio exceeds x with a chance below 1 / x. That holds for the best of
    all molecules too, if each ratio is first weighed by the chance of guessing its molecule blindly.
    """
    guess = _GUESS_NATS * np.array([1 + len(molecule.labels) for molecule in mixture.molecules])
    return np.clip(mixture.gains() - _EVENT_PRICE * mixture.members - guess, 0, 700)


@dataclass
class Search:
    runs: list[Run]
    both_ways: Vectors  # the embeddings of the runs' events in turn, and their mirror images
    settings: Settings
    known: Known | None = None
    known_molecules: Sequence[tuple[Molecule, float]] = ()  # with their shares
    listed: Callable[[Molecule, float], bool] | None = None  # whether a molecule with this share is a known one
    refit: Callable[[Sequence[Molecule]], list[Run]] | None = None  # gives the runs with their pores fitted to these
    loss: float | None = _FIRST_LOSS  # None leaves it to the pores

    def run(self) -> Mixture | None:
        """The molecules that stay, or None if none does."""
        found: Mixture | None = None
        wanted = np.ones(self.both_ways.shape[1], bool)
        for turn in range(_ROUNDS):
            before = found.molecules if found else []
            part = self._part(wanted, found, turn)
            # A molecule that is copied from one event is rough, so it is refined before it must pay in full.
            most = min(2 + part.both_ways.shape[1] // _EVENTS_A_PROPOSAL, _MOST_PROPOSALS)
            new = part._climb(None, propose(part.runs, part.both_ways, most), (0, 0.4, 1, 1), before)
            proposed = [molecule._replace(suggested_by=-1) for molecule in new.molecules] if new else []
            proposed += (
                with_a_label_less(before, found.members, self.loss or _FIRST_LOSS)[:_MOST_PROPOSALS] if found else []
            )
            if not proposed or not (found := self._climb(found, proposed, (0.4, 1, 1))):
                break
            grown, found = len(found.molecules) > len(before), self._with_sites(found)
            if not grown:
                break
            if self.refit and turn < 2:
                molecules = _once_each(found, self.runs)
                self.runs = self.refit(molecules)
                found = self._mix(molecules, found if len(molecules) == len(found.molecules) else None)[0]
            if not (wanted := _poorly_explained(found)).any():
                break
        return found and self._finished(found)

    def _mix(self, molecules: list[Molecule], earlier: Mixture | None = None) -> tuple[Mixture, Lattices]:
        return mix(molecules, self.runs, self.loss, self.known, earlier)

    def _part(self, wanted: NDArray[np.bool_], found: Mixture | None, turn: int = 1) -> "Search":
        """The search among a few hundred of the `wanted` events, beside the molecules that have been `found`."""
        most = len(wanted) if self.known and not turn else _MOST_PROPOSALS * _EVENTS_A_PROPOSAL  # those were chosen
        rows = at_most(np.flatnonzero(wanted), most, self.settings.seed + turn)
        # The events that are left out are thinned as the wanted ones are.
        known = found.known(rows) if found else self.known and self.known._replace(log_likelihood=self.known[0][rows])
        left_out = (np.sum(~wanted) + (self.known.left_out if self.known else 0)) * len(rows) / max(wanted.sum(), 1)
        known = known and known._replace(left_out=round(left_out))
        return replace(self, runs=select(self.runs, rows), both_ways=self.both_ways[:, rows], known=known)

    def _climb(
        self,
        kept: Mixture | None,
        proposed: list[Molecule],
        strictness: Sequence[float],
        beside: Sequence[Molecule] = (),
    ) -> Mixture | None:
        """Judge and refine in turns, with the share of the price that molecules must pay in each."""
        molecules = (kept.molecules if kept else []) + proposed
        for turn, strict in enumerate(strictness if molecules else (), start=1):
            mixture, lattices = self._mix(molecules, kept)
            kept = self._judged(mixture, strict, beside)
            if not kept.molecules or turn == len(strictness):
                break
            staying = np.array([any(molecule is other for other in kept.molecules) for molecule in molecules])
            shares = np.zeros_like(mixture.shares)
            shares[np.append(staying, np.ones(len(shares) - len(staying), bool))] = kept.shares
            better = refined(mixture._replace(shares=shares), self.runs, lattices)
            molecules = [molecule for molecule, stays in zip(better, staying, strict=True) if stays]
            if strict == 1 and self.known is None:
                self.loss = _loss(molecules, kept.members)
        return kept if kept and kept.molecules else None

    def _judged(self, mixture: Mixture, strict: float, beside: Sequence[Molecule]) -> Mixture:
        """Without those that do not pay this share of their price. The worst goes first, as others gain by it."""
        mixture = mixture.without(np.flatnonzero(mixture.members < 2))
        commoner, idle = list(beside), []
        for number in np.argsort(-mixture.members) if strict else ():
            molecule, share = mixture.molecules[number], mixture.shares[number]
            if (self.listed and self.listed(molecule, share)) or any(
                not differences(molecule, x, MEASURED) for x in commoner
            ):
                idle.append(number)
            else:
                commoner.append(molecule)
        mixture = mixture.without(idle)
        while mixture.molecules:
            prices = [price(*pair) for pair in zip(mixture.molecules, mixture.members, strict=True)]
            profit = mixture.gains() - strict * np.array(prices) - 1
            profit[mixture.members < strict * (FEWEST_MEMBERS - 0.5)] = -np.inf
            if profit.min() > 0:
                break
            mixture = mixture.without([int(profit.argmin())])
        return mixture.without(self._flawed_copies(mixture)) if strict == 1 else mixture

    def _flawed_copies(self, mixture: Mixture) -> list[int]:
        """Among much junk, and many fragments, knots or passages of one molecule, a few are bound to look alike."""
        count, events = len(mixture.molecules), mixture.weight.sum()
        junk, nats = mixture.shares[count:-1].sum(), np.average(mixture.over_junk, 0, mixture.membership + 1e-9)
        broken, knots = np.mean([(chance(run.pore.broken), run.pore.knots) for run in self.runs], axis=0)
        others = [*zip(mixture.molecules, mixture.shares, strict=False), *self.known_molecules]

        def flawed(number: int) -> bool:
            (molecule, share), labels = others[number], mixture.molecules[number].labels
            excess = (share - FEWEST_MEMBERS / events) / _AT_ONE_PLACE  # a few more than that come by chance
            knotted = excess < knots and np.any(labels["amplitude"] > _KNOT)
            return (
                (share < junk and nats[number] < _LABEL_NATS * len(labels))
                or (knotted and any(share < _WARPED_SHARE * its for _, its in others))
                or (excess < broken + junk and any(share < its and is_piece(molecule, x) for x, its in others))
                or any(share < _WARPED_SHARE * its and is_warped(molecule, x) for x, its in others)
            )

        return list(filter(flawed, range(count)))

    def _with_sites(self, found: Mixture) -> Mixture:
        """Molecules give way to one with sites, if it explains their events as well."""
        first, merged = found.molecules, set[int]()
        for group, union in merges(first, found.members, self.settings.varying_labels):
            if merged & {*group}:
                continue
            words = [n for n, m in enumerate(found.molecules) if any(m is first[number] for number in group)]
            rest = found.without(words)
            part = self._part(np.delete(found.membership, words, axis=1).sum(axis=1) < 0.5, rest)
            for _ in range(4):
                tried, lattices = part._mix([union])
                (union,) = refined(tried, part.runs, lattices)
            apart = part._mix([found.molecules[number] for number in words])[0]
            saved = sum(map(price, apart.molecules, apart.members)) - price(union, 0)
            if self.settings.varying_labels == "sites" or part._mix([union])[0].objective + saved > apart.objective:
                found, merged = self._mix([*rest.molecules, settled(union)], rest)[0], merged | {*group}
        return found

    def _finished(self, found: Mixture) -> Mixture:
        """Parted by their labels' size where that shows two molecules, and refined once more."""
        mixture, lattices = self._mix(found.molecules, found)
        peaks = explained(mixture, self.runs, lattices)[0]
        parts = [by_label_size(m, peaks[peaks["molecule"] == n]) for n, m in enumerate(found.molecules)]
        better = refined(mixture, self.runs, lattices, keep_labels=True)
        by_way = np.concatenate([paths.by_piece(len(better)).sum(axis=3) for _, paths in lattices])
        led = np.einsum("em,emw->mw", mixture.membership / (by_way.sum(axis=2) + 1e-30), by_way)
        molecules = [m for own, one in zip(parts, better, strict=True) for m in (own if own[1:] else [settled(one)])]
        molecules = list(map(_facing, molecules, np.repeat(led, list(map(len, parts)), axis=0)))
        return self._mix(molecules, found if len(molecules) == len(parts) else None)[0]


def _once_each(found: Mixture, runs: Sequence[Run]) -> list[Molecule]:
    """Without the molecules that are another run's, seen through a pore that makes all labels higher or wider.

    Runs of one molecule each may really differ in their labels' size, so it takes two molecules to blame the width.
    """
    sizes = np.array([len(run.seen.count) for run in runs])
    shares = np.add.reduceat(found.membership, np.cumsum(sizes) - sizes) / sizes[:, None]
    home, there = shares.argmax(axis=0), shares > _ABSENT * shares.max(axis=0)
    order, twins = np.lexsort((home, -sizes[home])).tolist(), []
    for rank, number in enumerate(order):
        ours, apart = found.molecules[number], [x for x in order[:rank] if not (there[:, x] & there[:, number]).any()]
        alike = [x for x in apart if not differences(ours, found.molecules[x], MEASURED._replace(all_labels=np.inf))]
        if alike:
            sizes_bp = [np.log(np.append(found.molecules[x].labels["size_bp"], 1).max()) for x in (number, *alike)]
            twins.append((number, np.abs(np.subtract(sizes_bp[1:], sizes_bp[0])).min() < np.log(MEASURED.all_labels)))
    of_run = np.bincount([home[number] for number, _ in twins], minlength=len(runs))
    gone = [number for number, as_wide in twins if as_wide or of_run[home[number]] > 1]
    return [molecule for number, molecule in enumerate(found.molecules) if number not in gone]


def _facing(molecule: Molecule, led: NDArray[np.float64]) -> Molecule:
    """Starting at the end that nearly always `led`, or else at the end with more labels near it."""
    turn = led[1] > led[0] if led.max() > _ONE_WAY * led.sum() + 1 else np.sum(molecule.labels["place"] - 0.5) > 0
    return molecule.mirrored() if turn else molecule


def _loss(molecules: Sequence[Molecule], members: np.ndarray) -> float:
    """How often the usual fixed label is absent. The few that a rarer molecule lacks do not move a median."""
    fixed = [molecule.labels["occupancy"][~molecule.labels["site"]] for molecule in molecules]
    lost, weights = 1 - np.concatenate(fixed), np.repeat(members, list(map(len, fixed)))
    usual = np.quantile(lost, 0.5, weights=weights, method="inverted_cdf") if len(lost) else 0
    return max(float((usual * weights.sum() + 1) / (weights.sum() + 1 / _FIRST_LOSS)), _LEAST_LOSS)


def _poorly_explained(mixture: Mixture) -> NDArray[np.bool_]:
    """The events that are no molecule's, or fit theirs clearly worse than its other events do."""
    count, membership = len(mixture.molecules), mixture.membership
    called = membership.argmax(axis=1)
    nats = mixture.over_junk[np.arange(len(called)), called]
    usual = np.array([np.median(nats[called == number]) if number in called else 0 for number in range(count)])
    return (membership.sum(axis=1) < 0.8) | (nats < usual[called] - 2)
