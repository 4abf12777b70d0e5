"""A classifier for one set of designs, fitted on simulated traces of them: for --tune, and for ONNX files."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from numpy.typing import NDArray

from lsmjax.analysis.latent.orientation import mirror
from lsmjax.analysis.run_conditions import broadened
from lsmjax.errors import InputError
from lsmjax.forward.conditions import ANY_NANOPIPETTE, ANY_SIN, Conditions
from lsmjax.forward.inputs import simulate_inputs
from lsmjax.forward.library import as_barcodes
from lsmjax.models.encoder.trained import Model
from lsmjax.models.state import as_arrays
from lsmjax.molecules.barcode import Design
from lsmjax.process.cache import backend, cache_entry, cached_arrays
from lsmjax.process.progress import Progress

Batch = tuple[np.ndarray, np.ndarray]
Round = tuple[np.ndarray, np.ndarray, np.ndarray]  # inputs, their classes, and the rows that each step takes
Layer = tuple[np.ndarray, np.ndarray]  # weights and bias, before the temperature
Parameters = TypeVar("Parameters")
Descent = tuple[list[jax.Array], optax.OptState]

_TEMPERATURE = 0.06
_BATCH = 128
_HELD_OUT = 2048
_HEAD_STEPS = 400
_TUNE_STEPS = 960
_STEPS_A_ROUND = 24
_TUNE_RATE = 1.5e-3


@dataclass(frozen=True, eq=False)
class Head:
    """logits = embedding @ weights + bias. Class 2d is design d entering forward, and 2d + 1 in reverse."""

    weights: NDArray[np.float32]
    bias: NDArray[np.float32]
    tuned: dict[str, np.ndarray]  # the parameters of a copy of the encoder; empty if the head reads the model's own

    def probabilities(self, embeddings: NDArray[np.float32]) -> NDArray[np.float32]:
        logits = embeddings @ self.weights + self.bias
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    def encoder(self, model: Model) -> Model:
        """The encoder whose embeddings this head reads."""
        return _tuned_encoder(self, model) if self.tuned else model


@lru_cache(maxsize=2)
def _tuned_encoder(head: Head, model: Model) -> Model:
    return Model(replace(model.stored, arrays=head.tuned))


def head_for(
    model: Model, designs: Sequence[Design], runs: Sequence[Conditions], tune: bool, seed: int, progress: Progress
) -> Head:
    """A head for pores like these, or for any pore if none is given. It is kept for the next time."""
    if sited := [design.name for design in designs if design.sites]:
        raise InputError(
            f"Design {sited[0]!r} has sites, which only the lattice reads: neither --tune nor an ONNX file can. Leave "
            "that out, or list each word as a design of its own."
        )
    kinds = sorted({broadened(run) for run in runs}, key=repr) or [ANY_SIN, ANY_NANOPIPETTE]
    molecules = [(design.length_bp, design.labels) for design in designs]
    folder = cache_entry("heads", __name__, (model.stored.card, molecules, kinds, tune, seed, backend()))

    def fitted() -> dict[str, np.ndarray]:
        head = fit_head(model, designs, kinds, tune, seed, progress)
        return {"head_weights": head.weights, "head_bias": head.bias, **head.tuned}

    arrays = cached_arrays(folder, fitted)
    return Head(arrays.pop("head_weights"), arrays.pop("head_bias"), arrays)


def fit_head(
    model: Model, designs: Sequence[Design], kinds: Sequence[Conditions], tune: bool, seed: int, progress: Progress
) -> Head:
    """Fit the head and, to `tune`, a copy of the encoder with it. Then calibrate it on other traces."""
    examples = partial(_examples, model, designs, kinds, seed)
    progress("Learning the designs", 0, 0)
    traces, classes = examples(0, int(np.clip(400 * len(designs), 6144, 40_960)))
    embeddings = model.embed_inputs(traces)
    layer = _prototypes(model, designs, embeddings, classes).T, np.zeros(2 * len(designs), np.float32)
    rows = np.random.default_rng(seed).integers(len(classes), size=(_HEAD_STEPS, 2 * _BATCH))
    layer = _descend(_logits, layer, [(embeddings, classes, rows)], _HEAD_STEPS, 4e-3)
    head = _tuned(model, layer, examples, progress) if tune else _head(layer, {})
    traces, classes = examples(1, _HELD_OUT)
    return _calibrated(head, head.encoder(model).embed_inputs(traces), classes // 2)


def _examples(
    model: Model, designs: Sequence[Design], kinds: Sequence[Conditions], seed: int, stream: int, count: int
) -> Batch:
    """Network inputs of all designs on all kinds of pore, shuffled, and their classes."""
    rng = np.random.default_rng([seed, stream])
    which = rng.permutation(np.arange(count) % len(designs))
    parts = [
        simulate_inputs(designs, rows, kind, model.recipe, int(rng.integers(2**31)))
        for rows, kind in zip(np.array_split(which, len(kinds)), kinds, strict=True)
    ]
    order = rng.permutation(count)
    classes = 2 * which + ~np.concatenate([part.forward for part in parts])
    return np.concatenate([part.traces for part in parts])[order], classes[order]


def _tuned(model: Model, layer: Layer, examples: Callable[[int, int], Batch], progress: Progress) -> Head:
    """The head after training it and a copy of the encoder together, on traces that are each seen once."""
    graph, state = nnx.split(model.network)
    rounds = _TUNE_STEPS // _STEPS_A_ROUND

    def batches() -> Iterator[Round]:
        # The next round is simulated on another core while this one is learned.
        with ThreadPoolExecutor(1) as pool:
            coming = pool.submit(examples, 2, _STEPS_A_ROUND * _BATCH)
            for done in range(rounds):
                progress("Tuning on the designs", done, rounds)
                ready = coming.result()
                if done + 1 < rounds:
                    coming = pool.submit(examples, 3 + done, _STEPS_A_ROUND * _BATCH)
                yield *ready, np.arange(_STEPS_A_ROUND * _BATCH).reshape(_STEPS_A_ROUND, _BATCH)

    def logits(both: tuple[nnx.State, Layer], traces: jax.Array) -> jax.Array:
        return _logits(both[1], nnx.merge(graph, both[0])(traces))

    state, layer = _descend(logits, (state, layer), batches(), _TUNE_STEPS, _TUNE_RATE)
    return _head(layer, as_arrays(nnx.merge(graph, state)))


def _head(layer: Layer, tuned: dict[str, np.ndarray]) -> Head:
    return Head(np.asarray(layer[0]) / _TEMPERATURE, np.asarray(layer[1]) / _TEMPERATURE, tuned)


def _by_design(head: Head, embeddings: np.ndarray) -> np.ndarray:
    return head.probabilities(embeddings).reshape(len(embeddings), -1, 2).sum(axis=2)


def _prototypes(model: Model, designs: Sequence[Design], embeddings: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Where each class lies: by the barcode tower, or else the centroid of its traces."""
    if model.config.tower_hidden:
        forward = model.prototypes(as_barcodes(designs))
        return np.stack([forward, mirror(model, forward)], axis=1).reshape(2 * len(designs), -1)
    sums = np.zeros((2 * len(designs), embeddings.shape[1]), np.float32)
    np.add.at(sums, classes, embeddings)
    return sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-6)


