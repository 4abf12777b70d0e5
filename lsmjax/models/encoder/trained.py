"""A trained encoder, ready to embed. On a CPU that needs no JAX, whose import would be most of a short command."""

from collections.abc import Callable
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsmjax.models import weights
from lsmjax.models.encoder.config import EncoderConfig
from lsmjax.models.encoder.cpu import embed_on_cpu
from lsmjax.models.encoder.distances import USUAL, Distances
from lsmjax.models.encoder.frozen import freeze
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import Prepared, network_inputs
from lsmjax.signal.preparation.recipe import Recipe

if TYPE_CHECKING:
    from lsmjax.models.encoder.network import Encoder

# An accelerator compiles every batch size once, so there are few.
BATCH_SIZES = (128, 2048)


class Model:
    """An encoder with the preprocessing that it was trained on."""

    def __init__(self, stored: weights.Stored):
        self.stored = stored
        self.name: str = stored.card["name"]
        self.sha256: str = stored.card["sha256"]
        self.recipe = weights.card_section(stored, "preprocessing", Recipe)
        self.config = weights.card_section(stored, "architecture", EncoderConfig)
        self.distances = weights.card_section(stored, "distances", Distances) if "distances" in stored.card else USUAL
        self.layers = freeze(stored, self.config, self.recipe.samples)

    @cached_property
    def network(self) -> "Encoder":
        """The Flax network, for gradients and for its barcode tower."""
        from flax import nnx

        from lsmjax.models.encoder.network import Encoder
        from lsmjax.models.state import restore

        return restore(lambda: Encoder(self.config, self.recipe.samples, nnx.Rngs(0)), self.stored)

    @cached_property
    def _apply(self) -> Callable[[np.ndarray], ArrayLike]:
        from lsmjax.models.state import compiled

        return compiled(self.network)

    def embed_inputs(self, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
        """A unit vector for each row, which must follow `recipe` already."""
        inputs = np.asarray(inputs, np.float32)
        if inputs.shape[1:] != (self.recipe.samples,):
            raise ValueError(f"This model reads rows of {self.recipe.samples} samples, not an array of {inputs.shape}.")
        if not has_accelerator():
            return embed_on_cpu(self.layers, inputs)
        size = BATCH_SIZES[len(inputs) >= BATCH_SIZES[1]]
        padded = np.pad(inputs, ((0, -len(inputs) % size if len(inputs) else size), (0, 0)))
        return np.concatenate([self._apply(rows) for rows in np.split(padded, len(padded) // size)])[: len(inputs)]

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


@cache
def has_accelerator() -> bool:
    """Whether JAX computes on a GPU or TPU. It cannot without a plugin, and then it is not even asked."""
    if not (find_spec("jax_plugins") or find_spec("libtpu")):
        return False
    import jax

    return jax.default_backend() != "cpu"
