"""What depends on the devices: the forms and options that suit a CPU, and meshes of several."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import jax

Row = TypeVar("Row")
Function = TypeVar("Function", bound=Callable[..., Any])

# The simulator is hundreds of small loops. With these options of `jit` a CPU compiles them in a fifth of the time, and
# runs them as fast.
QUICK_COMPILATION: dict[str, bool | int] = {"xla_backend_optimization_level": 1}
if jax.__version_info__ < (0, 11):  # later versions have only the new emitters
    QUICK_COMPILATION["xla_cpu_use_fusion_emitters"] = False


def each_row(function: Callable[[Any], Row], rows: object) -> Row:
    """`vmap(function)(rows)`, but a loop on a CPU, where XLA unrolls a few rows and compiles ten times as long."""
    return jax.lax.platform_dependent(rows, cpu=partial(jax.lax.map, function), default=jax.vmap(function))


def on_any_mesh(function: Function, batched: bool = False) -> Function:
    """Let `function` take arrays that are sharded along explicit axes, as those of `jax.make_mesh` are by default.

    JAX cannot follow such axes through a gather or a convolution's gradient, so within the function XLA chooses. If it
    is a `batched` method, its results are shared out among the devices as the rows of its first argument are.
    """

    @wraps(function)
    def wrapped(*args: Any, **kwargs: Any) -> Any:
        leaves, structure = jax.tree.flatten((args, kwargs))
        arrays = {place: leaf for place, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)}
        meshes = [jax.typeof(array).sharding.mesh for array in arrays.values()]
        if (mesh := next((mesh for mesh in meshes if mesh.explicit_axes), None)) is None:
            return function(*args, **kwargs)

        def of_arrays(arrays: dict[int, jax.Array]) -> Any:
            args, kwargs = jax.tree.unflatten(structure, [arrays.get(*pair) for pair in enumerate(leaves)])
            return function(*args, **kwargs)

        rows = tuple(jax.typeof(jax.tree.leaves((args[1:], kwargs))[0]).sharding.spec)[:1] if batched else ()
        with jax.sharding.use_abstract_mesh(mesh):
            return jax.sharding.auto_axes(of_arrays, out_sharding=jax.sharding.PartitionSpec(*rows))(arrays)

    return cast(Function, wrapped)
