"""What a sample's events would look like if it held nothing but the designs and references, faults included."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.identification.identifier import Identified
from lsmjax.analysis.identification.run_conditions import broadened
from lsmjax.analysis.latent.neighbours import Vectors, at_most, usable_rows
from lsmjax.analysis.measurement import Measured
from lsmjax.analysis.variants.search import Background
from lsmjax.barcode import Design, word_of
from lsmjax.forward.conditions import Conditions
from lsmjax.forward.inputs import simulate_inputs
from lsmjax.forward.simulate import draw_designs

_TRIAL_EVENTS_EACH = 400
_TRIAL_EVENTS = (2048, 16384)
_BACKGROUND_EVENTS = (2048, 8192)
_MOST_KINDS = 4
_MOST_WORDS = 256  # of each design
# A fold nearer to the end than this does not show.
_UNSEEN_FOLD = 0.01


def rough(conditions: Conditions) -> Conditions:
    """A poor preparation on this kind of pore. What it can produce is no news."""
    return broadened(conditions).pin(missing_share=0.04, bump_share=0.1, knot_share=0.03, sticking_share=0.08)


class Simulated(NamedTuple):
    which: NDArray[np.intp]  # each event's design
    embeddings: Vectors
    linear: NDArray[np.bool_]


def trial_events(identified: Identified, seed: int) -> Simulated:
    """Every design equally often, under rough conditions."""
    designs = len(identified.identifier.designs)
    count = max(int(np.clip(_TRIAL_EVENTS_EACH * designs, *_TRIAL_EVENTS)), 2 * designs)
    return _simulated(identified, np.arange(count) * designs // count, seed + 101)


def _simulated(identified: Identified, which: NDArray[np.intp], seed: int) -> Simulated:
    model, kinds, (molecules, drawn) = (
        identified.identifier.model,
        _kinds(identified),
        _molecules(identified, which, seed),
    )
    turns = [slice(number, None, len(kinds)) for number in range(len(kinds))]
    parts = [
        simulate_inputs(molecules, drawn[turn], kind, model.recipe, seed + turn.start)
        for turn, kind in zip(turns, kinds, strict=True)
    ]
    embeddings = model.embed_inputs(np.concatenate([part.traces for part in parts]))
    linear = np.concatenate([part.fold_position for part in parts]) < _UNSEEN_FOLD
    return Simulated(np.concatenate([which[turn] for turn in turns]), embeddings, linear)


def _molecules(identified: Identified, which: NDArray[np.intp], seed: int) -> tuple[list[Design], NDArray[np.intp]]:
    """Plain molecules, and one for each of `which`. A design with sites takes the sample's own words."""
    calls, rng = identified.calls, np.random.default_rng(seed)
    molecules: list[Design] = []
    drawn, rows = which.copy(), calls.site_row[calls.site_row >= 0]
    for number, design in enumerate(identified.identifier.designs):
        seen = calls.sites.word[rows[calls.sites.design[rows] == number], : len(design.sites)]
        words = rng.permutation(seen)[:_MOST_WORDS].tolist() or [[0] * len(design.sites)]
        drawn[which == number] = len(molecules) + rng.integers(len(words), size=np.sum(which == number))
        molecules += [design.with_word(word_of(word)) if design.sites else design for word in words]
    return molecules, drawn


def expected_background(
    identified: Identified | None,
    references: Mapping[str, Measured],
    names: Sequence[str],
    counts: NDArray[np.intp],
    seed: int,
) -> Background:
    """Events of `names` in the proportions of `counts`: a reference's as far as they go, and then simulated ones."""
    designs = identified.identifier.designs if identified else []
    shares = (counts + 0.5) / (counts + 0.5).sum()
    usable = {name: usable_rows(reference.embeddings) for name, reference in references.items()}
    supply = [len(usable[names[number]]) / shares[number] for number in range(len(designs), len(names))]
    total = min([np.clip(2 * counts.sum(), *_BACKGROUND_EVENTS), *supply])
    wanted = np.bincount(draw_designs(int(total), len(names), shares, seed), minlength=len(names))

    embeddings, linear = [], []
    for name, (measured, conformation, _) in references.items():
        rows = at_most(usable[name], wanted[names.index(name)], seed)
        wanted[names.index(name)] -= len(rows)
        embeddings.append(measured[rows])
        linear.append(np.ones(len(rows), bool) if conformation is None else conformation[rows] == "linear")
    if identified:
        simulated = _simulated(identified, np.repeat(np.arange(len(designs)), wanted[: len(designs)]), seed + 201)
        embeddings.append(simulated.embeddings)
        linear.append(simulated.linear)
    return Background(np.concatenate(embeddings), np.where(np.concatenate(linear), "linear", "folded"), simulated=True)


def _kinds(identified: Identified) -> list[Conditions]:
    return sorted({rough(run) for run in identified.conditions.values()}, key=repr)[:_MOST_KINDS]
