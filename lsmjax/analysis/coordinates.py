"""Four directions of the latent space that follow a barcode's structure: count, size, position and geometry."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsmjax.analysis.sweeps import Sweep, structural_sweeps
from lsmjax.cache import cache_folder
from lsmjax.errors import InputError
from lsmjax.io.axes import read_axes_file, write_axes_file
from lsmjax.models.trained import Model, load_model

AXES = ("count", "size", "position", "geometry")
AXES_FILE = "axes.json"

_ROWS = ("origin", *AXES)
# Beyond any seed that a study is given, so that a study's sweeps are never those that the axes came from.
_SEED = 2**32


@dataclass(frozen=True, eq=False)
class Axes:
    """`basis` has an orthonormal row for each of `AXES`. `origin` is the mean of the structural sweeps."""

    origin: NDArray[np.float32]
    basis: NDArray[np.float32]

    def project(self, embeddings: ArrayLike) -> NDArray[np.float32]:
        return (np.asarray(embeddings, np.float32) - self.origin) @ self.basis.T


def coordinates(model: Model, embeddings: ArrayLike) -> NDArray[np.float32]:
    """Each embedding's place along `AXES`. A rejected event's row stays NaN."""
    return load_axes(model).project(embeddings)


def fit_axes(sweeps: Mapping[str, Sweep]) -> Axes:
    """Gram–Schmidt on the sweeps' directions. Geometry is the mean of skewness and inter-label distance."""
    geometry = sweeps["skewness"].direction + sweeps["distance"].direction
    directions = [*(sweeps[factor].direction for factor in AXES[:3]), geometry]
    orthogonal, triangle = np.linalg.qr(np.transpose(directions))
    # An embedding of fewer than four dimensions leaves the last axes at zero.
    basis = np.zeros((len(AXES), len(geometry)), np.float32)
    basis[: len(triangle)] = (orthogonal * np.where(np.diag(triangle) < 0, -1, 1)).T
    origin = np.mean([sweep.means.mean(axis=0) for sweep in sweeps.values()], axis=0)
    return Axes(origin.astype(np.float32), basis)


def load_axes(model: Model) -> Axes:
    """The axes stored with the model. If it has none for these weights, they are computed and cached."""
    folder = cache_folder("axes")
    cached = [folder / f"{model.sha256}.json"] if folder else []
    for path in (model.stored.folder / AXES_FILE, *cached):
        if (rows := read_axes_file(path, model.sha256, _ROWS, model.config.embedding)) is not None:
            return Axes(rows[0], rows[1:])
    axes = _compute(model)
    for path in cached:
        with suppress(InputError):  # A full cache only costs time.
            _write(path, model, axes)
    return axes


def write_axes(folder: str | Path) -> Axes:
    """Compute the axes of the encoder in this folder, and store them beside its weights."""
    model = load_model(Path(folder))
    axes = _compute(model)
    _write(model.stored.folder / AXES_FILE, model, axes)
    return axes


def _compute(model: Model) -> Axes:
    return fit_axes(structural_sweeps(model, seed=_SEED))


def _write(path: Path, model: Model, axes: Axes) -> None:
    write_axes_file(path, model.sha256, dict(zip(_ROWS, [axes.origin, *axes.basis], strict=True)))
