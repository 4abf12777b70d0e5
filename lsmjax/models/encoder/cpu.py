"""A frozen encoder on the CPU's cores, with no JAX to import. A test holds this to the Flax network.

Activations are laid out as (place, trace, channel), with one place once they are pooled.
"""

import numpy as np
from numpy.typing import NDArray

from lsmjax.models.cores import on_all_cores, usable_cores
from lsmjax.models.encoder.frozen import Frozen
from lsmjax.models.encoder.steps import LENGTH_EPSILON, NORM_EPSILON, Layer, Residual, Step

# A smaller chunk spends its time fetching weights, and a larger one's activations leave a core's own cache.
_SMALLEST_CHUNK, _LARGEST_CHUNK = 24, 66


def embed_on_cpu(layers: Frozen, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
    """A unit vector for each row."""
    embeddings = np.empty((len(inputs), layers.products["output"].outputs), np.float32)
    chunk = min(max(-(-len(inputs) // usable_cores()), _SMALLEST_CHUNK), _LARGEST_CHUNK)

    def embed(start: int) -> None:
        x = np.subtract(inputs[start : start + chunk].T[..., None], layers.centre, order="C")
        with np.errstate(invalid="ignore", over="ignore"):  # a row of NaN stays NaN
            embeddings[start : start + chunk] = _run(layers.steps, layers, x)[0]

    on_all_cores(embed, range(0, len(inputs), chunk))
    return embeddings


def _run(steps: list[Step], layers: Frozen, x: np.ndarray) -> np.ndarray:
    floored = False  # by the product before, in the same pass
    for number, step in enumerate(steps):
        match step:
            case Layer("norm"):
                x = x - x.mean(axis=-1, keepdims=True)
                x /= np.sqrt(np.vecdot(x, x) / x.shape[-1] + NORM_EPSILON)[..., None]
                x *= layers.weights[step.name].kernel
                x += layers.weights[step.name].bias[:, 0]
            case Layer():
                floored = steps[number + 1 : number + 2] == ["relu"]
                x = layers.products[step.name](x, relu=floored)
            case Residual():
                total = _run(step.branch, layers, x)
                total += _run(step.shortcut, layers, x)
                x = _run(step.then, layers, total)
            case float():
                x = x * (step / np.sqrt(np.vecdot(x, x) + LENGTH_EPSILON))[..., None]
            case "relu" if floored:
                floored = False
            case "relu":
                np.maximum(x, np.zeros(x.shape[1:], np.float32), out=x)
            case "gate":
                gate, value = x[..., : x.shape[-1] // 2], x[..., x.shape[-1] // 2 :]
                x = gate * value / (1 + np.exp(-gate))
            case "flatten":
                x = x.swapaxes(0, 1).reshape(1, x.shape[1], -1)
            case "average":
                x = x.mean(axis=0, keepdims=True)
    return x
