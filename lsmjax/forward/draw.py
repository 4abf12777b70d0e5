"""Drawing one trace's parameters. It is apart from rendering, so that a sweep can pin one and draw the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from lsmjax.forward.conditions import LOG_UNIFORM, RANGES, Conditions
from lsmjax.forward.noise import TABLE_HZ
from lsmjax.forward.platforms import on_any_mesh

# A scalar for each range of `Conditions`, and `log_density`, the noise's table. Shares have become 0 or 1.
Draw = dict[str, Array]

_IS_LOG = np.array([name in LOG_UNIFORM for name in RANGES])
_SHARES = tuple(name for name in RANGES if name.endswith("_share") and name != "missing_share")
# Ranges from here on take the last random numbers, so that adding one leaves a seed's other draws as they were.
_ADDED = RANGES.index("strand_skirts")


def _order() -> np.ndarray:
    """Which random number serves each range, each share's chance, and the choices of a fold's law and of the kind."""
    first = [*RANGES[:_ADDED], *(f"{name}?" for name in _SHARES if name in RANGES[:_ADDED]), "law", "kind"]
    added = [use for name in RANGES[_ADDED:] for use in (name, f"{name}?")[: 1 + (name in _SHARES)]]
    return np.array([(first + added).index(use) for use in (*RANGES, *(f"{name}?" for name in _SHARES), "law", "kind")])


_ORDER = _order()


class Ranges(NamedTuple):
    """A weighted set of `Conditions` as arrays, so that other conditions need no new compilation.

    Args:
        bounds: (kind, parameter, 2): the low and high end of each range, or their logarithms.
        log_density: (kind, frequency): the shape of the noise's spectrum.
        cumulative_weight: (kind,): the chance of drawing this kind of pore or an earlier one.
    """

    bounds: Float[Array | np.ndarray, "kind range 2"]
    log_density: Float[Array | np.ndarray, "kind frequency"]
    cumulative_weight: Float[Array | np.ndarray, " kind"]


def as_ranges(kinds: Conditions | Sequence[Conditions], weights: Sequence[float] | None = None) -> Ranges:
    kinds = [kinds] if isinstance(kinds, Conditions) else kinds
    bounds = np.array([[getattr(kind, name) for name in RANGES] for kind in kinds])
    bounds[:, _IS_LOG] = np.log(bounds[:, _IS_LOG])
    log_density = np.log([kind.noise.at(TABLE_HZ) for kind in kinds])
    log_density -= log_density.max(axis=1, keepdims=True)
    cumulative = np.cumsum(np.ones(len(kinds)) if weights is None else weights)
    return Ranges(*(np.asarray(a, np.float32) for a in (bounds, log_density, cumulative / cumulative[-1])))


@on_any_mesh
def draw(key: PRNGKeyArray, ranges: Ranges) -> Draw:
    """One event's parameters: a dict with a scalar for each of the simulator's parameters, in its unit.

    Each is `low + u (high − low)` for a uniform u, some in their logarithm. A share, such as `folded_share`, has
    become 0 or 1. Replace an entry to pin it, or to take a gradient with respect to it.

    Args:
        key: A random key.
        ranges: A pore.
    """
    uniform = jax.random.uniform(key, (len(_ORDER),))[_ORDER]
    kind = jnp.sum(uniform[-1] >= ranges.cumulative_weight[:-1])
    low, high = jnp.asarray(ranges.bounds)[kind].T
    fold, anywhere = RANGES.index("fold_position"), RANGES.index("fold_anywhere")
    share = low[anywhere] + (high - low)[anywhere] * uniform[anywhere]
    place = uniform[: len(RANGES)].at[fold].set(_fold_place(uniform[fold], uniform[-2] < share))
    values = low + (high - low) * place
    values = jnp.where(_IS_LOG, jnp.exp(jnp.where(_IS_LOG, values, 0)), values)
    drawn = dict(zip(RANGES, values, strict=True))
    for name, chance in zip(_SHARES, uniform[len(RANGES) : -2], strict=True):
        drawn[name] = (chance < drawn[name]).astype(jnp.float32)
    drawn["log_density"] = jnp.asarray(ranges.log_density)[kind]
    return drawn


def _fold_place(uniform: Array, anywhere: Array) -> Array:
    """Captures favour the ends. This Kumaraswamy law gives the measured quartiles."""
    return jnp.where(anywhere, uniform, (1 - (1 - uniform) ** (1 / 2.7)) ** (1 / 1.4))
