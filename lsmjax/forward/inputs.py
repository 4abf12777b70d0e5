"""Simulated events straight to a network's input, inside jit. A test holds this to `signal.prepare`."""

from collections.abc import Sequence
from functools import partial
from math import ceil
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from lsmjax.forward.conditions import Conditions
from lsmjax.forward.draw import Draw, Ranges
from lsmjax.forward.driver import capture, each_event
from lsmjax.forward.library import Barcode
from lsmjax.forward.trace import Translocation, render
from lsmjax.forward.velocity import at_time
from lsmjax.forward.warp import brownian_warp
from lsmjax.molecules.barcode import Design
from lsmjax.signal.preparation.recipe import END_LEVEL, SHORTEST_BOX_S, START_LEVEL, Recipe, box_at, crossing

_BLOCK = 16


class Inputs(NamedTuple):
    traces: np.ndarray
    forward: np.ndarray  # whether the low-bp end led
    fold_position: np.ndarray  # 0 if unfolded
    dwell_s: np.ndarray


def simulate_inputs(
    designs: Sequence[Design], which: np.ndarray, conditions: Conditions, recipe: Recipe, seed: int = 0
) -> Inputs:
    """An input of `designs[i]` for each i in `which`. Much faster than simulating events and preparing them."""
    return Inputs._make(each_event(_with_truth, designs, which, conditions, seed, recipe))


def simulate_input(key: PRNGKeyArray, barcode: Barcode, ranges: Ranges, recipe: Recipe, warp_sd: float = 0.0) -> Array:
    """One event of one barcode, as a network reads it."""
    draw_key, trace_key = jax.random.split(key)
    return observe(*capture([draw_key, *jax.random.split(trace_key)], barcode, ranges), recipe, warp_sd)


def _with_truth(key: PRNGKeyArray, event: Translocation, drawn: Draw, recipe: Recipe) -> tuple[Array, ...]:
    return observe(key, event, drawn, recipe), drawn["forward_share"] > 0, event.passage.fold, event.dwell_s


def observe(key: PRNGKeyArray, event: Translocation, drawn: Draw, recipe: Recipe, warp_sd: float = 0.0) -> Array:
    """One simulated event as `prepare` would hand it to a network."""
    noise_key, warp_key, grid_key = jax.random.split(key, 3)
    jitter = jax.random.uniform(grid_key, (4,))
    if recipe.method == "resample":
        samples = _BLOCK * -(-3 * recipe.samples // (2 * _BLOCK))
        period_s = event.dwell_s / (samples * (0.72 + 0.1 * jitter[0]))
    else:
        # Two samples for each of the window's, a lead before them, and a size that suits the FFT.
        samples = 128 * ceil(2.3 * recipe.samples / 128)
        period_s = jnp.asarray(0.5 / recipe.rate_hz)
    lead = samples // 12
    trace = render(noise_key, event, drawn, samples, lead + jitter[1], period_s)
    dwell_samples = jnp.minimum(event.dwell_s / period_s, samples - lead)
    if warp_sd:
        trace = brownian_warp(warp_key, trace, warp_sd, dwell_samples)
    # An event that overflows a fixed window wraps round into the first samples.
    quiet = slice(0 if recipe.method == "resample" else lead // 4, 3 * lead // 4)
    baseline = jnp.mean(trace[quiet] - _skirts_before(event, drawn, period_s, lead)[quiet])
    trace = (trace - baseline) * drawn["level_error"]

    total = jax.lax.platform_dependent(
        trace, cpu=_running_sum, default=partial(jnp.cumulative_sum, include_initial=True)
    )
    edges = _edges(trace, total, lead + dwell_samples / 2)
    start, end = edges + drawn["edge_error"] * 12**0.5 * (jitter[2:] - 0.5) * dwell_samples
    if recipe.method == "resample":
        points = jnp.arange(recipe.samples)
        centres, width = box_at(jnp, start, end, points, recipe.samples, recipe.fill, SHORTEST_BOX_S / period_s)
        left, right = (at_time(total, (centres + side * width / 2) / samples) for side in (-1, 1))
        return (right - left) / width
    return drawn["depth"] * recipe.decimated(jnp, trace, 2 * recipe.rate_hz, start, end)


def _skirts_before(event: Translocation, drawn: Draw, period_s: Scalar, lead: int) -> Float[Array, " lead"]:
    """What the pore feels of the DNA before it enters. A recording's baseline is taken from further away."""
    reach = drawn["skirt_bp"] * event.samples_per_bp(period_s)
    strands = 1 - drawn["strand_level"] * jnp.expm1(-event.passage.fold * event.length_bp / drawn["skirt_bp"])
    return drawn["strand_skirts"] * drawn["skirt_weight"] / 2 * strands * jnp.exp((jnp.arange(lead) - lead) / reach)


def _running_sum(trace: Float[Array, " sample"]) -> Float[Array, " sample+1"]:
    # Two small products are several times faster than XLA's cumulative sum on a CPU.
    blocks = trace.reshape(-1, _BLOCK)
    within = jnp.matmul(blocks, np.triu(np.ones((_BLOCK, _BLOCK), np.float32)), precision="highest")
    before = jnp.matmul(within[:, -1], np.triu(np.ones((len(blocks),) * 2, np.float32), 1), precision="highest")
    return jnp.concatenate([jnp.zeros(1), (within + before[:, None]).ravel()])


def _edges(trace: Array, total: Array, pivot: Scalar) -> Float[Array, "2"]:
    """`measure._edges` for arrays. On recorded events its loop is ten times as fast as this form in NumPy."""
    index = jnp.arange(len(total))
    start = jnp.argmin(jnp.where(index <= pivot - 2, total - START_LEVEL * index, jnp.inf))
    end = jnp.argmax(jnp.where(index >= pivot + 2, total - END_LEVEL * index, -jnp.inf))
    edges = jnp.stack([start, end])
    before, after = trace[jnp.maximum(edges - 1, 0)], trace[jnp.minimum(edges, len(trace) - 1)]
    return crossing(jnp, edges, before, after, jnp.array([START_LEVEL, END_LEVEL]))
