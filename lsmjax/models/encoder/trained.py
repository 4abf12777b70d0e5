"""A trained encoder, ready to embed."""

from functools import cache
from pathlib import Path

import jax
import numpy as np
from flax import nnx
from numpy.typing import NDArray

from lsmjax.forward.library import Barcode
from lsmjax.models import weights
from lsmjax.models.encoder.config import EncoderConfig
from lsmjax.models.encoder.distances import USUAL, Distances
from lsmjax.models.encoder.network import Encoder
from lsmjax.models.state import compiled, in_batches, restore
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import Prepared, network_inputs
from lsmjax.signal.preparation.recipe import Recipe

# Each size is compiled once. The first keeps a CPU's activations in its cache; an accelerator needs the second.
_BATCH, _LARGE_BATCH = 128, 2048


class Model:
    """An encoder with the preprocessing that it was trained on."""

    def __init__(self, stored: weights.Stored):
        self.stored = stored
        self.name: str = stored.card["name"]
        self.sha256: str = stored.card["sha256"]
        self.recipe = weights.card_section(stored, "preprocessing", Recipe)
        self.config = weights.card_section(stored, "architecture", EncoderConfig)
        self.distances = weights.card_section(stored, "distances", Distances) if "distances" in stored.card else USUAL
        self.network = restore(lambda: Encoder(self.config, self.recipe.samples, nnx.Rngs(0)), stored)
        self._embed, self._place = compiled(self.network), compiled(self.network.tower)

    def embed_inputs(self, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
        """A unit vector for each row, which must follow `recipe` already."""
        inputs = np.asarray(inputs, np.float32)
        if inputs.shape[1:] != (self.recipe.samples,):
            raise ValueError(f"This model reads rows of {self.recipe.samples} samples, not an array of {inputs.shape}.")
        large = len(inputs) >= _LARGE_BATCH and jax.default_backend() != "cpu"
        return in_batches(self._embed, inputs, _LARGE_BATCH if large else _BATCH)

    def prototypes(self, barcodes: Barcode) -> NDArray[np.float32]:
        """Where each barcode lies in the latent space when it enters forward. The encoder must have a tower."""
        return in_batches(self._place, barcodes, _BATCH)

    def embed(self, events: Events, prepared: Prepared) -> NDArray[np.float32]:
        """A unit vector for each event, or NaN if it was rejected."""
        inputs, ok = network_inputs(events, prepared, self.recipe), prepared.ok
        if ok.all():
            return self.embed_inputs(inputs)
        embeddings = np.full((len(events), self.config.embedding), np.nan, np.float32)
        embeddings[ok] = self.embed_inputs(inputs[ok])
        return embeddings


def load_model(model: "str | Path | Model | None" = None) -> Model:
    """The shipped encoder, or the one in a folder that training wrote."""
    if isinstance(model, Model):
        return model
    return _shipped() if model is None else Model(weights.load(model, "encoder"))


@cache
def _shipped() -> Model:
    return Model(weights.load(None, "encoder"))
