"""The paper's tokens: how unlikely the deepest sample of each window would be, were the event bare DNA and noise."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

WINDOWS = 128
_SD_PER_MAD = 1.4826
_LARGEST_Z = 12.0  # float32 holds the normal tail this far
_HALVINGS = 16


def log_p_values(blockade: Float[Array, "*batch sample"]) -> Float[Array, "*batch window"]:
    """ln p for each of 128 windows of an event, given from edge to edge with deeper as larger, in any unit.

    p = 1 − Φ(z)ⁿ, with z the window's deepest sample in robust SDs from the event's median. A filter makes neighbours
    alike, so n, the count of independent samples, comes from their correlation. The median stands for bare DNA, which
    fails when labels or a fold fill half of the event.
    """
    members, counts = _windows(blockade.shape[-1])
    centred = blockade - _median(blockade)
    sd = _SD_PER_MAD * _median(jnp.abs(centred)) + 1e-12
    step_sd = _SD_PER_MAD * _median(jnp.abs(jnp.diff(blockade)))
    # The expected larger of two samples with correlation ρ grows as √(1 − ρ).
    independent = 1 + (counts - 1) * jnp.minimum(step_sd / (2**0.5 * sd), 1)
    z = jnp.clip(centred[..., members].max(axis=-2) / sd, -5, _LARGEST_Z)
    tail = 0.5 * jax.lax.erfc(z / 2**0.5)
    return jnp.log(-jnp.expm1(independent * jnp.log1p(-tail)))


def p_value_tokens(traces: Float[Array, "*batch sample"], fill: float) -> Float[Array, "*batch window"]:
    """What a network reads, for resampled traces whose event is the middle `fill`: ln(1 − ln p), from 0 to about 4."""
    margin = round(traces.shape[-1] * (1 - fill) / 2)
    return jnp.log1p(-log_p_values(traces[..., margin : traces.shape[-1] - margin]))


def _windows(samples: int) -> tuple[np.ndarray, np.ndarray]:
    """A column of sample indices for each window, with its last one repeated as padding, and each window's count."""
    edges = np.arange(WINDOWS + 1) * samples // WINDOWS
    counts = np.maximum(np.diff(edges), 1)
    return edges[:-1] + np.minimum(np.arange(counts.max())[:, None], counts - 1), counts.astype(np.float32)


def _median(values: Array) -> Array:
    """Of an even count, the lower of the middle two."""
    by_sorting = partial(jnp.quantile, q=0.5, axis=-1, method="lower", keepdims=True)
    return jax.lax.platform_dependent(values, cpu=_bisected_median, default=by_sorting)


def _bisected_median(values: Array) -> Array:
    """Several times faster than XLA's sort on a CPU. So is counting by a product."""
    ones = np.ones((values.shape[-1], 1), np.float32)

    def halve(_: int, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) / 2
        above = (values <= middle).astype(values.dtype) @ ones < len(ones) / 2
        return jnp.where(above, middle, low), jnp.where(above, high, middle)

    bounds = values.min(axis=-1, keepdims=True), values.max(axis=-1, keepdims=True)
    low, high = jax.lax.fori_loop(0, _HALVINGS, halve, bounds)
    return (low + high) / 2
