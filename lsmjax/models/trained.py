"""A trained encoder, ready to embed."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from pathlib import Path

import jax
import numpy as np
from flax import nnx
from numpy.typing import NDArray

from lsmjax.cache import keep_compiled_code
from lsmjax.events import Events
from lsmjax.models import weights
from lsmjax.models.encoder import Encoder, EncoderConfig
from lsmjax.models.state import card_section, restore
from lsmjax.signal.prepare import Prepared, network_inputs
from lsmjax.signal.recipe import Recipe

# Every batch size is compiled once, so there are few.
BATCH_SIZES = (16, 128)


class Model:
    """An encoder with the preprocessing that it was trained on."""

    def __init__(self, stored: weights.Stored):
        self.stored = stored
        self.name: str = stored.card["name"]
        self.sha256: str = stored.card["sha256"]
        self.recipe = card_section(stored, "preprocessing", Recipe)
        self.config = card_section(stored, "architecture", EncoderConfig)
        self.network = restore(lambda: Encoder(self.config, self.recipe.samples, nnx.Rngs(0)), stored)

    @cached_property
    def _apply(self) -> Callable[[np.ndarray], jax.Array]:
        return compiled(self.network)

    def embed_inputs(self, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
        """A unit vector for each row, which must follow `recipe` already."""
        return in_batches(self._apply, inputs)

    def embed(self, events: Events, prepared: Prepared) -> NDArray[np.float32]:
        """A unit vector for each event, or NaN if it was rejected."""
        embeddings = np.full((len(events), self.config.embedding), np.nan, np.float32)
        ok = prepared.ok
        embeddings[ok] = self.embed_inputs(network_inputs(events, prepared, self.recipe)[ok])
        return embeddings


def load_model(model: "str | Path | Model | None" = None) -> Model:
    """The shipped encoder, or the one in a folder that training wrote."""
    if isinstance(model, Model):
        return model
    return _shipped() if model is None else Model(weights.load(model, "encoder"))


@lru_cache(maxsize=1)
def _shipped() -> Model:
    return Model(weights.load(None, "encoder"))


def compiled(network: nnx.Module) -> Callable[..., jax.Array]:
    """The network as a jitted function. Its parameters are arguments, so other weights reuse the compilation."""
    keep_compiled_code()
    graph, state = nnx.split(network)
    leaves, structure = jax.tree.flatten(state)
    apply = jax.jit(lambda leaves, *inputs: nnx.merge(graph, structure.unflatten(leaves))(*inputs))  # type: ignore[operator]
    return lambda *inputs: apply(leaves, *inputs)


def in_batches(apply: Callable[[np.ndarray], jax.Array], inputs: NDArray[np.float32]) -> NDArray[np.float32]:
    """Apply a jitted function to any number of rows, padded to a compiled size."""
    size = BATCH_SIZES[0] if len(inputs) <= 2 * BATCH_SIZES[0] else BATCH_SIZES[1]
    results = []
    for first in range(0, max(len(inputs), 1), size):
        batch = np.zeros((size, *inputs.shape[1:]), np.float32)
        rows = inputs[first : first + size]
        batch[: len(rows)] = rows
        results.append(apply(batch))
    return np.concatenate(results)[: len(inputs)]
