"""A 1D ResNet from a trace to a unit vector. One config gives the paper's network and the compact one."""

from functools import partial

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from lsmjax.forward.platforms import on_any_mesh
from lsmjax.models.encoder.config import EncoderConfig
from lsmjax.models.encoder.tower import BarcodeTower
from lsmjax.models.layers import convolve, dropout, unit_length

_HE, _ZEROS = nnx.initializers.he_normal(), nnx.initializers.zeros


class ResidualBlock(nnx.Module):
    """Two convolutions. A new block is its shortcut, which keeps a deep stack stable without batch statistics."""

    def __init__(self, inputs: int, outputs: int, stride: int, config: EncoderConfig, dtype: DTypeLike, rngs: nnx.Rngs):
        conv = partial(nnx.Conv, conv_general_dilated=convolve, dtype=dtype, rngs=rngs)
        self.first = conv(inputs, outputs, config.kernel, stride, kernel_init=_HE)
        self.second = conv(outputs, outputs, config.kernel, kernel_init=_ZEROS)
        self.shortcut = conv(inputs, outputs, stride, stride) if stride > 1 else None
        self.norm = nnx.LayerNorm(inputs, dtype=dtype, rngs=rngs) if config.layer_norm else None

    def __call__(self, x: Float[Array, "batch place input"]) -> Float[Array, "batch fewer output"]:
        branch = self.second(nnx.relu(self.first(self.norm(x) if self.norm else x)))
        return nnx.relu(branch + (self.shortcut(x) if self.shortcut else x))


class GatedBlock(nnx.Module):
    """SwiGLU. Undoing a fold multiplies where a label was seen by where the fold ended, as a gate does in one step."""

    def __init__(self, width: int, dtype: DTypeLike, rngs: nnx.Rngs):
        self.widen = nnx.Linear(width, 2 * width, dtype=dtype, rngs=rngs)
        self.narrow = nnx.Linear(width, width, kernel_init=_ZEROS, dtype=dtype, rngs=rngs)

    def __call__(self, x: Float[Array, "batch width"]) -> Float[Array, "batch width"]:
        gate, value = jnp.split(self.widen(x.shape[-1] ** 0.5 * unit_length(x.astype(jnp.float32))), 2, axis=-1)
        return x + self.narrow(nnx.silu(gate) * value)


class Encoder(nnx.Module):
    """From traces of `samples` samples to the latent space. `tower` places barcodes there, if the config has one."""

    def __init__(
        self,
        config: EncoderConfig,
        samples: int,
        rngs: nnx.Rngs,
        dtype: DTypeLike = jnp.float32,
        rematerialise: bool = False,
    ):
        self.config, self.samples, self.rematerialise = config, samples, rematerialise
        width, length = config.channels[0], -(-samples // config.stem_stride)
        conv = partial(nnx.Conv, conv_general_dilated=convolve, kernel_init=_HE, dtype=dtype, rngs=rngs)
        self.stem = conv(1 + config.position_channel, width, config.stem_kernel, config.stem_stride)
        self.blocks: nnx.List[ResidualBlock] = nnx.List()
        for stage, channels in enumerate(config.channels):
            for block in range(config.blocks):
                stride = 2 if stage and not block else 1
                self.blocks.append(ResidualBlock(width, channels, stride, config, dtype, rngs))
                width, length = channels, -(-length // stride)
        pooled = width * length if config.pooling == "flatten" else width
        self.hidden = nnx.Linear(pooled, config.hidden, kernel_init=_HE, dtype=dtype, rngs=rngs)
        self.gated = nnx.List([GatedBlock(config.hidden, dtype, rngs) for _ in range(config.gated_blocks)])
        self.output = nnx.Linear(config.hidden, config.embedding, dtype=dtype, rngs=rngs)
        self.tower = BarcodeTower(config.tower_hidden, config.embedding, rngs) if config.tower_hidden else None

    @partial(on_any_mesh, batched=True)
    def __call__(
        self, traces: Float[Array, "batch sample"], key: PRNGKeyArray | None = None
    ) -> Float[Array, "batch embedding"]:
        """Embeddings of unit length. A key turns dropout on."""
        x = traces[..., None] - self.config.centre
        if self.config.position_channel:
            position = jnp.linspace(-1, 1, traces.shape[-1], dtype=x.dtype)
            x = jnp.concatenate([x, jnp.broadcast_to(position[None, :, None], x.shape)], axis=-1)
        x = nnx.relu(self.stem(x))
        for block in self.blocks:
            x = jax.checkpoint(block.__call__)(x) if self.rematerialise else block(x)
        x = self.hidden(x.reshape(len(x), -1) if self.config.pooling == "flatten" else x.mean(axis=1))
        for gated in self.gated:
            x = gated(x)
        if not self.gated:
            x = nnx.relu(x)
        return unit_length(self.output(dropout(key, x, self.config.dropout)).astype(jnp.float32))
