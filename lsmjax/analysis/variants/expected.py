"""What a sample's events would look like if it held no variant: only its designs, references and unrelated junk."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.clusters.clarity import ODD_SIZE
from lsmjax.analysis.identification.identifier import Identified
from lsmjax.analysis.identification.run_conditions import as_fitted, broadened
from lsmjax.analysis.latent.neighbours import Vectors, at_most, usable_rows
from lsmjax.analysis.measurement import Measured
from lsmjax.decoding.pore_fit import PoreFit, chance
from lsmjax.forward.conditions import Conditions
from lsmjax.forward.inputs import simulate_inputs
from lsmjax.forward.library import fixed_library
from lsmjax.forward.simulate import draw_designs
from lsmjax.molecules.barcode import Design, word_of

_TRIAL_EVENTS_EACH = 400
_TRIAL_EVENTS = (2048, 16384)
_BACKGROUND_EVENTS = (2048, 8192)
_MOST_KINDS, _MOST_RUNS = 4, 16
_FOREIGN_SIZES_BP = (150, 210, 330)
_KEPT, _LEAST_WHOLE = np.arange(0.3, 1, 0.1), 0.65  # of a broken molecule's length
_MOST_WORDS = 256  # of each design
# A fold nearer to the end than this does not show.
_UNSEEN_FOLD = 0.01
_POOR = {"missing_share": 0.04, "bump_share": 0.1, "knot_share": 0.03, "sticking_share": 0.08}


class Simulated(NamedTuple):
    which: NDArray[np.intp]  # each event's design
    embeddings: Vectors


def trial_events(identified: Identified, seed: int) -> Simulated:
    """Every design equally often, as a poor preparation on any pore of the runs' kinds."""
    designs, model = len(identified.designs), identified.measured.networks.encoder
    count = max(int(np.clip(_TRIAL_EVENTS_EACH * designs, *_TRIAL_EVENTS)), 2 * designs)
    which, seed = np.arange(count) * designs // count, seed + 101
    kinds = sorted({broadened(run).pin(**_POOR) for run in identified.conditions.values()}, key=repr)[:_MOST_KINDS]
    molecules, drawn = _molecules(identified, which, seed)
    turns = [slice(number, None, len(kinds)) for number in range(len(kinds))]
    traces = [
        simulate_inputs(molecules, drawn[turn], kind, model.recipe, seed + turn.start).traces
        for turn, kind in zip(turns, kinds, strict=True)
    ]
    return Simulated(np.concatenate([which[turn] for turn in turns]), model.embed_inputs(np.concatenate(traces)))


def expected_background(
    identified: Identified | None,
    run: NDArray[np.str_],
    references: Mapping[str, Measured],
    names: Sequence[str],
    counts: NDArray[np.intp],
    seed: int,
) -> Measured:
    """Events of `names` in the proportions of `counts`: a reference's as far as they go, and then simulated ones."""
    designs = identified.designs if identified else []
    shares = (counts + 0.5) / (counts + 0.5).sum()
    usable = {name: usable_rows(reference.embeddings) for name, reference in references.items()}
    supply = [len(usable[names[number]]) / shares[number] for number in range(len(designs), len(names))]
    total = min([np.clip(2 * counts.sum(), *_BACKGROUND_EVENTS), *supply])
    wanted = np.bincount(draw_designs(int(total), len(names), shares, seed), minlength=len(names))

    parts = []
    for name, (measured, conformation, _) in references.items():
        rows = at_most(usable[name], wanted[names.index(name)], seed)
        wanted[names.index(name)] -= len(rows)
        parts.append((measured[rows], np.full(len(rows), "linear") if conformation is None else conformation[rows]))
    if identified:
        which = np.repeat(np.arange(len(designs)), wanted[: len(designs)])
        parts += _on_fitted_pores(identified, run, which, np.random.default_rng([seed, 201]))
    embeddings, passed = map(np.concatenate, zip(*parts, strict=True))
    return Measured(embeddings, passed)


