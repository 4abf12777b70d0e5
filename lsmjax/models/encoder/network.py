"""A 1D ResNet from a trace to a unit vector. One config gives the paper's network and the compact one."""

from functools import partial

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from lsmjax.models.encoder.config import EncoderConfig
from lsmjax.models.encoder.tower import BarcodeTower
from lsmjax.models.layers import convolve, dropout, rematerialised, unit_length

_HE = nnx.initializers.he_normal()
_Conv = partial(nnx.Conv, conv_general_dilated=convolve)


class ResidualBlock(nnx.Module):
    def __init__(self, inputs: int, outputs: int, stride: int, config: EncoderConfig, dtype: DTypeLike, rngs: nnx.Rngs):
        self.first = _Conv(inputs, outputs, config.kernel, stride, kernel_init=_HE, dtype=dtype, rngs=rngs)
        # Starting each block as its shortcut keeps a deep stack stable without batch statistics.
        self.second = _Conv(outputs, outputs, config.kernel, kernel_init=nnx.initializers.zeros, dtype=dtype, rngs=rngs)
        reshapes = stride > 1 or inputs != outputs
        self.shortcut = _Conv(inputs, outputs, stride, stride, dtype=dtype, rngs=rngs) if reshapes else None
        self.norm = nnx.LayerNorm(inputs, dtype=dtype, rngs=rngs) if config.layer_norm else None

    def __call__(self, x: Array) -> Array:
        branch = self.second(jax.nn.relu(self.first(x if self.norm is None else self.norm(x))))
        return jax.nn.relu(branch + (x if self.shortcut is None else self.shortcut(x)))


class GatedBlock(nnx.Module):
    """Undoing a fold multiplies where a label was seen by where the fold ended, which a gate does in one step."""

    def __init__(self, width: int, dtype: DTypeLike, rngs: nnx.Rngs):
        self.widen = nnx.Linear(width, 2 * width, dtype=dtype, rngs=rngs)
        self.narrow = nnx.Linear(width, width, kernel_init=nnx.initializers.zeros, dtype=dtype, rngs=rngs)

    def __call__(self, x: Array) -> Array:
        gate, value = jnp.split(self.widen(unit_length(x) * x.shape[-1] ** 0.5), 2, axis=-1)
        return x + self.narrow(jax.nn.silu(gate) * value)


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
        width, length = config.channels[0], -(-samples // config.stem_stride)
        inputs = 1 + config.position_channel
        self.stem = _Conv(
            inputs, width, config.stem_kernel, config.stem_stride, kernel_init=_HE, dtype=dtype, rngs=rngs
        )
        blocks = []
        for stage, channels in enumerate(config.channels):
            for block in range(config.blocks):
                stride = 2 if stage and not block else 1
                blocks.append(ResidualBlock(width, channels, stride, config, dtype, rngs))
                width, length = channels, -(-length // stride)
        self.blocks = nnx.List(blocks)
        pooled = width * length if config.pooling == "flatten" else width
        self.hidden = nnx.Linear(pooled, config.hidden, kernel_init=_HE, dtype=dtype, rngs=rngs)
        self.gated = nnx.List([GatedBlock(config.hidden, dtype, rngs) for _ in range(config.gated_blocks)])
        self.output = nnx.Linear(config.hidden, config.embedding, dtype=dtype, rngs=rngs)
        self.tower = BarcodeTower(config.tower_hidden, config.embedding, rngs) if config.tower_hidden else None

    def pooled(self, traces: Float[Array, "batch sample"]) -> Float[Array, "batch pooled"]:
        """The convolutions' output."""
        x = traces[..., None] - self.config.centre
        if self.config.position_channel:
            position = jnp.linspace(-1, 1, traces.shape[-1], dtype=x.dtype)
            x = jnp.concatenate([x, jnp.broadcast_to(position[None, :, None], x.shape)], axis=-1)
        x = jax.nn.relu(self.stem(x))
        for block in self.blocks:
            x = rematerialised(block, x) if self.rematerialise else block(x)
        return x.reshape(len(x), -1) if self.config.pooling == "flatten" else x.mean(axis=1)

    def features(self, traces: Float[Array, "batch sample"]) -> Float[Array, "batch hidden"]:
        """The last hidden layer."""
        x = self.hidden(self.pooled(traces))
        for block in self.gated:
            x = block(x)
        return x if len(self.gated) else jax.nn.relu(x)

    def __call__(self, traces: Float[Array, "batch sample"], key: PRNGKeyArray | None = None) -> Array:
        """Embeddings of unit length. A key turns dropout on."""
        return unit_length(self.output(dropout(key, self.features(traces), self.config.dropout)).astype(jnp.float32))
