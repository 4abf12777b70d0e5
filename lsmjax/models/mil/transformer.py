"""The paper's pooling: time attention within each trace, CLS attention across traces, and one output token."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from lsmjax.models.layers import dropout
from lsmjax.models.mil.config import MilConfig
from lsmjax.molecules.barcode import N_BINS
from lsmjax.signal.preparation.pvalues import WINDOWS


class Block(nnx.Module):
    """Self-attention and a feed-forward layer, each normalised first.

    Stored models hold one kernel for queries, keys and values, where `nnx.MultiHeadAttention` would want three.
    """

    def __init__(self, config: MilConfig, dtype: DTypeLike, rngs: nnx.Rngs):
        self.heads, self.rate = config.heads, config.dropout
        self.attention_norm = nnx.LayerNorm(config.channels, dtype=dtype, rngs=rngs)
        self.project = nnx.Linear(config.channels, 3 * config.channels, dtype=dtype, rngs=rngs)
        self.merge = nnx.Linear(config.channels, config.channels, dtype=dtype, rngs=rngs)
        self.feed_norm = nnx.LayerNorm(config.channels, dtype=dtype, rngs=rngs)
        self.widen = nnx.Linear(config.channels, config.feed_forward, dtype=dtype, rngs=rngs)
        self.narrow = nnx.Linear(config.feed_forward, config.channels, dtype=dtype, rngs=rngs)

    def __call__(
        self, x: Float[Array, "batch token channel"], visible: Array | None, key: PRNGKeyArray | None
    ) -> Array:
        first_key, second_key = (None, None) if key is None else jax.random.split(key)
        heads = self.project(self.attention_norm(x)).reshape(*x.shape[:2], 3 * self.heads, -1)
        queries, keys, values = jnp.split(heads, 3, axis=2)
        attended = nnx.dot_product_attention(queries, keys, values, mask=visible)
        x += dropout(first_key, self.merge(attended.reshape(x.shape)), self.rate)
        return x + dropout(second_key, self.narrow(jax.nn.gelu(self.widen(self.feed_norm(x)))), self.rate)


class TokenPooling(nnx.Module):
    def __init__(self, config: MilConfig, rngs: nnx.Rngs, dtype: DTypeLike, rematerialise: bool):
        self.rematerialise = rematerialise
        self.embed = nnx.Linear(1, config.channels, rngs=rngs)
        # The first row is every trace's CLS token. Nothing marks a trace's place in the bag.
        self.places = nnx.Param(jnp.asarray(_waves(1 + WINDOWS, config.channels)))
        self.output_token = nnx.Param(0.5 * jax.random.normal(rngs.params(), (config.channels,)))
        self.time_attention = nnx.List([Block(config, dtype, rngs) for _ in range(config.layers)])
        self.cls_attention = nnx.List([Block(config, dtype, rngs) for _ in range(config.layers)])
        self.norm = nnx.LayerNorm(config.channels, rngs=rngs)
        self.decode = nnx.Linear(config.channels, N_BINS, bias_init=nnx.initializers.constant(-2), rngs=rngs)

    def __call__(
        self, p_values: Float[Array, "trace window"], members: Bool[Array, "bag trace"], key: PRNGKeyArray | None
    ) -> Float[Array, "bag bin"]:
        bags = len(members)
        x = jnp.pad(self.embed(p_values[..., None]), ((0, 0), (1, 0), (0, 0))) + self.places[None]
        output = jnp.broadcast_to(self.output_token[...], (bags, x.shape[-1]))
        # All bags share one sequence, in which a token sees those of its own bag. Padding sees only itself.
        owner = jnp.concatenate([jnp.eye(bags, dtype=bool), members], axis=1)
        visible = (owner[:, :, None] & owner[:, None, :]).any(axis=0) | jnp.eye(owner.shape[1], dtype=bool)
        for layer, (within, across) in enumerate(zip(self.time_attention, self.cls_attention, strict=True)):
            time_key, cls_key = (None, None) if key is None else jax.random.split(jax.random.fold_in(key, layer))
            x = (jax.checkpoint(within.__call__) if self.rematerialise else within)(x, None, time_key)
            tokens = across(jnp.concatenate([output, x[:, 0]])[None], visible[None, None], cls_key)[0]
            output, x = tokens[:bags], x.at[:, 0].set(tokens[bags:])
        return self.decode(self.norm(output))


def _waves(places: int, channels: int) -> np.ndarray:
    """Cosines of rising frequency. Neighbouring windows start alike, so what is learned of one carries to the next."""
    return np.cos(np.pi * np.outer((np.arange(places) + 0.5) / places, np.arange(1, channels + 1))).astype(np.float32)
