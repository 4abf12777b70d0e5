"""Further passes over lattices that have been grown, each for one event and one design."""

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.lattice.paths import Paths


class Graph:
    """The edges `rows` of `paths`, as separate graphs: `part` says which each belongs to, counting from 0."""

    def __init__(self, paths: Paths, rows: NDArray[np.intp], part: NDArray[np.intp]):
        edges = paths.edges[rows]
        keys = (part.astype(np.int64) << 32) + np.stack([edges["parent"], edges["child"]])
        nodes, numbers = np.unique(keys, return_inverse=True)
        self._parent, self._child = numbers.reshape(keys.shape)
        self._nodes, self._part = len(nodes), part
        firsts = np.arange(part.max(initial=-1) + 1, dtype=np.int64) << 32
        self._first = np.searchsorted(nodes, firsts)
        self._last = np.minimum(self._first + 1, len(nodes) - 1)
        self._onward = edges["chance"] / np.bincount(self._parent, edges["chance"])[self._parent]
        order = np.argsort(edges["step"], kind="stable")
        self._by_step = np.split(order, np.flatnonzero(np.diff(edges["step"][order])) + 1)

    def expected(self, factors: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each graph, the mean over its paths of the product of their edges' factors, which are (edge, column)."""
        columns = factors.shape[1]
        forward = np.zeros((self._nodes, columns))
        forward[self._first] = 1
        for rows in self._by_step:
            passed = forward[self._parent[rows]] * self._onward[rows, None] * factors[rows]
            np.add.at(
                forward.reshape(-1), (columns * self._child[rows, None] + np.arange(columns)).ravel(), passed.ravel()
            )
        return forward[self._last]

    def likeliest(self) -> NDArray[np.bool_]:
        """Which edges lie on the best path of their graph, by Viterbi's algorithm."""
        best, came_by, weight = np.full(self._nodes, -np.inf), np.full(self._nodes, -1), np.log(self._onward)
        best[self._first] = 0
        for rows in self._by_step:
            score = best[self._parent[rows]] + weight[rows]
            np.maximum.at(best, self._child[rows], score)
            winners = rows[(score == best[self._child[rows]]) & (score > -np.inf)]
            came_by[self._child[winners]] = winners
        chosen, edges = np.zeros(len(weight), bool), came_by[self._last]
        while len(edges := edges[edges >= 0]):
            chosen[edges] = True
            edges = came_by[self._parent[edges]]
        return chosen
