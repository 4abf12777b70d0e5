"""Which events are the same molecule, found without designs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from lsmjax.analysis.clusters.populations import Population, find_populations
from lsmjax.analysis.latent.latent_map import FEWEST_EVENTS, fit_map
from lsmjax.analysis.latent.neighbours import Mirror, Vectors, at_most, cosines, nearest, unit, usable_rows
from lsmjax.errors import InputError
from lsmjax.models.encoder.distances import USUAL, Distances

METHODS = ("valleys", "umap-dbscan")

# Every preparation has some molecules that lack a label. A population near a much larger one is taken for such.
SATELLITE_SHARE = 0.07

_MOST_SEARCHED = 5000
_MOST_FITTED = 12000
_FEWEST_CLEAR = 5
# Beside the largest population, one below _RARE is left to the variant search, and one below _MINOR must be tight.
_RARE, _MINOR = 0.01, 0.2
# The share of the scatter that is added to every direction, so that noise in the quiet ones cannot tilt a border.
_SHRINKAGE = 0.02


@dataclass(frozen=True, eq=False)
class Clusters:
    """Clusters are molecules, numbered from 0 by falling size.

    For each event, `label` is its cluster, or -1 if it has none or was rejected, and `turned` says whether it entered
    by the other end than the cluster's centre. `centres` and `symmetric` have a row for each cluster.
    """

    label: NDArray[np.intp]
    turned: NDArray[np.bool_]
    centres: Vectors
    symmetric: NDArray[np.bool_]
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def sizes(self) -> NDArray[np.intp]:
        return np.bincount(self.label[self.label >= 0], minlength=len(self))

    @property
    def oriented(self) -> NDArray[np.intp]:
        """Labels with the two orientations apart, as the paper has them."""
        return np.where(self.label >= 0, 2 * self.label + self.turned, -1)

    def rows(self, cluster: int) -> NDArray[np.intp]:
        return np.flatnonzero(self.label == cluster)


def find_clusters(
    embeddings: Vectors,
    mirror: Mirror,
    conformation: NDArray[np.str_] | None = None,
    *,
    method: str = "valleys",
    far: Distances = USUAL,
    seed: int = 0,
) -> Clusters:
    """Cluster embeddings, in which a row of NaN is a rejected event. `mirror` and `far` belong to their model.

    "valleys" finds populations among the events whose `conformation` is linear, and then assigns the rest. Give it
    `clarity.clear_conformation(prepared)`, so that fragments found no cluster.
    "umap-dbscan" is the paper's method, after which mirror images are joined; it pays UMAP's start-up.
    """
    if method not in METHODS:
        raise InputError(f"{method!r} is no clustering method. Choose {' or '.join(METHODS)}.")
    rows = usable_rows(embeddings)
    if len(rows) < FEWEST_EVENTS:
        count = f"{len(rows)} usable event{'s' * (len(rows) != 1)}"
        return _none(embeddings, f"No clusters were sought among {count}. That takes at least {FEWEST_EVENTS}.")
    if method == "umap-dbscan":
        return _by_dbscan(embeddings, mirror, far, seed)
    clear = rows if conformation is None else rows[conformation[rows] == "linear"]
    searched = at_most(clear if len(clear) >= max(FEWEST_EVENTS, 0.1 * len(rows)) else rows, _MOST_SEARCHED, seed)
    searched = searched[_in_company(embeddings[searched], mirror, far)]
    doubled = np.concatenate([embeddings[searched], mirror(embeddings[searched])])
    molecules = _molecules(doubled, find_populations(doubled, far, seed), far)
    if not molecules:
        return _none(embeddings, "No events are alike enough to form a cluster.")
    others = embeddings[at_most(np.setdiff1d(rows, searched), _MOST_FITTED * len(searched) // len(rows), seed)]
    return _assign(embeddings, mirror, far, doubled, molecules, others)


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


def _none(embeddings: Vectors, warning: str) -> Clusters:
    count, size = embeddings.shape
    empty = np.empty((0, size), np.float32), np.empty(0, bool)
    return Clusters(np.full(count, -1), np.zeros(count, bool), *empty, (warning,))


def parted_by_run(clusters: Clusters, run: NDArray[np.str_], mirror: Mirror, far: Distances = USUAL) -> tuple[str, ...]:
    """A warning, if similar clusters come from different runs."""
    if len(clusters) < 2:
        return ()
    names, number = np.unique(run, return_inverse=True)
    counts = np.stack([np.bincount(number[clusters.rows(row)], minlength=len(names)) for row in range(len(clusters))])
    shares = counts / counts.sum(axis=1, keepdims=True)
    near = 1 - np.concatenate(list(cosines(clusters.centres, clusters.centres, mirror))) < far.pore_shift
    pairs = [f"{a} and {b}" for a, b in np.argwhere(np.triu(near, 1)) if np.minimum(shares[a], shares[b]).sum() < 0.25]
    warning = (
        f"Some similar clusters come from different runs ({'; '.join(pairs)}). Each pair may be one molecule, seen "
        "through pores that differ. Compare their barcodes, or record both samples on one pore."
    )
    return (warning,) if pairs else ()


def _in_company(points: Vectors, mirror: Mirror, far: Distances) -> NDArray[np.bool_]:
    """Which points have two others close by. Strays would bridge the valleys between molecules."""
    distance = nearest(points, points, 3, mirror)[1][:, -1]
    return distance <= max(far.stray, 2 * float(np.median(distance)))


def _molecules(doubled: Vectors, populations: list[Population], far: Distances) -> list[Population]:
    """The populations that are neither junk nor faulty copies of another."""
    populations = sorted(populations, key=lambda population: -population.events)
    kept: list[Population] = []
    centres: list[Vectors] = []
    for population in populations:
        points, mirrored = doubled[population.rows], doubled[population.rows - len(doubled) // 2]
        centre = unit(points.mean(axis=0))
        share = population.events / populations[0].events
        if population.events < _FEWEST_CLEAR or share < _RARE:
            break
        loose = share < _MINOR and np.median(1 - points @ centre) > far.tight_cluster
        satellite = any(
            population.events < SATELLITE_SHARE * other.events and 1 - (both @ centre).max() < far.satellite
            for other, both in zip(kept, centres, strict=True)
        )
        if not (loose or satellite):
            kept.append(population)
            centres.append(np.stack([centre, unit(mirrored.mean(axis=0))]))
    return kept


def _assign(
    embeddings: Vectors, mirror: Mirror, far: Distances, doubled: Vectors, molecules: list[Population], others: Vectors
) -> Clusters:
    """Give every event to a molecule and orientation, by Gaussians of one shape that also learn from `others`."""
    sides = [(number, turned) for number, m in enumerate(molecules) for turned in (False, True)[: 2 - m.symmetric]]
    members = [doubled[molecules[number].rows - turned * len(doubled) // 2] for number, turned in sides]
    centres = unit(np.stack([points.mean(axis=0) for points in members]))
    reach = np.array([np.median(1 - p @ centre) for p, centre in zip(members, centres, strict=True)]) + far.reach
    reach = np.minimum(reach, far.reach + far.tight_cluster)
    others = others[((1 - others @ centres.T) < reach).any(axis=1)]
    points = np.concatenate([*members, others, mirror(others)])
    belongs = np.eye(len(sides), dtype=np.float32)[(points @ centres.T).argmax(axis=1)]
    scatter = (points.T @ points).astype(float)
    for _ in range(6):
        sizes = belongs.sum(axis=0, dtype=float) + 1e-6
        means = (belongs.T @ points) / sizes[:, None]
        within = (scatter - (means.T * sizes) @ means) / len(points)
        within += (np.trace(within) * (_SHRINKAGE + 2 / len(points)) + 1e-6) * np.eye(len(within))
        weights = np.linalg.solve(within, means.T)
        offsets = np.log(sizes) - np.sum(means.T * weights, axis=0) / 2
        weights, offsets = weights.astype(np.float32), offsets.astype(np.float32)
        belongs = softmax(points @ weights + offsets, axis=1)

    side = np.empty(len(embeddings), np.intp)
    for first in range(0, len(embeddings), 2**14):
        part = embeddings[first : first + 2**14]
        best = (part @ weights + offsets).argmax(axis=1)
        side[first : first + 2**14] = np.where(1 - np.sum(part * centres[best], axis=1) < reach[best], best, -1)
    label, turned = np.array([*sides, (-1, False)])[side].T
    forward = centres[[not turned for _, turned in sides]]
    return by_size(label, turned.astype(bool), forward, np.array([molecule.symmetric for molecule in molecules]))


def _by_dbscan(embeddings: Vectors, mirror: Mirror, far: Distances, seed: int) -> Clusters:
    drawn = fit_map(embeddings, seed=seed)
    assert drawn is not None
    landmarks, island = unit(drawn.landmarks.astype(np.float32)), dbscan(drawn.places)
    if island.max() < 0:
        return _none(embeddings, "DBSCAN found no cluster.")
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
    return by_size(label, turned, centres, paired & (partner == numbers))


def by_size(
    label: NDArray[np.intp], turned: NDArray[np.bool_], centres: Vectors, symmetric: NDArray[np.bool_]
) -> Clusters:
    """Clusters numbered by falling size, without the empty ones."""
    sizes = np.bincount(label[label >= 0], minlength=len(centres))
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    number = np.full(len(centres) + 1, -1)
    number[order] = np.arange(len(order))
    return Clusters(number[label], turned, centres[order], symmetric[order])
