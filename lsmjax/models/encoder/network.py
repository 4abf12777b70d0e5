"""A 1D ResNet from a trace to a unit vector, in Flax. One config gives the paper's network and the compact one."""

from collections.abc import Sequence
from functools import partial, reduce
from operator import getitem

import jax
import jax.numpy as jnp
from flax import nnx, traverse_util
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from lsmjax.models.encoder.config import EncoderConfig
from lsmjax.models.encoder.steps import NORM_EPSILON, Layer, Residual, Step, forward_pass, layers_of
from lsmjax.models.encoder.tower import BarcodeTower
from lsmjax.models.layers import convolve, dropout, unit_length

_STARTS = {
    "he": nnx.initializers.he_normal(),
    "lecun": nnx.initializers.lecun_normal(),
    "zeros": nnx.initializers.zeros,
}


class Encoder(nnx.Module):
    def __init__(
        self,
        config: EncoderConfig,
        samples: int,
        rngs: nnx.Rngs,
        dtype: DTypeLike = jnp.float32,
        rematerialise: bool = False,
    ):
        self.config, self.rematerialise = config, rematerialise
        modules = {layer.name: _module(layer, dtype, rngs) for layer in layers_of(forward_pass(config, samples))}
        for name, part in traverse_util.unflatten_dict(modules, sep=".").items():
            setattr(self, name, nnx.data(part))
        self.tower = BarcodeTower(config.tower_hidden, config.embedding, rngs) if config.tower_hidden else None

    def __call__(self, traces: Float[Array, "batch sample"], key: PRNGKeyArray | None = None) -> Array:
        """Embeddings of unit length. A key turns dropout on."""
        x = traces[..., None] - self.config.centre
        if self.config.position_channel:
            position = jnp.linspace(-1, 1, traces.shape[-1], dtype=x.dtype)
            x = jnp.concatenate([x, jnp.broadcast_to(position[None, :, None], x.shape)], axis=-1)
        return self._run(forward_pass(self.config, traces.shape[-1]), key, x)

    def _run(self, steps: Sequence[Step], key: PRNGKeyArray | None, x: Array) -> Array:
        for step in steps:
            match step:
                case Layer():
                    x = reduce(getitem, step.name.split("."), vars(self))(x)  # type: ignore[operator]
                case Residual():
                    block = partial(self._residual, step)
                    x = jax.checkpoint(block)(x) if self.rematerialise else block(x)
                case float():
                    x = step * unit_length(x.astype(jnp.float32))
                case "relu":
                    x = jax.nn.relu(x)
                case "gate":
                    gate, value = jnp.split(x, 2, axis=-1)
                    x = jax.nn.silu(gate) * value
                case "flatten" | "average":
                    x = x.reshape(len(x), -1) if step == "flatten" else x.mean(axis=1)
                case "dropout":
                    x = dropout(key, x, self.config.dropout)
        return x

    def _residual(self, block: Residual, x: Array) -> Array:
        return self._run(block.then, None, self._run(block.branch, None, x) + self._run(block.shortcut, None, x))


def _module(layer: Layer, dtype: DTypeLike, rngs: nnx.Rngs) -> nnx.Module:
    if layer.kind == "norm":
        return nnx.LayerNorm(layer.shape[0], epsilon=NORM_EPSILON, dtype=dtype, rngs=rngs)
    conv = partial(nnx.Conv, kernel_size=layer.shape[0], strides=layer.stride, conv_general_dilated=convolve)
    kind = conv if layer.kind == "conv" else nnx.Linear
    return kind(*layer.shape[-2:], kernel_init=_STARTS[layer.start], dtype=dtype, rngs=rngs)
