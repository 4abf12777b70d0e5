"""Choosing by what the pipeline reads in simulated events: a code's layout, or the best of some candidates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.pipeline import Pipeline
from lsmjax.codebook.centroids import simulated_centroids
from lsmjax.codebook.pore import Pore
from lsmjax.codebook.readout import MANY_DESIGNS, Readout, read_out
from lsmjax.codebook.risks import Risks
from lsmjax.codebook.search import choose, search_designs, widened
from lsmjax.molecules.barcode import Design
from lsmjax.molecules.constraints import Candidates
from lsmjax.process.progress import silent

# The first round reads about this many sites of every layout, and the second reads more of the best few.
_ROUND_SITES, _ROUND_EVENTS = 2400, (40, 300)
_FINALISTS, _FINAL_FACTOR = 4, 4
# Each round of candidates has this many times the designs that are wanted, and reads about so many events.
_FIELDS, _FIELD_EVENTS, _FIELD_EVENTS_A_DESIGN = (4, 2), 8192, (12, 128)


def best_layout(pipeline: Pipeline, layouts: Sequence[Design], pore: Pore, seed: int) -> Design:
    """The one with most words right. Where few are, the sites that are right decide."""
    events, total = int(np.clip(_ROUND_SITES // len(layouts[0].sites), *_ROUND_EVENTS)), len(layouts) + _FINALISTS
    seeds, done = np.random.default_rng([seed, 13]).integers(2**31, size=2).tolist(), iter(range(total))

    def loss(layout: Design, events: int, seed: int) -> float:
        pipeline.progress("Trying layouts", next(done), total)
        read = read_out(replace(pipeline, designs=[layout], progress=silent), Pore(pore.conditions), events, seed)
        right = [np.mean(np.array(list(a)) == list(b)) for a, b in zip(read.word, read.called_word, strict=True)]
        return -float(read.right.sum() + np.sum(right))

    # All layouts get the same words, folds and speeds, so that luck favours none.
    if len(layouts) > _FINALISTS:
        layouts = sorted(layouts, key=lambda layout: loss(layout, events, seeds[0]))[:_FINALISTS]
    return min(layouts, key=lambda layout: loss(layout, _FINAL_FACTOR * events, seeds[1]))


def best_candidates(
    pipeline: Pipeline, candidates: Sequence[Design], kept: Sequence[Design], pore: Pore, risks: Risks, seed: int
) -> list[Design]:
    """The candidates that, with those `kept`, make the best library of `risks.count`, in their own order.

    The encoder, which is quick, narrows them down. The lattice then halves the field twice, on events from a worse
    pore than the one given, since a good one makes too few mistakes to choose by.
    """
    rng, wanted, field = np.random.default_rng([seed, 17]), risks.count - len(kept), list(candidates)
    sizes = [min(times * wanted, wanted + times * 64) for times in _FIELDS]
    model, progress = pipeline.networks.encoder, pipeline.progress
    if len(field) > sizes[0]:
        start = [(row,) for row in range(sizes[0])]
        found = search_designs(model, Candidates(field), start, risks, kept, seed=seed, progress=progress)
        field = [field[row] for (row,) in found]
    usual = pore.conditions
    worse = widened(usual).pin(
        speed_sd=tuple(min(1.35 * sd, 0.6) for sd in usual.speed_sd),
        sensing_bp=tuple(1.5 * bp for bp in usual.sensing_bp),
        missing_share=max(usual.middle("missing_share"), 0.02),
    )
    # Bare DNA is in every real sample, so no design should pass for it.
    fixed = [*kept, Design("bare DNA", field[0].length_bp)]
    for size in (*sizes[1:], wanted):
        if len(field) > size:
            designs, seed = [*fixed, *field], int(rng.integers(2**31))
            each = int(np.clip(_FIELD_EVENTS // len(designs), *_FIELD_EVENTS_A_DESIGN))
            near = simulated_centroids(model, designs, worse, seed)[0] if len(designs) > MANY_DESIGNS else None
            read = read_out(replace(pipeline, designs=designs), Pore(worse, 0, pore.sample_rate_hz), each, seed, near)
            costs = _error_costs(read, len(designs), risks.count) + risks.costs(designs, designs)
            field = [designs[row] for row in sorted(choose(costs, len(fixed), size, rng))]
    return field


def _error_costs(read: Readout, designs: int, count: int) -> NDArray[np.float64]:
    """For each pair, what its two designs would add to the misread shares of a library of `count`.

    Roots of the chances, as in Bhattacharyya's bound, count near misses, so few events are enough. An event that its
    own design does not explain at all is lost in any library.
    """
    roots, events = np.sqrt(read.chances), np.bincount(read.design, minlength=designs).clip(1)
    lost = read.chances[:, 0] < 1e-5
    taken = np.zeros((designs, designs))
    shares = roots[:, 1:] / (roots[:, :1] + roots[:, 1:]) * (read.chances[:, 1:] > 1e-5)
    np.add.at(taken, (read.design[~lost, None], read.likeliest[~lost, 1:]), shares[~lost])
    costs = (taken + np.bincount(read.design, lost, designs)[:, None] / (count - 1)) / events[:, None]
    return costs + costs.T
