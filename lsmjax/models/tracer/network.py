"""The tracer in Flax, for training."""

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from lsmjax.models.tracer.layout import TracerConfig, Tracks, trace


class Tracer(nnx.Module):
    def __init__(self, config: TracerConfig, rngs: nnx.Rngs, precision: str = "float32"):
        self.config = config
        self.layers = nnx.Dict(
            {
                name: nnx.Linear(inputs, outputs, dtype=precision, kernel_init=_initialiser(name), rngs=rngs)
                for name, (inputs, outputs) in config.layers().items()
            }
        )

    def __call__(self, traces: Float[Array, "event sample"]) -> Tracks:
        def layer(name: str, x: Array) -> Array:
            # As one flat product, which XLA's CPU backend computes far faster than a batch of them.
            return self.layers[name](x.reshape(-1, x.shape[-1])).reshape(*x.shape[:-1], -1)

        return jax.tree.map(lambda track: track.astype(jnp.float32), trace(self.config, layer, traces, jnp))


def _initialiser(name: str) -> nnx.Initializer:
    """Branches start small, which keeps a network with no normalisation stable."""
    return nnx.initializers.variance_scaling(0.1 if name.startswith(("add", "up", "output")) else 1, "fan_in", "normal")
