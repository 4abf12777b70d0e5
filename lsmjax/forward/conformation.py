"""Which parts of the molecule are in the pore at each moment."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from lsmjax.forward import velocity


class Passage(NamedTuple):
    """Two strands read outward from the capture point. Distances are shares of the molecule's length."""

    fold: Scalar  # the capture point, from the end that the short strand leads to; 0 if unfolded
    long_strand: Float[Array, " knot"]  # distance from the fold
    short_strand: Float[Array, " knot"]
    fold_time: Scalar  # when the short strand ends, on the knots' clock
    slowdown: Scalar
    duration: Scalar  # relative to a typical unfolded event

    @property
    def folded_part(self) -> Scalar:
        """The share of the dwell for which two strands are in the pore."""
        return self.fold_time * self.slowdown / (1 + self.fold_time * (self.slowdown - 1))

    def clock(self, time: Array) -> Array:
        """From shares of the dwell to the knots' clock, which runs slower while the molecule is folded."""
        stretched = time * (1 + self.fold_time * (self.slowdown - 1))
        unfolded = stretched - self.fold_time * (self.slowdown - 1)
        return jnp.where(time < self.folded_part, stretched / self.slowdown, unfolded)


def passage(log_speed: Array, own_log_speed: Array, fold: Scalar, slowdown: Scalar, ring: Scalar) -> Passage:
    """`own_log_speed` is how far the short strand departs from the long one's pace."""
    long_strand = velocity.distance(jnp.exp(log_speed))
    pace = (1 - fold) / long_strand[-1]
    short_strand = pace * velocity.distance(jnp.exp(log_speed + own_log_speed))
    # The strand that ends first is the short one by definition. A ring's two strands end together.
    short_strand *= jnp.maximum(1 - ring, fold / short_strand[-1])
    fold_time = jnp.mean(jnp.clip((fold - short_strand[:-1]) / jnp.diff(short_strand), 0, 1))
    return Passage(fold, pace * long_strand, short_strand, fold_time, slowdown, pace * (1 + fold_time * (slowdown - 1)))


def zigzag(position: Array, start: Scalar, span: Scalar) -> Array:
    """Where places on a molecule lie along its path, if it turns back for `span` and then goes on from `start`.

    The path is shorter than the molecule by twice the span. All are shares of the molecule's length.
    """
    return position - 2 * jnp.clip(position - start - span, 0, span)


@jax.custom_jvp
def mean_height(position: Float[Array, " edge"], start: Array, size: Array, height: Array) -> Float[Array, " sample"]:
    """The mean height of a set of boxes over the stretch that passes in each sample. It keeps their area exactly."""
    # Box by box, it fuses into one pass.
    overlap = sum(height[box] * _overlap(position, start[box], size[box]) for box in range(len(start)))
    return overlap / jnp.maximum(abs(jnp.diff(position)), 1e-7)


@mean_height.defjvp
def _mean_height_jvp(inputs: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """All boxes at once, since a derivative for each box takes many seconds to compile."""

    def at_once(position: Array, start: Array, size: Array, height: Array) -> Array:
        overlap = height[:, None] * jax.vmap(_overlap, (None, 0, 0))(position, start, size)
        return overlap.sum(axis=0) / jnp.maximum(abs(jnp.diff(position)), 1e-7)

    return jax.jvp(at_once, inputs, tangents)


def _overlap(position: Float[Array, " edge"], start: Scalar, size: Scalar) -> Float[Array, " sample"]:
    return abs(jnp.diff(jnp.clip(position, start, start + size)))
