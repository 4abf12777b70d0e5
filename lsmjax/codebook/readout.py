"""A simulated run, read by the pipeline, beside the truth about it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.identification.identifier import RunFit
from lsmjax.analysis.measurement import Measurement
from lsmjax.analysis.overview import call_columns
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.codebook.blocks import over_blocks
from lsmjax.codebook.pore import Pore
from lsmjax.decoding.library import Library
from lsmjax.errors import InputError
from lsmjax.forward.simulate import Simulated, simulate_events
from lsmjax.forward.words import draw_words
from lsmjax.molecules.barcode import DWELL_EXPONENT, SCAFFOLD_BP, Design
from lsmjax.process.progress import silent

# Among more designs than this, the lattice tries an event's own design and only so many that the encoder finds nearest.
MANY_DESIGNS, NEIGHBOURS = 256, 64

_BLOCK, _FITTED_EVENTS, _FITTED_DESIGNS, _LIKELIEST = 1024, 300, 32, 8
# No stage looks at an event more finely than this.
_MOST_RATE_HZ, _MOST_SAMPLES = 500e3, 4000
# The share of its length that a broken molecule keeps. Shorter pieces are rejected, and longer ones pass for whole.
_KEPT = (0.4, 0.9)


class Readout(NamedTuple):
    """A row for each usable event."""

    design: NDArray[np.intp]
    word: NDArray[np.str_]
    folded: NDArray[np.bool_]
    broken: NDArray[np.bool_]
    called: NDArray[np.intp]
    called_word: NDArray[np.str_]
    backwards: NDArray[np.bool_]  # whether it was taken to have entered by its other end
    likeliest: NDArray[np.intp]  # its own design, and then the likeliest few of the others
    chances: NDArray[np.float32]  # of those

    @property
    def right(self) -> NDArray[np.bool_]:
        """Whether both the design and the word are."""
        return (self.called == self.design) & (self.called_word == self.word)

    def by_conformation(self, chosen: NDArray[np.bool_]) -> dict[str, float | None]:
        """The share of the linear events, and of the folded ones, that is `chosen`."""
        parts = {"linear": chosen[~self.folded], "folded": chosen[self.folded]}
        return {name: float(part.mean()) if len(part) else None for name, part in parts.items()}

    def select(self, rows: np.ndarray) -> "Readout":
        return Readout(*(column[rows] for column in self))


def read_out(
    pipeline: Pipeline,
    pore: Pore,
    each: int,
    seed: int,
    centroids: NDArray[np.float32] | None = None,
    distributed: bool = False,
) -> Readout:
    """`each` whole molecules of every design, with random words, and the pore's share of broken ones beside them.

    The pore is fitted to the start of the run, as a live run's is. `centroids`, as (design, direction, dimension),
    let the encoder shortlist the designs of a large library.
    """
    designs, names, rng = pipeline.designs, [design.name for design in pipeline.designs], np.random.default_rng(seed)
    progress, pipeline = pipeline.progress, replace(pipeline, progress=silent)
    near = centroids if len(designs) > MANY_DESIGNS and not pipeline.settings.tune else None
    design = np.concatenate([rng.permutation(len(designs)) for _ in range(each)])
    drawn, pore = draw_words(designs, design, seed=seed), pore._replace(sample_rate_hz=_rate_hz(designs, pore))
    blocks = np.array_split(np.arange(len(design)), -(-len(design) // _BLOCK))
    seeds = rng.integers(2**31, size=len(blocks)).tolist()

    def simulated(rows: NDArray[np.intp], seed: int) -> tuple[Simulated, NDArray[np.intp]]:
        return simulate_run([drawn.molecules[row] for row in drawn.which[rows]], pore, seed)

    progress("Fitting the pore", 0, 0)
    few = design[:_FITTED_DESIGNS]
    fitted = np.flatnonzero(np.isin(design, few) | (near is None))[:_FITTED_EVENTS]
    start = pipeline.measure(simulated(fitted, seeds[0])[0].events)
    fits = pipeline.fit(start)[0] if near is None else fit_to_few(pipeline, start, few)
    if not fits:
        raise InputError("No simulated event is usable in this pore. Raise --snr, --dwell or --bandwidth.")

    def one(block: int) -> Readout:
        run, source = simulated(blocks[block], seeds[block])
        rows = blocks[block][source]
        measured = pipeline.measure(run.events, dict.fromkeys(start.prepared.runs(), start))
        shortlist = None if near is None else near_neighbours(measured.embeddings, near, design[rows])
        calls = pipeline.call(measured, fits, shortlist).calls
        order = -calls.probabilities
        order[np.arange(len(rows)), design[rows]] = -2
        likeliest = np.argpartition(order, [0, most := min(_LIKELIEST, len(designs) - 1)])[:, : most + 1]
        return Readout(
            design[rows],
            drawn.words[rows],
            run.truth["fold_position"] > 0,
            np.arange(len(rows)) >= len(blocks[block]),
            calls.design,
            call_columns(calls, names, designs)["word"],
            (run.truth["orientation"] != calls.orientation) & (run.truth["orientation"] != "symmetric"),
            likeliest,
            np.take_along_axis(calls.probabilities, likeliest, axis=1),
        ).select(measured.prepared.ok)

    return Readout(*over_blocks(one, len(blocks), "Reading simulated events", progress, distributed))


def fit_to_few(pipeline: Pipeline, measured: Measurement, few: NDArray[np.intp]) -> dict[str, RunFit]:
    """The pore as a few of the designs show it, for calls among them all."""
    fits = replace(pipeline, designs=[pipeline.designs[row] for row in few]).fit(measured)[0]
    library = Library.of(pipeline.designs)
    for name, fit in fits.items():
        fits[name] = replace(fit, designs=pipeline.designs, modes=[fit.modes[0]._replace(chance=1, library=library)])
    return fits


def near_neighbours(embeddings: np.ndarray, centroids: np.ndarray, own: NDArray[np.intp]) -> NDArray[np.bool_]:
    nearness = np.maximum(*(np.nan_to_num(embeddings) @ way.T for way in centroids.swapaxes(0, 1)))
    nearness[np.arange(len(own)), own] = np.inf
    return nearness >= np.partition(nearness, -NEIGHBOURS - 1)[:, -NEIGHBOURS - 1, None]


def _rate_hz(designs: Sequence[Design], pore: Pore) -> float:
    length_bp = np.median([design.length_bp for design in designs])
    dwell_s = pore.conditions.middle("dwell_s") * (length_bp / SCAFFOLD_BP) ** DWELL_EXPONENT
    return min(pore.sample_rate_hz or np.inf, _MOST_RATE_HZ, float(_MOST_SAMPLES / dwell_s))


def simulate_run(molecules: Sequence[Design], pore: Pore, seed: int) -> tuple[Simulated, NDArray[np.intp]]:
    """An event of each molecule, and then pieces of some. Also the molecule that each event came from."""
    rng, count = np.random.default_rng([seed, 3]), len(molecules)
    cut = np.resize(rng.permutation(count), round(count * pore.broken_share / (1 - pore.broken_share)))
    everything = [*molecules, *(_piece(molecules[row], rng) for row in cut.tolist())]
    rows = {molecule: row for row, molecule in enumerate(dict.fromkeys(everything))}
    which, rate_hz = [rows[molecule] for molecule in everything], _rate_hz(molecules, pore)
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
