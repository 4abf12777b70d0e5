"""Choosing among the layouts of a code, by reading simulated words of each."""

from collections.abc import Sequence

import numpy as np

from lsmjax.analysis.pipeline import Pipeline
from lsmjax.codebook.pore import Pore
from lsmjax.codebook.rehearsal import rehearse
from lsmjax.models.encoder.trained import Model
from lsmjax.models.networks import Networks
from lsmjax.molecules.barcode import Design
from lsmjax.process.progress import Progress

# The first trial reads about this many sites of every layout, and the second reads more of the best few.
_TRIAL_SITES, _TRIAL_EVENTS = 2400, (40, 300)
_FINALISTS, _FINAL_FACTOR = 4, 4


def best_layout(model: Model, layouts: Sequence[Design], pore: Pore, seed: int, progress: Progress) -> Design:
    """The one with most words right. Where few are, the sites that are right decide."""
    events, total = int(np.clip(_TRIAL_SITES // len(layouts[0].sites), *_TRIAL_EVENTS)), len(layouts) + _FINALISTS
    seeds, done = np.random.default_rng([seed, 13]).integers(2**31, size=2).tolist(), iter(range(total))

    def loss(layout: Design, events: int, seed: int) -> float:
        progress("Trying layouts", next(done), total)
        read = rehearse(Pipeline([layout], Networks(model)), pore._replace(broken_share=0), events, seed)
        right = [np.mean(np.array(list(a)) == list(b)) for a, b in zip(read.word, read.called_word, strict=True)]
        return -float(read.right.sum() + np.sum(right))

    # All layouts get the same words, folds and speeds, so that luck favours none.
    if len(layouts) > _FINALISTS:
        layouts = sorted(layouts, key=lambda layout: loss(layout, events, seeds[0]))[:_FINALISTS]
    return min(layouts, key=lambda layout: loss(layout, _FINAL_FACTOR * events, seeds[1]))
