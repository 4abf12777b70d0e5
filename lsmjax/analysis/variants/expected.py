"""What a sample's events would look like if it held nothing but the designs and references, faults included."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.identification.identifier import Identified, Trial
from lsmjax.analysis.identification.run_conditions import broadened
from lsmjax.analysis.latent.neighbours import at_most, usable_rows
from lsmjax.analysis.measurement import Measured
from lsmjax.analysis.variants.search import Background
from lsmjax.forward.conditions import Conditions
from lsmjax.forward.inputs import simulate_inputs
from lsmjax.forward.simulate import draw_designs

_TRIAL_EVENTS_EACH = 400
_TRIAL_EVENTS = (2048, 16384)
_BACKGROUND_EVENTS = (2048, 8192)
_MOST_KINDS = 4
# A fold nearer to the end than this does not show.
_UNSEEN_FOLD = 0.01


def rough(conditions: Conditions) -> Conditions:
    """A poor preparation on this kind of pore. What it can produce is no news."""
    return broadened(conditions).pin(missing_share=0.04, bump_share=0.1, knot_share=0.03, sticking_share=0.08)


def trial_events(identified: Identified, seed: int) -> Trial:
    """Every design equally often, under rough conditions."""
    kinds = _kinds(identified)
    count = int(np.clip(_TRIAL_EVENTS_EACH * len(identified.identifier.designs), *_TRIAL_EVENTS))
    count = max(count // len(kinds), 2 * len(identified.identifier.designs))
    parts = [identified.identifier.trial(kind, count, seed + 101 + number) for number, kind in enumerate(kinds)]
    return Trial(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})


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
    for name, (measured, conformation) in references.items():
        rows = at_most(usable[name], wanted[names.index(name)], seed)
        wanted[names.index(name)] -= len(rows)
        embeddings.append(measured[rows])
        linear.append(np.ones(len(rows), bool) if conformation is None else conformation[rows] == "linear")
    if identified:
        model, kinds = identified.identifier.model, _kinds(identified)
        which = np.repeat(np.arange(len(designs)), wanted[: len(designs)])
        for number, kind in enumerate(kinds):
            simulated = simulate_inputs(designs, which[number :: len(kinds)], kind, model.recipe, seed + 201 + number)
            embeddings.append(model.embed_inputs(simulated.traces))
            linear.append(simulated.fold_position < _UNSEEN_FOLD)
    return Background(np.concatenate(embeddings), np.where(np.concatenate(linear), "linear", "folded"), simulated=True)


def _kinds(identified: Identified) -> list[Conditions]:
    return sorted({rough(run) for run in identified.conditions.values()}, key=repr)[:_MOST_KINDS]
