"""Loops that only a CPU wants. `lax.platform_dependent` picks a form when a computation is lowered for its devices."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax

Row = TypeVar("Row")


def each_row(function: Callable[[Any], Row], rows: object) -> Row:
    """`vmap(function)(rows)`, but a loop on a CPU, where XLA unrolls a few rows and compiles ten times as long."""
    return jax.lax.platform_dependent(rows, cpu=partial(jax.lax.map, function), default=jax.vmap(function))
