"""The MIL, with either way of pooling a bag."""

import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from lsmjax.models.mil.config import MilConfig, Reading
from lsmjax.models.mil.pooling import PositionPooling
from lsmjax.models.mil.reader import Reader
from lsmjax.models.mil.transformer import TokenPooling
from lsmjax.signal.pvalues import p_value_tokens
from lsmjax.signal.recipe import Recipe


class Mil(nnx.Module):
    def __init__(
        self,
        config: MilConfig,
        recipe: Recipe,
        rngs: nnx.Rngs,
        dtype: DTypeLike = jnp.float32,
        rematerialise: bool = False,
    ):
        self.config, self.fill = config, recipe.fill
        by_position = config.pooling == "position"
        self.reader = Reader(config.channels, recipe.samples, recipe.fill, rngs) if by_position else None
        self.pooling = PositionPooling(config, rngs) if by_position else None
        self.transformer = None if by_position else TokenPooling(config, rngs, dtype, rematerialise)

    def __call__(
        self, traces: Float[Array, "trace sample"], members: Bool[Array, "bag trace"], key: PRNGKeyArray | None = None
    ) -> Reading:
        """Read each bag. A trace belongs to one bag at most; one in none is padding. A key turns dropout on."""
        p_values = p_value_tokens(traces, self.fill)
        if self.transformer is not None:
            return Reading(self.transformer(p_values, members, key), None)
        assert self.reader is not None and self.pooling is not None
        return self.pooling(*self.reader(traces, p_values), members)
