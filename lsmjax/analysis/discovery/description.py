"""A molecule as summary.json has it: its consensus, and how it differs from the nearest design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.clusters import FEWEST_MEMBERS
from lsmjax.analysis.consensus.consensus import LENGTHS_BP, Consensus, reconstruct_traces
from lsmjax.analysis.discovery.comparison import DESIGNED, MEASURED, compare, differences, nearest
from lsmjax.analysis.discovery.discovery import Discovery, events_of_each
from lsmjax.analysis.discovery.mixture import Run, mix
from lsmjax.analysis.discovery.molecule import Molecule
from lsmjax.analysis.discovery.refinement import refined
from lsmjax.analysis.discovery.sites import MOST_BITS, protein_like
from lsmjax.analysis.measurement import Measurement
from lsmjax.analysis.settings import Settings
from lsmjax.molecules.barcode import N_BINS, SCAFFOLD_BP, Design, Label
from lsmjax.signal.preparation.prepare import network_inputs, spread_over_areas

_MOST_EVENTS = 400  # with more, the errors that all events share outweigh the rest


class Describer:
    """All lengths are multiplied by `scale`. Its `source` is "designs", "length_bp" or "default"."""

    def __init__(self, measured: Measurement, discovery: Discovery, settings: Settings):
        self.measured, self.discovery, self.settings = measured, discovery, settings
        self.lengths_bp = np.array([*(design.length_bp for design in discovery.designs), SCAFFOLD_BP])
        self.own = discovery.members[0].design if discovery.called else np.full(len(measured.events), -1)
        counts = events_of_each(self.own, len(discovery.designs))
        self.source, self.scale = "length_bp" if settings.length_bp else "default", 1.0
        if counts[: discovery.listed].sum() >= min(FEWEST_MEMBERS, counts.sum()) and discovery.listed:
            self.source = "designs"
        elif settings.length_bp or not discovery.listed:
            self.scale = (settings.length_bp or SCAFFOLD_BP) / self.lengths_bp[counts.argmax() if counts.any() else -1]

    def molecule(self, number: int, rows: NDArray[np.intp], sites: Mapping[str, Any]) -> dict[str, Any]:
        """One of the listed and found molecules, with its events, and its sites' occupancies if they are estimated."""
        design, found = self.discovery.designs[number], number - self.discovery.listed
        molecule = self.discovery.found[found] if found >= 0 else Molecule.of(design)
        known = [sites.get(label.site or "", {}).get("fraction") for label in design.labels]
        note = _note(molecule, self.discovery.found, self.settings.varying_labels) if found >= 0 else None
        if design.circular:
            note = "A ring has no end to measure from, so these places are the design's own, and were not checked."
        return self.edited(molecule, number, rows, known) | {"note": note}

    def edited(
        self, molecule: Molecule, number: int, rows: NDArray[np.intp], occupancies: Sequence[float | None] = ()
    ) -> dict[str, Any]:
        """A molecule that is as long as the one with this number, refined on its events."""
        if self.measured.networks.mil_chosen:
            return self.by_mil(rows)
        measured, rows = self.measured, spread_over_areas(self.measured.prepared, rows, _MOST_EVENTS)
        runs = [
            Run(measured.steady_peaks.select(own), fit.pore, fit.prior)
            for name, fit in self.discovery.called[0].fits.items()
            if len(own := rows[measured.prepared.run[rows] == name])
        ]
        mixture, lattices = mix([molecule], runs, None)
        (better,) = refined(mixture, runs, lattices, keep_labels=True)
        better = better.scaled(self.scale * self.lengths_bp[number] / better.length_bp)
        read = consensus_of(better, len(rows), 1 - float(mixture.shares[0]), runs[0].prior.labels.place_sd)
        known = tuple(x if y is None else y for x, y in zip(read.occupancies, occupancies, strict=False))
        return self._entries(replace(read, occupancies=known or read.occupancies), number)

    def by_mil(self, rows: NDArray[np.intp]) -> dict[str, Any]:
        """The MIL's reading of these events, which takes the length of the molecule that most of them are."""
        events, prepared, mil = self.measured.events, self.measured.prepared, self.measured.networks.mil
        number = int(np.bincount(self.own[rows] + 1).argmax()) - 1
        length_bp = round(np.clip(self.scale * self.lengths_bp[number], *LENGTHS_BP))
        traces = network_inputs(events, prepared, mil.recipe, rows)
        read = reconstruct_traces(traces, model=mil, length_bp=length_bp, seed=self.settings.seed)
        molecule = Molecule.of(read.as_design("read"))
        if number >= 0 and compare(molecule, Molecule.of(self.discovery.designs[number])).molecule is not molecule:
            read = replace(read, labels=read.as_design("read").mirrored().labels, bins=read.bins[::-1])
        return self._entries(read, number) | {"note": None}

    def _entries(self, read: Consensus, number: int) -> dict[str, Any]:
        consensus, listed = read.as_dict(), self.discovery.designs[: self.discovery.listed]
        own = iter(listed[number].sites if 0 <= number < len(listed) else ())
        for label, *measures in zip(
            consensus["labels"], consensus.pop("errors_bp"), consensus.pop("occupancies"), strict=True
        ):
            label |= dict(zip(("error_bp", "occupancy"), measures, strict=True))
            if "site" in label and (site := next(own, None)):
                label["site"] = site.site
        candidates = listed[number : number + 1] if 0 <= number < len(listed) else listed
        near = against_designs(Molecule.of(read.as_design("read")), candidates) if listed else None
        return {"consensus": consensus, "nearest": near}


