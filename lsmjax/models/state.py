"""Between a network's parameters and named arrays, and from a network to a compiled function."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from lsmjax.models.weights import Stored
from lsmjax.process.cache import keep_compiled_code

Network = TypeVar("Network", bound=nnx.Module)


def as_arrays(network: nnx.Module) -> dict[str, np.ndarray]:
    return {_name(path): np.asarray(value[...]) for path, value in nnx.to_flat_state(nnx.state(network, nnx.Param))}


def restore(build: Callable[[], Network], stored: Stored) -> Network:
    """The network that `build` makes, with the stored parameters in place of random ones."""
    network = nnx.eval_shape(build)
    for path, value in nnx.to_flat_state(nnx.state(network, nnx.Param)):
        with jax.ensure_compile_time_eval():  # a model that is first loaded inside `jit` is kept for later
            value.set_value(jnp.asarray(stored.array(_name(path), value.shape)))
    return network


def compiled(network: object, call: Callable[..., object] = operator.call) -> Callable[..., Any]:
    """`network(*inputs)` or `call(network, *inputs)`, jitted. Other weights reuse the compilation."""
    leaves, structure = jax.tree.flatten(network)

    @jax.jit
    def apply(leaves: list[jax.Array], *inputs: object) -> object:
        keep_compiled_code()  # only now, so that loading a network changes none of JAX's settings
        # Accelerators round their products more coarsely unless told, and a call should not depend on the machine.
        with jax.default_matmul_precision("highest"):
            return call(jax.tree.unflatten(structure, leaves), *inputs)

    return partial(apply, leaves)


def in_batches(function: Callable[[Any], Any], rows: Any, size: int) -> Any:
    """`function(rows)` as NumPy arrays, padded to batches of one `size` so that it is compiled once.

    Rows and results may be pytrees. Every batch is dispatched before any is awaited, which keeps a device busy.
    """
    count = len(jax.tree.leaves(rows)[0])

    def batch(start: int, array: np.ndarray) -> np.ndarray:
        part = np.asarray(array[start : start + size], np.float32)
        return part if len(part) == size else np.concatenate([part, np.ones((size - len(part), *part.shape[1:]), "f")])

    results = [function(jax.tree.map(partial(batch, start), rows)) for start in range(0, max(count, 1), size)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def _name(path: tuple[object, ...]) -> str:
    return ".".join(map(str, path))