def _logits(layer: Layer, embeddings: jax.Array) -> jax.Array:
    return (embeddings @ layer[0] + layer[1]) / _TEMPERATURE


def _descend(
    logits: Callable[[Parameters, jax.Array], jax.Array],
    parameters: Parameters,
    rounds: Iterable[Round],
    steps: int,
    rate: float,
) -> Parameters:
    optimiser = optax.adam(optax.linear_onecycle_schedule(steps, rate, 0.1, 0.95), b2=0.98)
    leaves, structure = jax.tree.flatten(parameters)

    def loss(leaves: list[jax.Array], inputs: jax.Array, classes: jax.Array) -> jax.Array:
        scores = logits(jax.tree.unflatten(structure, leaves), inputs)
        return optax.softmax_cross_entropy_with_integer_labels(scores, classes).mean()

    # A whole round is one dispatch, so that a step never waits for the host.
    @partial(jax.jit, donate_argnums=0)
    def advance(state: Descent, inputs: jax.Array, classes: jax.Array, rows: jax.Array) -> Descent:
        def step(state: Descent, row: jax.Array) -> tuple[Descent, None]:
            changes, moments = optimiser.update(jax.grad(loss)(state[0], inputs[row], classes[row]), state[1])
            return (optax.apply_updates(state[0], changes), moments), None

        with jax.default_matmul_precision("highest"):  # as when the head is used
            return jax.lax.scan(step, state, rows)[0]

    leaves = [jnp.array(leaf) for leaf in leaves]
    moments = jax.jit(optimiser.init)(leaves)
    for examples in rounds:
        leaves, moments = advance((leaves, moments), *examples)
    return jax.tree.unflatten(structure, leaves)


def _calibrated(head: Head, embeddings: np.ndarray, which: np.ndarray) -> Head:
    """The head at the temperature that best predicts the design of traces that it was not fitted on."""

    def surprise(candidate: Head) -> float:
        return float(-np.log(_by_design(candidate, embeddings)[np.arange(len(which)), which] + 1e-6).mean())

    scales = np.geomspace(0.5, 1.5, 12).astype(np.float32)
    return min((replace(head, weights=scale * head.weights, bias=scale * head.bias) for scale in scales), key=surprise)
