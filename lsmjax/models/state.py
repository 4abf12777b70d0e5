"""Between a network's parameters and named arrays."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from flax import nnx

from lsmjax.models.weights import Stored

Network = TypeVar("Network", bound=nnx.Module)


def as_arrays(network: nnx.Module) -> dict[str, np.ndarray]:
    return {_name(path): np.asarray(value[...]) for path, value in nnx.to_flat_state(nnx.state(network, nnx.Param))}


def restore(build: Callable[[], Network], stored: Stored) -> Network:
    """The network that `build` makes, with the stored parameters in place of random ones."""
    network = nnx.eval_shape(build)
    for path, value in nnx.to_flat_state(nnx.state(network, nnx.Param)):
        value.set_value(jnp.asarray(stored.array(_name(path), value.shape)))
    return network


def _name(path: tuple[Any, ...]) -> str:
    return ".".join(map(str, path))
