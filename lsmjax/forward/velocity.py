"""How fast the molecule moves. Profiles live on a fixed grid of time, whatever the sampling rate."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

STEPS = 96
MODES = 48

_TIME = ((np.arange(STEPS) + 0.5) / STEPS).astype(np.float32)
# The period is longer than the event, so that its two ends are independent.
_RADIANS = (2 * np.pi * (np.arange(MODES) + 0.5) / 1.25).astype(np.float32)
_WAVES = np.concatenate([np.cos(np.outer(_RADIANS, _TIME)), np.sin(np.outer(_RADIANS, _TIME))])
_RUNNING_SUM = np.triu(np.ones((STEPS, STEPS + 1), np.float32), 1)


def random_curve(normal: Float[Array, " mode"], correlation: Array | float, rough: Array | float) -> Array:
    """A stationary Gaussian curve of unit variance: smooth, or with an exponential correlation if `rough`."""
    scaled = (_RADIANS * correlation) ** 2
    power = jnp.where(rough, 1 / (1 + scaled), jnp.exp(-scaled / jnp.pi))
    return jnp.matmul(normal * jnp.tile(jnp.sqrt(power / power.sum()), 2), _WAVES, precision="highest")


def log_speed(normal: Float[Array, " mode"], uniform: Float[Array, "4"], drawn: dict[str, Array]) -> Array:
    """One of two families of profile, up to scale.

    Empirical: a smooth random curve on a linear trend. Tension propagation: drag grows as tension spreads along the
    coil, the tail then rushes out, and thermal kicks make the curve rough. Either may stick for a moment.
    """
    tension = drawn["tension_share"]
    front_arrives = 0.7 + 0.25 * uniform[0]
    drag = jnp.log(jnp.minimum(_TIME, front_arrives) + 0.1)
    rush = 4 * (jnp.maximum(_TIME - front_arrives, 0) / (1 - front_arrives)) ** 2
    mean = jnp.where(tension, drawn["tension_exponent"] * (rush - drag), drawn["speed_trend"] * _TIME)
    stuck = jnp.exp(-(((_TIME - uniform[1]) / (0.015 + 0.05 * uniform[2])) ** 4))
    sticking = drawn["sticking_share"] * (0.7 + 1.5 * uniform[3]) * stuck
    return mean - mean.mean() - sticking + drawn["speed_sd"] * random_curve(normal, drawn["speed_correlation"], tension)


def distance(speed: Float[Array, " step"]) -> Float[Array, " step+1"]:
    """The distance covered by the start of each step, and by the end of the last, in unit time."""
    return jnp.matmul(speed, _RUNNING_SUM, precision="highest") / STEPS  # an accelerator would keep three digits


def at_time(curve: Float[Array, "... knot"], time: Array) -> Array:
    """Curves on even knots from time 0 to 1, read between them, and held beyond."""
    steps = curve.shape[-1] - 1
    place = jnp.clip(time, 0, 1) * steps
    below = jnp.clip(place.astype(jnp.int32), 0, steps - 1)
    # A gather costs by the index on a CPU, so one fetches the value and the slope of every curve.
    table = jnp.moveaxis(jnp.stack([curve[..., :-1], jnp.diff(curve)]), -1, 0)
    rows = table.at[below].get(mode="promise_in_bounds", wrap_negative_indices=False)
    value, slope = jnp.moveaxis(rows, 0, -1)
    return value + slope * (place - below)
