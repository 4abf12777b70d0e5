"""Four directions of the latent space that follow a barcode's structure: count, size, position and geometry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsmjax.analysis.latent.sweeps import Sweep, embed_designs, skewness, usual_conditions
from lsmjax.formats.analysis.axes import read_axes_file, write_axes_file
from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.molecules.barcode import Design
from lsmjax.molecules.constraints import MOST_LABELS, Constraints, Space
from lsmjax.process.cache import backend, cache_entry, cached_arrays

AXES = ("count", "size", "position", "geometry")
AXES_FILE = "axes.json"

_ROWS = ("origin", *AXES)
# Beyond any seed that a study is given, so that a study's events are never those that the axes came from.
_SEED = 2**32
_BARCODES = 3072
_RIDGE = 0.01  # as a share of the embeddings' total variance


@dataclass(frozen=True, eq=False)
class Axes:
    """`basis` has an orthonormal row for each of `AXES`. `origin` is the mean of the events they were fitted on."""

    origin: NDArray[np.float32]
    basis: NDArray[np.float32]

    def project(self, embeddings: ArrayLike) -> NDArray[np.float32]:
        return (np.asarray(embeddings, np.float32) - self.origin) @ self.basis.T


def coordinates(model: Model, embeddings: ArrayLike) -> NDArray[np.float32]:
    """Each embedding's place along `AXES`. A rejected event's row stays NaN."""
    return load_axes(model).project(embeddings)


def fit_axes(embeddings: NDArray[np.float32], designs: Sequence[Design]) -> Axes:
    """The directions that best predict each event's `structure`, by ridge regression.

    The paper takes a sweep's first principal component. Our sweeps are arcs, along which that turns back at the ends.
    """
    origin = embeddings.mean(axis=0, dtype=float)
    centred = embeddings - origin
    scatter = centred.T @ centred
    scatter += _RIDGE * np.trace(scatter) * np.eye(len(scatter))
    return _orthonormal(origin, np.linalg.solve(scatter, centred.T @ structure(designs)).T)


def principal_axes(sweeps: Mapping[str, Sweep]) -> Axes:
    """The paper's axes: the sweeps' directions, with geometry the mean of skewness and inter-label distance."""
    geometry = sweeps["skewness"].direction + sweeps["distance"].direction
    origin = np.mean([sweep.means.mean(axis=0) for sweep in sweeps.values()], axis=0)
    return _orthonormal(origin, np.array([*(sweeps[factor].direction for factor in AXES[:3]), geometry]))


def structure(designs: Sequence[Design]) -> NDArray[np.float64]:
    """For each of `AXES`, in standard deviations among these designs, which must all have a label.

    They are the labels' number, mean size and mean place, and the sum of their places' spread and skewness.
    """
    rows = []
    for design in designs:
        place, size = np.array([(label.centre_bp, label.size_bp) for label in design.labels]).T / design.length_bp
        rows.append([len(place), size.mean(), place.mean(), place.std(), skewness(place)])
    scores = (np.array(rows) - np.mean(rows, axis=0)) / np.std(rows, axis=0)
    geometry = scores[:, 3] + scores[:, 4]
    return np.column_stack([scores[:, :3], geometry / geometry.std()])


def random_barcodes(model: Model, count: int, seed: int) -> tuple[NDArray[np.float32], list[Design]]:
    """The embedding of one event of each of `count` random designs, entering forward, and the designs."""
    # As many labels, and as close, as the encoder can be trusted on.
    space = Space(Constraints(most_labels=MOST_LABELS, spacing_bp=150))
    designs = [space.design(code) for code in space.sample(np.random.default_rng([seed, 5]), count)]
    return embed_designs(model, designs, usual_conditions(), 1, [seed, 6])[:, 0], designs


def load_axes(model: Model) -> Axes:
    """The axes stored with the model. If it has none for these weights, they are computed and cached."""
    rows = read_axes_file(model.stored.folder / AXES_FILE, model.sha256, _ROWS, model.config.embedding)
    if rows is not None:
        return Axes(rows[0], rows[1:])
    entry = cache_entry("axes", __name__, (model.stored.card, backend()))
    return Axes(**cached_arrays(entry, lambda: vars(_compute(model))))


def write_axes(folder: str | Path) -> Axes:
    """Compute the axes of the encoder in this folder, and store them beside its weights."""
    model = load_model(Path(folder))
    axes = _compute(model)
    rows = dict(zip(_ROWS, [axes.origin, *axes.basis], strict=True))
    write_axes_file(model.stored.folder / AXES_FILE, model.sha256, rows)
    return axes


def _compute(model: Model) -> Axes:
    return fit_axes(*random_barcodes(model, _BARCODES, _SEED))


def _orthonormal(origin: NDArray[np.float64], directions: NDArray[np.floating]) -> Axes:
    """Gram–Schmidt, in the order of `AXES`."""
    orthogonal, triangle = np.linalg.qr(directions.T)
    # An embedding of fewer than four dimensions leaves the last axes at zero.
    basis = np.zeros(directions.shape, np.float32)
    basis[: len(triangle)] = (orthogonal * np.where(np.diag(triangle) < 0, -1, 1)).T
    return Axes(origin.astype(np.float32), basis)
