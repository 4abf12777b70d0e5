"""Whether each event is its design with one label taken away or added.

Folds, broken ends, knots and foreign molecules compete with the edits in the lattice, and the encoder has a say too.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from lsmjax.analysis.identification.identifier import Identified
from lsmjax.analysis.identification.opinion import prototype_scores
from lsmjax.analysis.latent.neighbours import Vectors
from lsmjax.analysis.variants.edits import Edit, editable, edits_of
from lsmjax.decoding.lattice.paths import Lattice
from lsmjax.decoding.lattice.pieces import seen_marks
from lsmjax.decoding.peaks import PEAK, Peaks
from lsmjax.decoding.pore_fit import contour
from lsmjax.decoding.sites import read_sites
from lsmjax.models.cores import on_all_cores
from lsmjax.models.encoder.trained import Model

_CHUNK = 128
# Log odds: the lattice is never surer than the first, and either it or the encoder vetoes an edit below the second.
_SUREST, _VETO = 5.0, -2.0
# The log odds of a peak that stands for a hidden label. They make hiding as likely as passing within one label's width
# of the fold's end.
_HIDDEN_ODDS = -4.8


class Reading(NamedTuple):
    """A row for every event, and a column for each edit of that event's design."""

    edits: Mapping[int, Sequence[Edit]]  # by the design's number
    design: NDArray[np.intp]  # -1 if it was rejected
    log_odds: NDArray[np.float32]  # of the edit, if about one molecule in a hundred has it
    places: NDArray[np.float32]  # how many labels or free places the edit stands for, as far as this pore shows them

    def select(self, rows: NDArray[np.intp]) -> "Reading":
        return Reading(self.edits, self.design[rows], self.log_odds[rows], self.places[rows])


def read_edits(identified: Identified, numbers: Sequence[int], wanted: NDArray[np.bool_]) -> Reading:
    """Only the designs with these `numbers` are tried with edits. Events that are not `wanted` count as rejected."""
    measured, designs, calls = identified.measured, identified.designs, identified.calls
    prepared, embeddings, peaks = measured.prepared, measured.embeddings, measured.peaks
    design = np.where(wanted, calls.design, -1)
    edits = {number: own for number in numbers if (own := edits_of(designs[number]))}
    log_odds = np.full((len(design), max(map(len, edits.values()), default=0)), -np.inf, np.float32)
    places, tasks = np.zeros(log_odds.shape, np.float32), []
    for number, own in edits.items():
        opinions = _opinions(measured.networks.encoder, own, embeddings[design == number])
        for name, fit in identified.fits.items():
            in_run = prepared.run[design == number] == name
            if in_run.any():
                rows, opinion = np.flatnonzero(design == number)[in_run], opinions[in_run]
                lattice, clarity = editable(fit.lattice, number, designs[number])
                places[rows, : len(own)] = [clarity[list(edit.slots)].sum() for edit in own]
                log_odds[rows, : len(own)] = np.where(opinion > _VETO, opinion, -np.inf)
                rows = rows[opinion.max(axis=1) > _VETO]
                tasks += [(rows[i : i + _CHUNK], lattice, own) for i in range(0, len(rows), _CHUNK)]

    def one(task: tuple[NDArray[np.intp], Lattice, list[Edit]]) -> None:
        rows, lattice, own = task
        odds = _weigh(lattice, peaks.select(rows), own)
        log_odds[rows, : len(own)] += np.where(odds > _VETO, odds, -np.inf)

    on_all_cores(one, tasks)
    return Reading(edits, design, log_odds, places)


def _opinions(model: Model, edits: Sequence[Edit], embeddings: Vectors) -> NDArray[np.float64]:
    """The encoder's log likelihood of each edit, over the design's. It has none on a design with sites."""
    design = edits[0].design
    if design.sites:
        return np.zeros((len(embeddings), len(edits)))
    scores = prototype_scores(model, [design, *(edit.molecule for edit in edits)], embeddings)
    return scores[:, 1:] - scores[:, :1]


def _weigh(lattice: Lattice, seen: Peaks, edits: Sequence[Edit]) -> NDArray[np.float64]:
    """The lattice's log odds that each edit is the event's only one."""
    paths = lattice.paths(_with_hidden_peaks(seen, lattice))
    absent = read_sites(lattice, paths, paths.by_design(1)).states[..., -1].astype(float)
    labels = edits[0].design.labels
    edited = np.hstack(
        [absent[:, : len(labels)] * [label.site is None for label in labels], 1 - absent[:, len(labels) :]]
    )
    count = edited.sum(axis=1, keepdims=True)
    chance = np.column_stack([edited[:, edit.slots].sum(axis=1) for edit in edits]).clip(0, 1)
    chance *= np.clip(2 - count, 0, 1) * expit(paths.designed - paths.free - np.log(lattice.pore.foreign))[:, None]
    # The lattice does not unfold a fold at the trailing end, and a label near an end may hide in it.
    from_end = np.array([0.5 - abs(edit.label.centre_bp / edit.design.length_bp - 0.5) for edit in edits])
    chance[from_end < 2 * seen.trailing[:, None]] = 0
    return np.minimum(logit(chance), _SUREST)


def _with_hidden_peaks(seen: Peaks, lattice: Lattice) -> Peaks:
    """A doubtful peak at the end of each fold, which the lattice may take for a label that it would otherwise miss.

    A label is about as high as a second strand. If it comes as that strand leaves, the fold only seems to last longer.
    """
    library, folded = lattice.library, np.flatnonzero(seen.fold_chance[:, 0] < 0.5)
    height, width_bp = seen_marks(library.kinds[-1, 0], library.kinds[-1, 1], lattice.pore)
    width = width_bp / library.length_bp[0] * contour(seen, lattice.pore)[folded]
    hidden = np.zeros(len(folded), PEAK)
    hidden["time"] = np.maximum(seen.folded[folded] / (1 - seen.fold_chance[folded, 0]) - width / 2, 0)
    hidden["log_height"], hidden["log_width"] = np.log(height), np.log(width)
    hidden["odds"], hidden["pair_odds"], hidden["height_error"], hidden["width_error"] = _HIDDEN_ODDS, -10, 0.1, 0.1
    peaks, event = np.concatenate([seen.peaks, hidden]), np.append(seen.event_of_peak, folded)
    count = np.bincount(event, minlength=len(seen.count))
    return seen._replace(count=count, peaks=peaks[np.lexsort((peaks["time"], event))])
