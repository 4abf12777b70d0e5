"""A classifier for one set of designs, fitted on simulated traces of them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from numpy.typing import NDArray

from lsmjax.analysis.orientation import mirror
from lsmjax.barcode import Design
from lsmjax.forward.conditions import Conditions
from lsmjax.forward.inputs import simulate_inputs
from lsmjax.forward.library import as_barcodes
from lsmjax.models.state import as_arrays
from lsmjax.models.trained import Model, compiled

Progress = Callable[[str, int, int], None]

_TEMPERATURE = 0.06
_BATCH = 256
_HELD_OUT = 2048
_HEAD_STEPS = 400
_TUNE_STEPS = 300
_TUNE_RATE = 6e-4


@dataclass(frozen=True, eq=False)
class Head:
    """logits = embedding @ weights + bias. Class 2d is design d entering forward, and 2d + 1 in reverse."""

    weights: NDArray[np.float32]
    bias: NDArray[np.float32]
    tuned: dict[
        str, np.ndarray
    ]  # the parameters of a tuned copy of the encoder; empty if the head reads the model's own

    def probabilities(self, embeddings: NDArray[np.float32]) -> NDArray[np.float32]:
        logits = embeddings @ self.weights + self.bias
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def encoder(self, model: Model) -> Model:
        """The encoder whose embeddings this head reads."""
        return Model(replace(model.stored, arrays=self.tuned)) if self.tuned else model


def fit_head(
    model: Model, designs: Sequence[Design], kinds: Sequence[Conditions], tune: bool, seed: int, progress: Progress
) -> Head:
    """Fit the head and, to `tune`, a copy of the encoder with it. Then calibrate it on other traces."""
    rng = np.random.default_rng(seed)

    def examples(count: int) -> tuple[np.ndarray, np.ndarray]:
        which = rng.permutation(np.arange(count) % len(designs))
        parts = [
            simulate_inputs(designs, rows, kind, model.recipe, int(rng.integers(2**31)))
            for rows, kind in zip(np.array_split(which, len(kinds)), kinds, strict=True)
        ]
        order = rng.permutation(count)
        classes = 2 * which + ~np.concatenate([part.forward for part in parts])
        return np.concatenate([part.traces for part in parts])[order], classes[order]

    progress("Learning the designs", 0, 1)
    traces, classes = examples(int(np.clip(400 * len(designs), 6144, 40_960)))
    embeddings = model.embed_inputs(traces)
    layer = _prototypes(model, designs, embeddings, classes).T, np.zeros(2 * len(designs), np.float32)
    rows = rng.integers(len(classes), size=(_HEAD_STEPS, _BATCH))
    layer = _descend(_logits, layer, ((embeddings[row], classes[row]) for row in rows), _HEAD_STEPS, 4e-3)
    tuned: dict[str, np.ndarray] = {}
    if tune:
        graph, state = nnx.split(model.network)

        def fresh() -> Iterable[tuple[np.ndarray, np.ndarray]]:
            for step in range(0, _TUNE_STEPS, 10):
                progress("Tuning on the designs", step, _TUNE_STEPS)
                yield from zip(*(np.split(array, 10) for array in examples(10 * _BATCH)), strict=True)
            progress("Tuning on the designs", _TUNE_STEPS, _TUNE_STEPS)

        def logits(both: Any, traces: jax.Array) -> jax.Array:
            return _logits(both[1], nnx.merge(graph, both[0])(traces))

        state, layer = _descend(logits, (state, layer), fresh(), _TUNE_STEPS, _TUNE_RATE)
        tuned = as_arrays(nnx.merge(graph, state))
    head = Head(np.asarray(layer[0]) / _TEMPERATURE, np.asarray(layer[1]) / _TEMPERATURE, tuned)
    traces, classes = examples(_HELD_OUT)
    progress("Learning the designs", 1, 1)
    return _calibrated(head, head.encoder(model).embed_inputs(traces), classes // 2)


def _prototypes(model: Model, designs: Sequence[Design], embeddings: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Where each class lies: by the barcode tower, or else the centroid of its traces."""
    if model.config.tower_hidden:
        forward = np.asarray(compiled(model.network.tower)(as_barcodes(designs)))
        return np.stack([forward, mirror(model, forward)], axis=1).reshape(2 * len(designs), -1)
    sums = np.zeros((2 * len(designs), embeddings.shape[1]), np.float32)
    np.add.at(sums, classes, embeddings)
    return sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-6)


def _logits(layer: Any, embeddings: jax.Array) -> jax.Array:
    return (embeddings @ layer[0] + layer[1]) / _TEMPERATURE


def _descend(
    logits: Callable[[Any, jax.Array], jax.Array], parameters: Any, batches: Iterable[Any], steps: int, rate: float
) -> Any:
    optimiser = optax.adam(optax.linear_onecycle_schedule(steps, rate, 0.1, 0.95), b2=0.98)
    leaves, structure = jax.tree.flatten(parameters)

    @partial(jax.jit, donate_argnums=(0, 1))
    def step(leaves: Any, moments: Any, inputs: jax.Array, classes: jax.Array) -> tuple[Any, Any]:
        def loss(leaves: Any) -> jax.Array:
            scores = logits(structure.unflatten(leaves), inputs)
            return optax.softmax_cross_entropy_with_integer_labels(scores, classes).mean()

        changes, moments = optimiser.update(jax.grad(loss)(leaves), moments)
        return optax.apply_updates(leaves, changes), moments

    leaves = [jnp.array(leaf) for leaf in leaves]
    moments = jax.jit(optimiser.init)(leaves)
    for inputs, classes in batches:
        leaves, moments = step(leaves, moments, inputs, classes)
    return structure.unflatten(leaves)


def _calibrated(head: Head, embeddings: np.ndarray, which: np.ndarray) -> Head:
    """The head at the temperature that best predicts the design of traces that it was not fitted on."""

    def surprise(candidate: Head) -> float:
        by_design = candidate.probabilities(embeddings).reshape(len(which), -1, 2).sum(axis=2)
        return float(-np.log(by_design[np.arange(len(which)), which] + 1e-6).mean())

    scales = np.geomspace(0.5, 1.5, 12).astype(np.float32)
    return min((replace(head, weights=scale * head.weights, bias=scale * head.bias) for scale in scales), key=surprise)