def consensus_of(molecule: Molecule, events: int, stranger_share: float, least_error: float) -> Consensus:
    """`least_error` is that of a place which any number of events leave, as a share of the length."""
    design, bins = molecule.as_design("consensus"), np.zeros(N_BINS, np.float32)
    occupancies = np.where(molecule.labels["site"], molecule.labels["occupancy"], 1).round(3).tolist()
    for label, occupancy in zip(design.labels, occupancies, strict=True):
        bins += occupancy * Design("label", design.length_bp, (Label(label.centre_bp, label.size_bp),)).bins()
    errors_bp = tuple((np.hypot(molecule.labels["error"], least_error) * design.length_bp).round(1).tolist())
    return Consensus(design.labels, bins, design.length_bp, events, stranger_share, (), errors_bp, tuple(occupancies))


def against_designs(molecule: Molecule, designs: Sequence[Design]) -> dict[str, Any]:
    listed = [Molecule.of(design) for design in designs]
    number = nearest(molecule, listed)
    return {"design": designs[number].name, "differences": differences(molecule, listed[number], DESIGNED)}


def _note(molecule: Molecule, found: Sequence[Molecule], varying: str) -> str | None:
    """Why the labels that come and go were taken for sites, or for the bits of a code."""
    sites = molecule.labels["site"]
    if sites.any():
        why = "come and go independently and look like bound proteins"
        if not protein_like(molecule, molecule.labels[~sites])[sites].all():
            why = f"come and go independently and would make more than {2**MOST_BITS} words"
        why = "come and go" if varying == "sites" else why
        return (
            f"Labels that {why} count as sites of one molecule. --varying-labels words gives a cluster for each word."
        )

    def is_word(other: Molecule) -> bool:
        comparison = compare(molecule, other)
        alike = max(ratio := molecule.length_bp / other.length_bp, 1 / ratio) < MEASURED.length
        return alike and 0 < comparison.unmatched <= len(comparison.ours)

    if sum(map(is_word, found)) < 2:
        return None
    why = "" if varying == "words" else ", since they are few and those labels do not look like proteins or go together"
    return (
        f"Molecules that share some labels and differ in others count as separate words of a code{why}. "
        "--varying-labels sites makes them one molecule with sites."
    )