def _on_fitted_pores(
    identified: Identified, run: NDArray[np.str_], which: NDArray[np.intp], rng: np.random.Generator
) -> list[tuple[Vectors, NDArray[np.str_]]]:
    """Each design in the runs that hold it, as their fits have it: broken and foreign molecules included."""
    model, names, called = identified.measured.networks.encoder, list(identified.fits), identified.calls.design
    held = np.array([np.bincount(called[run == name] + 1, minlength=len(identified.designs) + 1)[1:] for name in names])
    largest = np.argsort(-held.sum(axis=1), kind="stable")[:_MOST_RUNS]
    ends = np.cumsum(held[largest] + 1e-6, axis=0)[:, which]
    home = largest[np.argmax(ends > rng.random(len(which)) * ends[-1], axis=0)]
    molecules, drawn = _molecules(identified, which, int(rng.integers(2**31)))
    parts = []
    for number in np.unique(home):
        fit, own = identified.fits[names[number]], drawn[home == number]
        pore, shift = fit.pore, float(fit.modes[0].shares @ fit.modes[0].shift)
        kept = np.where(rng.random(len(own)) < chance(pore.broken), rng.choice(_KEPT, len(own)), 1)
        tube = [_piece(molecules[row], share, rng.random() < 0.5, shift) for row, share in zip(own, kept, strict=True)]
        foreign = np.flatnonzero(rng.random(len(own)) < chance(pore.foreign))
        for row, stranger in zip(
            foreign, fixed_library(len(foreign), _FOREIGN_SIZES_BP, int(rng.integers(2**31))), strict=True
        ):
            tube[row], kept[row] = stranger, 1
        conditions = _as_fitted(identified.conditions[names[number]], pore)
        made = simulate_inputs(tube, np.arange(len(tube)), conditions, model.recipe, int(rng.integers(2**31)))
        passed = np.select([kept < _LEAST_WHOLE, made.fold_position < _UNSEEN_FOLD], [ODD_SIZE, "linear"], "folded")
        parts.append((model.embed_inputs(made.traces), passed))
    return parts


def _as_fitted(conditions: Conditions, pore: PoreFit) -> Conditions:
    """A run's noise and speed with its labels as fitted, and at least the faults of a poor preparation."""
    fitted = as_fitted(conditions, pore)
    return fitted.pin(**{name: max(least, fitted.middle(name)) for name, least in _POOR.items()})


def _piece(design: Design, kept: float, from_start: bool, shift: float) -> Design:
    """What is left of a molecule that kept this share of its length, and whose labels are all `shift` of it off."""
    if kept == 1 and not shift:
        return design
    length_bp = round(kept * design.length_bp)
    moved_bp = shift * design.length_bp - (0 if from_start else design.length_bp - length_bp)
    labels = (replace(label, centre_bp=label.centre_bp + moved_bp) for label in design.labels)
    on_piece = tuple(x for x in labels if x.size_bp / 2 <= x.centre_bp <= length_bp - x.size_bp / 2)
    return Design(design.name, length_bp, on_piece)


def _molecules(identified: Identified, which: NDArray[np.intp], seed: int) -> tuple[list[Design], NDArray[np.intp]]:
    """Plain molecules, and one for each of `which`. A design with sites takes the sample's own words."""
    calls, rng = identified.calls, np.random.default_rng(seed)
    molecules: list[Design] = []
    drawn, rows = which.copy(), calls.site_row[calls.site_row >= 0]
    for number, design in enumerate(identified.designs):
        seen = calls.sites.word[rows[calls.sites.design[rows] == number], : len(design.sites)]
        words = rng.permutation(seen)[:_MOST_WORDS].tolist() or [[0] * len(design.sites)]
        drawn[which == number] = len(molecules) + rng.integers(len(words), size=np.sum(which == number))
        molecules += [design.with_word(word_of(word)) if design.sites else design for word in words]
    return molecules, drawn
