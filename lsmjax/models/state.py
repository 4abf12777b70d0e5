"""Between a network's parameters and named arrays."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from flax import nnx
from pydantic import BaseModel, ValidationError

from lsmjax.errors import InputError
from lsmjax.models.weights import CARD, WEIGHTS, Stored

Network = TypeVar("Network", bound=nnx.Module)
Section = TypeVar("Section", bound=BaseModel)


def as_arrays(network: nnx.Module) -> dict[str, np.ndarray]:
    return {_name(path): np.asarray(value[...]) for path, value in nnx.to_flat_state(nnx.state(network, nnx.Param))}


def restore(build: Callable[[], Network], stored: Stored) -> Network:
    """The network that `build` makes, with the stored parameters in place of random ones."""
    network = nnx.eval_shape(build)
    for path, value in nnx.to_flat_state(nnx.state(network, nnx.Param)):
        array = stored.arrays.get(_name(path))
        if array is None or array.shape != value.shape or not np.isfinite(array).all():
            raise InputError(
                f"{stored.folder / WEIGHTS}: {_name(path)!r} is missing, not finite, or does not fit the "
                f"architecture in {CARD}. Copy the whole folder again."
            )
        value.set_value(jnp.asarray(array.astype(np.float32)))
    return network


def card_section(stored: Stored, key: str, kind: type[Section]) -> Section:
    try:
        return kind.model_validate(stored.card[key])
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, (key, *problem["loc"])))
        raise InputError(f"{stored.folder / CARD}: {where}: {problem['msg']}. Copy the whole folder again.") from None


def _name(path: tuple[Any, ...]) -> str:
    return ".".join(map(str, path))
