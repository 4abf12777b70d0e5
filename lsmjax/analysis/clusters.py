"""Which events are the same molecule, and the paper's way of finding that from the map."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.latent.latent_map import FEWEST_EVENTS, fit_map
from lsmjax.analysis.latent.neighbours import Mirror, Vectors, nearest, unit, usable_rows
from lsmjax.models.encoder.distances import USUAL, Distances

FEWEST_MEMBERS = 5


@dataclass(frozen=True, eq=False)
class Clusters:
    """Clusters are molecules, numbered from 0 by falling size."""

    label: NDArray[np.intp]  # each event's, or -1 if it has none or was rejected
    turned: NDArray[np.bool_]  # whether it entered by its cluster's other end
    origin: NDArray[np.intp]  # each cluster's number before they were sorted

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def sizes(self) -> NDArray[np.intp]:
        return np.bincount(self.label[self.label >= 0], minlength=len(self))

    def rows(self, cluster: int) -> NDArray[np.intp]:
        return np.flatnonzero(self.label == cluster)


def by_size(label: NDArray[np.intp], turned: NDArray[np.bool_]) -> Clusters:
    """Without those that have hardly any events."""
    sizes = np.bincount(label[label >= 0])
    order = np.argsort(-sizes, kind="stable")[: np.sum(sizes >= FEWEST_MEMBERS)]
    number = np.full(len(sizes) + 1, -1)
    number[order] = np.arange(len(order))
    return Clusters(number[label], turned, order)


def name_clusters(
    clusters: Clusters,
    probabilities: NDArray[np.floating] | None,
    names: Sequence[str],
    unknown: NDArray[np.bool_] | None = None,
) -> list[str | None]:
    """For each cluster, the design that more than half of its events match, or None."""
    named: list[str | None] = [None] * len(clusters)
    if probabilities is None or not len(clusters):
        return named
    voting = (clusters.label >= 0) & (True if unknown is None else ~unknown)
    votes = np.zeros((len(clusters), len(names)))
    np.add.at(votes, (clusters.label[voting], probabilities[voting].argmax(axis=1)), 1)
    for cluster in np.flatnonzero(votes.max(axis=1) > clusters.sizes / 2):
        named[cluster] = names[votes[cluster].argmax()]
    return named


def dbscan(places: NDArray[np.float32]) -> NDArray[np.intp]:
    """DBSCAN on a UMAP. The paper gives no radius, so it comes from the spacing of the points."""
    from scipy.spatial import KDTree
    from sklearn.cluster import DBSCAN

    fewest = int(np.clip(len(places) // 100, 5, 15))
    spacing = KDTree(places).query(places, [fewest])[0]
    return DBSCAN(eps=2 * float(np.quantile(spacing, 0.9)) + 1e-6, min_samples=fewest).fit_predict(places)


def islands(embeddings: Vectors, mirror: Mirror, far: Distances = USUAL, seed: int = 0) -> Clusters:
    """UMAP and DBSCAN, after which mirror images are joined. A row of NaN is a rejected event."""
    none = by_size(np.full(len(embeddings), -1), np.zeros(len(embeddings), bool))
    if len(usable_rows(embeddings)) < FEWEST_EVENTS or (drawn := fit_map(embeddings, seed=seed)) is None:
        return none
    landmarks, island = unit(drawn.landmarks.astype(np.float32)), dbscan(drawn.places)
    if island.max() < 0:
        return none
    centres = unit(np.stack([landmarks[island == number].mean(axis=0) for number in range(island.max() + 1)]))
    numbers, partner = np.arange(len(centres)), nearest(mirror(centres), centres)[0][:, 0]
    paired = (partner[partner] == numbers) & (
        np.sum(mirror(centres) * centres[partner], axis=1) > 1 - far.tight_cluster
    )
    molecule = np.where(paired, np.minimum(numbers, partner), numbers)
    found = np.full(len(embeddings), -1)
    rows = usable_rows(embeddings)
    found[rows] = island[nearest(embeddings[rows], landmarks)[0][:, 0]]
    label, turned = np.append(molecule, -1)[found], np.append(molecule != numbers, False)[found]
    return by_size(label, turned)
