"""What only a CPU wants. `lax.platform_dependent` picks a form when a computation is lowered for its devices."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax

Row = TypeVar("Row")

# The simulator is hundreds of small loops. With these options of `jit` a CPU compiles them in a fifth of the time, and
# runs them as fast.
QUICK_COMPILATION: dict[str, bool | int] = {"xla_backend_optimization_level": 1}
if jax.__version_info__ < (0, 11):  # later versions have only the new emitters
    QUICK_COMPILATION["xla_cpu_use_fusion_emitters"] = False


def each_row(function: Callable[[Any], Row], rows: object) -> Row:
    """`vmap(function)(rows)`, but a loop on a CPU, where XLA unrolls a few rows and compiles ten times as long."""
    return jax.lax.platform_dependent(rows, cpu=partial(jax.lax.map, function), default=jax.vmap(function))
