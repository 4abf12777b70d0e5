"""The MIL, with either way of pooling a bag."""

import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from lsmjax.forward.platforms import on_any_mesh
from lsmjax.models.mil.config import MilConfig, Reading
from lsmjax.models.mil.pooling import PositionPooling
from lsmjax.models.mil.reader import Reader
from lsmjax.models.mil.transformer import TokenPooling
from lsmjax.signal.preparation.pvalues import p_value_tokens
from lsmjax.signal.preparation.recipe import Recipe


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
        if config.pooling == "position":
            self.reader = Reader(config.channels, recipe.samples, recipe.fill, rngs)
            self.pooling = PositionPooling(config, rngs)
        else:
            self.transformer = TokenPooling(config, rngs, dtype, rematerialise)

    @on_any_mesh
    def __call__(
        self,
        traces: Float[Array, "trace sample"],
        members: Bool[Array, "bag trace"] | None = None,
        key: PRNGKeyArray | None = None,
    ) -> Reading:
        """Read each bag. A trace belongs to one bag at most; one in none is padding. A key turns dropout on."""
        members = jnp.ones((1, len(traces)), bool) if members is None else members
        p_values = p_value_tokens(traces, self.fill)
        if self.config.pooling == "token":
            return Reading(self.transformer(p_values, members, key), None)
        return self.pooling(*self.reader(traces, p_values), members)
