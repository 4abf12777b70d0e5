"""A small network that places a barcode itself, with no trace, in the encoder's latent space."""

import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from lsmjax.forward.library import Barcode
from lsmjax.models.encoder.prototypes import PLACES, QUALITIES, place


class BarcodeTower(nnx.Module):
    """Gives each barcode a prototype, toward which training draws its traces.

    Reading a barcode from its other end keeps the first half of the prototype and negates the second. The encoder
    inherits that, so a molecule's two orientations can be matched without knowing the molecule.
    """

    def __init__(self, hidden: int, embedding: int, rngs: nnx.Rngs):
        self.first = nnx.Linear(PLACES * QUALITIES, hidden, rngs=rngs)
        self.second = nnx.Linear(hidden, hidden, rngs=rngs)
        self.output = nnx.Linear(hidden, embedding, rngs=rngs)

    def __call__(self, barcodes: Barcode) -> Float[Array, "batch embedding"]:
        return place(lambda name, x: getattr(self, name)(x), barcodes.centre, barcodes.size, barcodes.amplitude, jnp)
