"""The state of every site, and the likeliest words, from the edges of the lattice.

Each path settles each site exactly once: an edge shows it as a peak, or passes over it. So a site's posterior is a sum
over edges, and a word's is one more pass, however many words the design has.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.lattice.graph import Graph
from lsmjax.decoding.lattice.paths import Lattice, Paths
from lsmjax.decoding.peaks import ranges

_LEAST_CHANCE = 1e-3
# The words that are tried are the best path's, and every choice between the two likeliest states of this many sites.
_DOUBTFUL_SITES = 3


class Readings(NamedTuple):
    """A row for each event and each design with sites that it may be. Chances are given that it is that design."""

    event: NDArray[np.intp]
    design: NDArray[np.intp]
    states: NDArray[np.float32]  # (row, site, state), padded with sites that are surely in their first state
    words: NDArray[np.int8]  # (row, candidate, site)
    word_chances: NDArray[np.float64]  # (row, candidate). A repeated candidate has 0

    @classmethod
    def none(cls) -> "Readings":
        rows = np.empty(0, np.intp)
        return cls(rows, rows, np.empty((0, 1, 1), np.float32), np.empty((0, 1, 1), np.int8), np.empty((0, 1)))


def read_sites(lattice: Lattice, paths: Paths, by_design: NDArray[np.float64]) -> Readings:
    library, pieces = lattice.library, lattice.pieces
    sites, options = int(library.site.max()) + 1, library.prior.shape[2]
    event, design = np.nonzero(
        (by_design >= np.minimum(_LEAST_CHANCE, by_design.max(axis=1, keepdims=True))) & (library.site.max(axis=1) >= 0)
    )
    if not len(event):
        return Readings.none()
    number = np.full(by_design.shape, -1)
    number[event, design] = np.arange(len(event))
    part = number[paths.edges["event"], pieces.table["design"][paths.piece]]
    rows = np.flatnonzero(part >= 0)
    edge, site, chances = _claims(lattice, paths, rows)
    part, graph = part[rows], Graph(paths, rows, part[rows])

    def tally(weight: np.ndarray) -> np.ndarray:
        cell = part[edge] * sites + site
        sums = [np.bincount(cell, weight[edge] * column, len(event) * sites) for column in chances.T]
        table = np.stack(sums, axis=1).reshape(len(event), sites, options) + 1e-12 * (np.arange(options) == 0)
        return table / table.sum(axis=2, keepdims=True)

    states = tally(paths.edges["chance"][rows])
    words = np.concatenate([tally(graph.likeliest()).argmax(axis=2)[:, None], _near_words(states)], axis=1)
    factors = np.ones((len(rows), words.shape[1]))
    claiming, first = np.unique(edge, return_index=True)
    factors[claiming] = np.multiply.reduceat(np.take_along_axis(chances, words[part[edge], :, site], axis=1), first)
    repeated = np.tril((words[:, :, None] == words[:, None]).all(axis=3), -1).any(axis=2)
    return Readings(
        event, design, states.astype(np.float32), words.astype(np.int8), graph.expected(factors) * ~repeated
    )


def _claims(lattice: Lattice, paths: Paths, rows: NDArray[np.intp]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each site that an edge settles: the edge's place in `rows`, the site, and the chances of its states."""
    edges, pieces = paths.edges[rows], lattice.pieces
    low, high, label0, label1 = (edges[name].astype(np.intp) for name in ("low", "high", "label0", "label1"))
    # Strand 0 uses up the labels from `high` down to the one that it shows, and strand 1 those from `low` up.
    first0 = np.where(edges["child"] == 1, low, np.where(label0 >= 0, label0, high + 1))
    first = np.column_stack([first0, low]).ravel()
    count = np.column_stack([high + 1 - first0, np.where(label1 >= 0, label1 + 1 - low, 0)]).ravel()
    edge, label = np.repeat(np.arange(2 * len(rows)) // 2, count), ranges(first, count)
    piece = paths.piece[rows][edge]
    site = lattice.library.site[pieces.table["design"][piece], pieces.source[piece, label]]
    edge, label, piece, site = (values[site >= 0] for values in (edge, label, piece, site))
    chances = pieces.unseen[piece, label, edges["folded"][edge]].astype(float)
    for shown, state in ((label0, edges["state0"]), (label1, edges["state1"])):
        seen = shown[edge] == label
        chances[seen] = np.eye(chances.shape[1])[state[edge[seen]]]
    return edge, site, chances


def _near_words(states: NDArray[np.float64]) -> NDArray[np.intp]:
    ranked = np.argsort(-states, axis=2, kind="stable")[..., :2]
    doubt = np.take_along_axis(states, ranked[..., 1:], axis=2)[..., 0]
    doubtful = np.argsort(-doubt, axis=1, kind="stable")[:, :_DOUBTFUL_SITES]
    choices = np.arange(2 ** doubtful.shape[1])
    second = np.zeros((len(states), len(choices), states.shape[1]), bool)
    for bit, site in enumerate(doubtful.T):
        second[np.arange(len(states)), :, site] = choices >> bit & 1
    return np.where(second & (doubt > 0)[:, None], ranked[:, None, :, 1], ranked[:, None, :, 0])
