"""Chips for the studies of clusters, mixtures and variants. Simulated ones take the same road as a file."""

from dataclasses import dataclass, replace

import numpy as np

from eval.measured import read_measured
from lsmjax.analysis.clusters.clarity import clear_conformation
from lsmjax.forward.simulate import simulate_events
from lsmjax.signal.curation import curate
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import Prepared, prepare


@dataclass(frozen=True, eq=False)
class Sample:
    """The usable events of some runs, with the truth about each."""

    events: Events
    prepared: Prepared
    embeddings: np.ndarray
    conformation: np.ndarray
    design: np.ndarray
    orientation: np.ndarray

    def __len__(self):
        return len(self.design)

    def select(self, rows):
        arrays = {name: getattr(self, name)[rows] for name in ("embeddings", "conformation", "design", "orientation")}
        return replace(self, events=self.events.select(rows), prepared=self.prepared.select(rows), **arrays)


def simulated(model, designs, counts, pores, seed):
    """One run on each of `pores`, a dict of conditions by name, with `counts` events of the designs in each."""
    which = np.repeat(np.arange(len(designs)), counts)
    runs = [
        simulate_events(designs, which, conditions, seed=(seed * 64 + number) % 2**31, run=name)
        for number, (name, conditions) in enumerate(pores.items())
    ]
    truth = (np.concatenate([run.truth[key] for run in runs]) for key in ("design", "orientation"))
    return _usable(model, Events.concatenate([run.events for run in runs]), *truth)


def measured(model, folder):
    """All the folder's events, whatever their authors' filter made of them. Their orientations are not known."""
    found = read_measured(folder)
    return _usable(model, found.events, found.design, np.full(len(found.design), ""))


def _usable(model, events, design, orientation):
    prepared = curate(prepare(events))
    sample = Sample(events, prepared, model.embed(events, prepared), clear_conformation(prepared), design, orientation)
    return sample.select(prepared.ok)


def scatter(axes, places, labels, names, colours, size=3):
    """A map with a colour for each name, and no axes, since a UMAP's have no unit."""
    for name, colour in zip(names, colours, strict=False):
        axes.scatter(*places[labels == name].T, s=size, color=colour, linewidths=0, label=name, rasterized=True)
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
