"""The optimiser that a config describes."""

from typing import Any

import jax
import optax

from lsmjax.training.config import Optimiser


def make_optimiser(settings: Optimiser, steps: int) -> optax.GradientTransformation:
    def rate(step: Any) -> Any:
        warm = jax.numpy.minimum((step + 1) / (settings.warmup_steps + 1), 1)
        left = (
            jax.numpy.clip((steps - step) / max(settings.decay_share * steps, 1), 0, 1) if settings.decay_share else 1
        )
        return settings.learning_rate * warm * left

    if settings.name == "muon":
        update = optax.contrib.muon(
            rate, weight_decay=settings.weight_decay, muon_weight_dimension_numbers=_as_matrices, consistent_rms=0.2
        )
    else:
        update = optax.adamw(rate, weight_decay=settings.weight_decay)
    return optax.chain(optax.clip_by_global_norm(settings.clip_norm), update) if settings.clip_norm else update


def _as_matrices(parameters: Any) -> Any:
    """Muon takes each kernel as a matrix from its inputs to its outputs; vectors are left to Adam."""

    def axes(array: Any) -> Any:
        return optax.contrib.MuonDimensionNumbers(tuple(range(array.ndim - 1)), -1) if array.ndim > 1 else None

    return jax.tree.map(axes, parameters)
