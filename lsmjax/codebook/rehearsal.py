"""A simulated run, read by the road that `analyze` takes, beside the truth about it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.overview import call_columns
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.codebook.pore import Pore
from lsmjax.forward.simulate import Simulated, simulate_events
from lsmjax.forward.words import draw_words
from lsmjax.molecules.barcode import DWELL_EXPONENT, SCAFFOLD_BP, Design
from lsmjax.process.progress import Progress, silent

# No stage looks at an event more finely than this.
_MOST_RATE_HZ, _MOST_SAMPLES = 500e3, 4000
# The share of its length that a broken molecule keeps. Shorter pieces are rejected, and longer ones pass for whole.
_KEPT = (0.4, 0.9)


class Rehearsal(NamedTuple):
    """A row for each usable event."""

    design: NDArray[np.intp]
    word: NDArray[np.str_]
    folded: NDArray[np.bool_]
    broken: NDArray[np.bool_]
    called: NDArray[np.intp]
    called_word: NDArray[np.str_]
    backwards: NDArray[np.bool_]  # whether it was taken to have entered by its other end

    @property
    def right(self) -> NDArray[np.bool_]:
        """Whether both the design and the word are."""
        return (self.called == self.design) & (self.called_word == self.word)

    def by_conformation(self, chosen: NDArray[np.bool_]) -> dict[str, float | None]:
        """The share of the linear events, and of the folded ones, that is `chosen`."""
        parts = {"linear": chosen[~self.folded], "folded": chosen[self.folded]}
        return {name: float(part.mean()) if len(part) else None for name, part in parts.items()}

    def select(self, rows: np.ndarray) -> "Rehearsal":
        return Rehearsal(*(column[rows] for column in self))


def rehearse(pipeline: Pipeline, pore: Pore, each: int, seed: int, progress: Progress = silent) -> Rehearsal:
    """`each` whole molecules of every design, with random words, and the pore's share of broken ones beside them."""
    designs, names = pipeline.designs, [design.name for design in pipeline.designs]
    design = np.arange(each * len(designs)) % len(designs)
    progress("Simulating", 0, 0)
    drawn = draw_words(designs, design, seed=seed)
    simulated, source = simulate_run([drawn.molecules[row] for row in drawn.which], pore, seed)
    measured = pipeline.measure(simulated.events)
    prepared, calls = measured.prepared, pipeline.identify(measured).calls
    ways = simulated.truth["orientation"], calls.orientation
    return Rehearsal(
        design[source],
        drawn.words[source],
        simulated.truth["fold_position"] > 0,
        np.arange(len(source)) >= len(design),
        calls.design,
        call_columns(calls, names, designs)["word"],
        (ways[0] != ways[1]) & (ways[0] != "symmetric"),
    ).select(prepared.ok)


def simulate_run(molecules: Sequence[Design], pore: Pore, seed: int) -> tuple[Simulated, NDArray[np.intp]]:
    """An event of each molecule, and then pieces of some. Also the molecule that each event came from."""
    rng, count = np.random.default_rng([seed, 3]), len(molecules)
    cut = np.resize(rng.permutation(count), round(count * pore.broken_share / (1 - pore.broken_share)))
    everything = [*molecules, *(_piece(molecules[row], rng) for row in cut.tolist())]
    length_bp = np.median([molecule.length_bp for molecule in molecules])
    dwell_s = pore.conditions.middle("dwell_s") * (length_bp / SCAFFOLD_BP) ** DWELL_EXPONENT
    rate_hz = min(pore.sample_rate_hz or np.inf, _MOST_RATE_HZ, float(_MOST_SAMPLES / dwell_s))
    rows = {molecule: row for row, molecule in enumerate(dict.fromkeys(everything))}
    which = [rows[molecule] for molecule in everything]
    simulated = simulate_events(list(rows), which, pore.conditions, sample_rate_hz=rate_hz, seed=seed)
    return simulated, np.concatenate([np.arange(count), cut])


def _piece(molecule: Design, rng: np.random.Generator) -> Design:
    kept_bp = int(molecule.length_bp * rng.uniform(*_KEPT))
    lost_bp = (molecule.length_bp - kept_bp) * int(rng.integers(2))
    if molecule.circular:
        lost_bp = int(rng.integers(molecule.length_bp))
    moved = (replace(x, centre_bp=(x.centre_bp - lost_bp) % molecule.length_bp) for x in molecule.labels)
    kept = tuple(label for label in moved if label.size_bp / 2 < label.centre_bp < kept_bp - label.size_bp / 2)
    return Design(molecule.name, kept_bp, kept)
