"""Simulated chips for the figures of clusters, mixtures and variants. Their events take the same road as a file's."""

from dataclasses import dataclass, replace

import numpy as np

from lsmjax import Events, embed
from lsmjax.forward.simulate import simulate_events


@dataclass(frozen=True, eq=False)
class Sample:
    """The usable events of some runs, with the truth about each."""

    events: Events
    embeddings: np.ndarray
    design: np.ndarray
    orientation: np.ndarray
    conformation: np.ndarray

    def __len__(self):
        return len(self.design)

    def select(self, rows):
        arrays = {name: getattr(self, name)[rows] for name in ("embeddings", "design", "orientation", "conformation")}
        return replace(self, events=self.events.select(rows), **arrays)


def simulated(model, designs, counts, pores, seed):
    """One run on each of `pores`, a dict of conditions by name, with `counts` events of the designs in each."""
    rng = np.random.default_rng(seed)
    which = rng.permutation(np.repeat(np.arange(len(designs)), counts))
    runs = [
        simulate_events(designs, which, conditions, seed=int(rng.integers(2**31)), run=name)
        for name, conditions in pores.items()
    ]
    truth = (np.concatenate([run.truth[key] for run in runs]) for key in ("design", "orientation", "conformation"))
    events = Events.concatenate([run.events for run in runs])
    sample = Sample(events, embed(events, model), *truth)
    return sample.select(np.isfinite(sample.embeddings[:, 0]))


def scatter(axes, places, labels, names, colours, size=3):
    """A map with a colour for each name, and no axes, since a UMAP's have no unit."""
    for name, colour in zip(names, colours, strict=False):
        axes.scatter(*places[labels == name].T, s=size, color=colour, linewidths=0, label=name, rasterized=True)
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
