"""A small network that places a barcode itself, with no trace, in the encoder's latent space."""

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from lsmjax.barcode import SCAFFOLD_BP
from lsmjax.forward.library import Barcode
from lsmjax.models.layers import unit_length

_PLACES = 48
_QUALITIES = 4


class BarcodeTower(nnx.Module):
    """Gives each barcode a prototype, toward which training draws its traces.

    Reading a barcode from its other end keeps the first half of the prototype and negates the second. The encoder
    inherits that, so a molecule's two orientations can be matched without knowing the molecule.
    """

    def __init__(self, hidden: int, embedding: int, rngs: nnx.Rngs):
        self.first = nnx.Linear(_PLACES * _QUALITIES, hidden, rngs=rngs)
        self.second = nnx.Linear(hidden, hidden, rngs=rngs)
        self.output = nnx.Linear(hidden, embedding, rngs=rngs)

    def __call__(self, barcodes: Barcode) -> Float[Array, "batch embedding"]:
        places = (jnp.arange(_PLACES) + 0.5) / _PLACES
        near = jnp.exp(-0.5 * ((barcodes.centre[..., None] - places) * _PLACES / 1.2) ** 2)
        size = 1.5 * jnp.log(barcodes.size * SCAFFOLD_BP / 210)
        present = barcodes.amplitude > 0
        qualities = jnp.stack([jnp.ones_like(size), size, size**2 / 2, 2 * (barcodes.amplitude - 1)], axis=-1)
        along = jnp.einsum("bsp,bsq->bpq", near, qualities * present[..., None])
        both = jnp.stack([along, along[:, ::-1]]).reshape(2, len(along), -1)
        forward, reverse = self.output(jax.nn.gelu(self.second(jax.nn.gelu(self.first(both)))))
        return unit_length(forward + flip(reverse))


def flip(embeddings: Array) -> Array:
    """The embeddings of the same molecules entering by their other ends, for an encoder trained with a tower."""
    size = embeddings.shape[-1]
    return jnp.where(jnp.arange(size) < size // 2, embeddings, -embeddings)
