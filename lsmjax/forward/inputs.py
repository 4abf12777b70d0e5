"""Simulated events straight to a network's input, inside jit. A test holds this to `signal.prepare`."""

from collections.abc import Sequence
from functools import partial
from math import ceil
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from lsmjax.barcode import Design
from lsmjax.cache import keep_compiled_code
from lsmjax.forward.conditions import Conditions
from lsmjax.forward.draw import Draw, Ranges, as_ranges, draw
from lsmjax.forward.library import Barcode, as_barcodes
from lsmjax.forward.trace import Translocation, render, translocate
from lsmjax.forward.velocity import at_time
from lsmjax.forward.warp import brownian_warp
from lsmjax.signal.preparation.recipe import END_LEVEL, SHORTEST_BOX_S, START_LEVEL, Recipe

_BLOCK = 16
_CHUNK = 256


class Inputs(NamedTuple):
    traces: np.ndarray
    forward: np.ndarray  # whether the low-bp end led
    fold_position: np.ndarray  # 0 if unfolded
    dwell_s: np.ndarray


def simulate_inputs(
    designs: Sequence[Design], which: np.ndarray, conditions: Conditions, recipe: Recipe, seed: int = 0
) -> Inputs:
    """An input of `designs[i]` for each i in `which`. Much faster than simulating events and preparing them."""
    keep_compiled_code()
    barcodes, ranges = as_barcodes(designs), as_ranges(conditions)
    padded = np.resize(which, max(-(-len(which) // _CHUNK), 1) * _CHUNK).astype(int).reshape(-1, _CHUNK)
    chunks = [_chunk(seed, number, barcodes.take(rows), ranges, recipe) for number, rows in enumerate(padded)]
    return Inputs(*(np.concatenate(parts)[: len(which)] for parts in zip(*chunks, strict=True)))


def event_keys(seed: int, chunk: int, count: int) -> Array:
    return jax.random.split(jax.random.fold_in(jax.random.key(seed), chunk), count)


@partial(jax.jit, static_argnums=4)
def _chunk(seed: int, chunk: int, barcodes: Barcode, ranges: Ranges, recipe: Recipe) -> tuple[Array, ...]:
    def one(key: PRNGKeyArray, barcode: Barcode) -> tuple[Array, ...]:
        draw_key, event_key, record_key = jax.random.split(key, 3)
        drawn = draw(draw_key, ranges)
        event = translocate(event_key, barcode, drawn)
        return observe(record_key, event, drawn, recipe), drawn["forward_share"] > 0, event.passage.fold, event.dwell_s

    return jax.vmap(one)(event_keys(seed, chunk, _CHUNK), barcodes)


def network_input(key: PRNGKeyArray, barcode: Barcode, drawn: Draw, recipe: Recipe, warp_sd: float = 0.0) -> Array:
    """One simulated event as `prepare` would hand it to a network."""
    event_key, record_key = jax.random.split(key)
    return observe(record_key, translocate(event_key, barcode, drawn), drawn, recipe, warp_sd)


def observe(key: PRNGKeyArray, event: Translocation, drawn: Draw, recipe: Recipe, warp_sd: float = 0.0) -> Array:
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
    trace = (trace - trace[quiet].mean()) * drawn["level_error"]

    total = _running_sum(trace)
    start, end = _edges(trace, total, lead + dwell_samples / 2)
    start, end = jnp.stack([start, end]) + drawn["edge_error"] * 12**0.5 * (jitter[2:] - 0.5) * dwell_samples
    if recipe.method == "resample":
        step = (end - start) / (recipe.fill * recipe.samples)
        centres = (start + end) / 2 + step * (jnp.arange(recipe.samples) - (recipe.samples - 1) / 2)
        width = jnp.maximum(jnp.maximum(step, 1), SHORTEST_BOX_S / period_s)
        return (
            at_time(total, (centres + width / 2) / samples) - at_time(total, (centres - width / 2) / samples)
        ) / width
    gain = recipe.gain(np.fft.rfftfreq(samples, 0.5 / recipe.rate_hz)).astype(np.float32)
    filtered = jnp.fft.irfft(jnp.fft.rfft(trace) * gain, samples)
    centres = start + 2 * jnp.arange(recipe.samples)
    return drawn["depth"] * (centres < end) * at_time(filtered, (centres - 0.5) / (samples - 1))


def _running_sum(trace: Float[Array, " sample"]) -> Float[Array, " sample+1"]:
    # Two small products are several times faster than XLA's cumulative sum on a CPU.
    blocks = trace.reshape(-1, _BLOCK)
    within = jnp.matmul(blocks, np.triu(np.ones((_BLOCK, _BLOCK), np.float32)), precision="highest")
    before = jnp.matmul(within[:, -1], np.triu(np.ones((len(blocks),) * 2, np.float32), 1), precision="highest")
    return jnp.concatenate([jnp.zeros(1), (within + before[:, None]).ravel()])


def _edges(trace: Array, total: Array, pivot: Scalar) -> tuple[Scalar, Scalar]:
    """The likeliest change points on either side of `pivot`, which noise and brief blips barely move."""
    index = jnp.arange(len(total))
    start = jnp.argmin(jnp.where(index <= pivot - 2, total - START_LEVEL * index, jnp.inf))
    end = jnp.argmax(jnp.where(index >= pivot + 2, total - END_LEVEL * index, -jnp.inf))
    return _crossing(trace, start, START_LEVEL), _crossing(trace, end, END_LEVEL)


def _crossing(trace: Array, edge: Array, level: float) -> Scalar:
    before, after = trace[jnp.maximum(edge - 1, 0)], trace[jnp.minimum(edge, len(trace) - 1)]
    return edge - 0.5 + jnp.clip((level - before) / jnp.where(after == before, 1, after - before), 0, 1)
