"""A small network that places a barcode itself, with no trace, in the encoder's latent space."""

from functools import partial
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from lsmjax.forward.library import Barcode
from lsmjax.forward.platforms import on_any_mesh
from lsmjax.models.layers import unit_length
from lsmjax.molecules.barcode import SCAFFOLD_BP

Embeddings = TypeVar("Embeddings", np.ndarray, Array)

_PLACES, _FEATURES = 48, 4


class BarcodeTower(nnx.Module):
    """Gives each barcode a prototype, a unit vector toward which training draws its traces.

    Reading a barcode from its other end keeps the first half of the prototype and negates the second. The encoder
    inherits that, so a molecule's two orientations can be matched without knowing the molecule.
    """

    def __init__(self, hidden: int, embedding: int, rngs: nnx.Rngs):
        self.first = nnx.Linear(_PLACES * _FEATURES, hidden, rngs=rngs)
        self.second = nnx.Linear(hidden, hidden, rngs=rngs)
        self.output = nnx.Linear(hidden, embedding, rngs=rngs)

    @partial(on_any_mesh, batched=True)
    def __call__(self, barcodes: Barcode) -> Float[Array, "batch embedding"]:
        places = (jnp.arange(_PLACES, dtype=jnp.float32)[None, :, None] + 0.5) / _PLACES
        near = jnp.exp(jnp.maximum(-0.5 * ((barcodes.centre[:, None] - places) * _PLACES / 1.2) ** 2, -40))
        size = 1.5 * jnp.log(barcodes.size * SCAFFOLD_BP / 210)
        features = jnp.stack([jnp.ones_like(size), size, size**2 / 2, 2 * (barcodes.amplitude - 1)], axis=-1)
        along = near @ (features * (barcodes.amplitude > 0)[..., None])
        x = jnp.stack([along, along[:, ::-1]]).reshape(2, len(along), _PLACES * _FEATURES)
        forward, reverse = self.output(nnx.gelu(self.second(nnx.gelu(self.first(x)))))
        return unit_length(forward + flip(reverse))


def flip(embeddings: Embeddings) -> Embeddings:
    """The embeddings of the same molecules entering by their other ends, for an encoder trained with a tower."""
    return embeddings * np.array([1, -1], np.float32).repeat(embeddings.shape[-1] // 2)[(None,) * (embeddings.ndim - 1)]
