"""A trained MIL, ready to read bags."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from numpy.typing import NDArray

from lsmjax.errors import InputError
from lsmjax.models import weights
from lsmjax.models.mil.config import CENTRE_MASS, USUAL_SIZE, MilConfig
from lsmjax.models.mil.network import Mil
from lsmjax.models.state import compiled, restore
from lsmjax.models.weights import card_section
from lsmjax.molecules.barcode import N_BINS
from lsmjax.signal.preparation.recipe import Recipe

# Every bag is padded to this size, so that the network is compiled once.
CAPACITY = 256


class Profile(NamedTuple):
    """A bag's reading along the molecule. The paper's network gives only the bins, and zeros for the rest."""

    bins: NDArray[np.float32]  # the chance that a label covers each bin
    centres: NDArray[np.float32]  # the expected count of label centres in it
    size: NDArray[np.float32]  # of a label centred there, as a share of the length
    amplitude: NDArray[np.float32]
    roles: NDArray[np.float32]  # for each trace, the chances that it reads this way, reads the other way, is a stranger

    def mirrored(self) -> "Profile":
        return Profile(
            self.bins[::-1], self.centres[::-1], self.size[::-1], self.amplitude[::-1], self.roles[:, [1, 0, 2]]
        )


class MilModel:
    def __init__(self, stored: weights.Stored):
        self.name: str = stored.card["name"]
        self.sha256: str = stored.card["sha256"]
        self.config = card_section(stored, "architecture", MilConfig)
        self.recipe = card_section(stored, "preprocessing", Recipe)
        if problem := self.config.cannot_read(self.recipe):
            raise InputError(f"{stored.folder}: {problem}. Train it again with that.")
        self.network = restore(lambda: Mil(self.config, self.recipe, nnx.Rngs(0)), stored)
        self._read = compiled(self.network, _profile)

    def read(self, traces: NDArray[np.float32]) -> Profile:
        """One bag of any size, prepared by `recipe`.

        A bag past CAPACITY is read in equal parts, whose readings are averaged.
        """
        if traces.shape[1:] != (self.recipe.samples,):
            raise ValueError(f"This MIL reads rows of {self.recipe.samples} samples, not an array of {traces.shape}.")
        first, *others = map(self._read_part, np.array_split(traces, max(-(-len(traces) // CAPACITY), 1)))
        parts = [first, *(max(part, part.mirrored(), key=lambda way: way.bins @ first.bins) for part in others)]
        *along, roles = zip(*parts, strict=True)
        return Profile._make([*np.mean(along, axis=1), np.concatenate(roles)])

    def _read_part(self, traces: NDArray[np.float32]) -> Profile:
        padded = np.pad(traces.astype(np.float32), ((0, CAPACITY - len(traces)), (0, 0)))
        along, roles = self._read(padded, np.arange(CAPACITY) < len(traces))
        return Profile._make([*np.asarray(along), np.asarray(roles)[: len(traces)]])


def _profile(network: Mil, traces: jax.Array, present: jax.Array) -> tuple[jax.Array, jax.Array]:
    bins, detail = network(traces, present[None])
    if detail is None:
        return jnp.zeros((4, N_BINS)).at[0].set(jax.nn.sigmoid(bins[0])), jnp.zeros((len(traces), 3))
    centres, size = jax.nn.sigmoid(detail.centres) / CENTRE_MASS, USUAL_SIZE * jnp.exp(detail.log_size)
    along = jnp.concatenate([jax.nn.sigmoid(bins), centres, size, detail.amplitude])
    # Training accepts a barcode written from either end, so the decoder's direction need not be that of the roles.
    backwards = jnp.sum(detail.seen * (centres[:, ::-1] - centres)) > 0
    return jnp.where(backwards, along[:, ::-1], along), jnp.exp(detail.roles[-1, 0])


def load_mil(model: "str | Path | MilModel | None" = None) -> MilModel:
    """The shipped MIL, or the one in a folder that `lsmjax train mil` wrote."""
    if isinstance(model, MilModel):
        return model
    return _shipped() if model is None else MilModel(weights.load(model, "mil"))


@lru_cache(maxsize=1)
def _shipped() -> MilModel:
    return MilModel(weights.load(None, "mil"))
