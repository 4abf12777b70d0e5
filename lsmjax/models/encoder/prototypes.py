"""Where the encoder's tower places a barcode, described once for Flax and for NumPy."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.models.weights import Stored
from lsmjax.molecules.barcode import SCAFFOLD_BP

PLACES, QUALITIES = 48, 4


def place(layer: Callable[[str, Any], Any], centre: Any, size: Any, amplitude: Any, xp: ModuleType) -> Any:
    """A unit vector for each row of labels, with centres and sizes as shares of the length. Amplitude 0 is none."""
    places = (xp.arange(PLACES, dtype=centre.dtype) + 0.5) / PLACES
    near = xp.exp(xp.maximum(-0.5 * ((centre[:, None] - places[:, None]) * PLACES / 1.2) ** 2, -40))
    size = 1.5 * xp.log(size * SCAFFOLD_BP / 210)
    qualities = xp.stack([xp.ones_like(size), size, size**2 / 2, 2 * (amplitude - 1)], axis=-1)
    along = near @ (qualities * (amplitude > 0)[..., None])
    x = xp.stack([along, along[:, ::-1]]).reshape(2, len(along), PLACES * QUALITIES)
    for name in ("first", "second"):
        x = layer(name, x)
        x = 0.5 * x * (1 + xp.tanh((2 / np.pi) ** 0.5 * (x + 0.044715 * x * x * x)))  # GELU
    forward, reverse = layer("output", x)
    both = forward + flip(reverse, xp)
    return both / xp.sqrt(xp.sum(both * both, axis=-1, keepdims=True) + 1e-12)


def flip(embeddings: Any, xp: ModuleType = np) -> Any:
    """The embeddings of the same molecules entering by their other ends, for an encoder trained with a tower."""
    size = embeddings.shape[-1]
    return xp.where(xp.arange(size) < size // 2, embeddings, -embeddings)


def prototypes(stored: Stored, centre: np.ndarray, size: np.ndarray, amplitude: np.ndarray) -> NDArray[np.float32]:
    """`place` for a stored encoder that has a tower, with no JAX."""

    def layer(name: str, x: np.ndarray) -> np.ndarray:
        return x @ stored.arrays[f"tower.{name}.kernel"] + stored.arrays[f"tower.{name}.bias"]

    return place(layer, *(values.astype(np.float32) for values in (centre, size, amplitude)), np)  # type: ignore[call-arg,arg-type]
