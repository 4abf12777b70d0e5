"""The optimiser that a config describes."""

import jax
import optax
from jax.typing import ArrayLike

from lsmjax.training.config import Optimiser


def make_optimiser(settings: Optimiser, steps: int) -> optax.GradientTransformation:
    warmup = optax.linear_schedule(1 / (settings.warmup_steps + 1), 1, settings.warmup_steps)
    decay_steps = max(settings.decay_share * steps, 1)
    decay = optax.linear_schedule(settings.learning_rate, 0, decay_steps, steps - decay_steps)  # type: ignore[arg-type]

    def rate(step: ArrayLike) -> ArrayLike:
        return warmup(step) * decay(step)

    if settings.name == "muon":
        update = optax.contrib.muon(
            rate, weight_decay=settings.weight_decay, muon_weight_dimension_numbers=_as_matrices, consistent_rms=0.2
        )
    else:
        update = optax.adamw(rate, weight_decay=settings.weight_decay)
    return optax.chain(optax.clip_by_global_norm(settings.clip_norm), update) if settings.clip_norm else update


def _as_matrices(parameters: optax.Params) -> optax.Params:
    """Muon takes each kernel as a matrix from its inputs to its outputs; vectors are left to Adam."""

    def axes(array: jax.Array) -> optax.contrib.MuonDimensionNumbers | None:
        return optax.contrib.MuonDimensionNumbers(tuple(range(array.ndim - 1)), -1) if array.ndim > 1 else None

    return jax.tree.map(axes, parameters)
