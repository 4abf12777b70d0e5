"""The MIL, with either way of pooling a bag."""

from functools import partial

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from lsmjax.forward.platforms import on_any_mesh
from lsmjax.models.mil.config import Marks, MilConfig, Reading
from lsmjax.models.mil.pooling import PositionPooling
from lsmjax.models.mil.reader import Laid, Reader
from lsmjax.models.mil.transformer import TokenPooling
from lsmjax.signal.preparation.pvalues import p_value_tokens
from lsmjax.signal.preparation.recipe import Recipe

_CHUNK = 32  # traces whose activations fit in a core's own cache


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
        if self.config.pooling == "token":
            return Reading(self.transformer(p_value_tokens(traces, self.fill), members, key), None)
        laid, marks = jax.lax.platform_dependent(traces, cpu=partial(self._lay_in_chunks), default=partial(self._lay))
        return self.pooling(laid, marks, members)

    def _lay_in_chunks(self, traces: Float[Array, "trace sample"]) -> tuple[Laid, Marks]:
        if len(traces) % _CHUNK:
            return self._lay(traces)
        chunks = jax.lax.map(lambda chunk: self._lay(chunk), traces.reshape(-1, _CHUNK, traces.shape[-1]))
        return jax.tree.map(lambda array: array.reshape(len(traces), *array.shape[2:]), chunks)

    def _lay(self, traces: Float[Array, "trace sample"]) -> tuple[Laid, Marks]:
        return self.reader(traces, p_value_tokens(traces, self.fill))
