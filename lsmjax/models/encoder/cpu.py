"""A frozen encoder on the CPU's cores, with nothing to compile and no JAX to import.

Activations are laid out as (position, channel, trace). A convolution's window is then a matrix that already lies in
memory, so a layer is a row of BLAS products with no patches copied. A test holds this to the Flax network.
"""

import numpy as np
from numpy.typing import NDArray

from lsmjax.models.cores import on_all_cores, usable_cores
from lsmjax.models.encoder.frozen import Frozen, Weights
from lsmjax.models.encoder.steps import LENGTH_EPSILON, NORM_EPSILON, Layer, Residual, Step

# A chunk's activations should stay in a core's own cache.
_LARGEST_CHUNK = 128
# BLAS rounds a ragged edge differently, and an event's answer should not depend on its neighbours.
_LANES = 16


def embed_on_cpu(layers: Frozen, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
    """A unit vector for each row."""
    embeddings = np.empty((len(inputs), len(layers.weights["output"].kernel)), np.float32)
    chunk = min(max(_padded(-(-len(inputs) // usable_cores())), 2 * _LANES), _LARGEST_CHUNK)

    def embed(start: int) -> None:
        with np.errstate(invalid="ignore", over="ignore"):  # a row of NaN stays NaN
            embeddings[start : start + chunk] = _encode(layers, inputs[start : start + chunk])

    on_all_cores(embed, range(0, len(inputs), chunk))
    return embeddings


def _padded(traces: int) -> int:
    return _LANES * -(-traces // _LANES)


def _encode(layers: Frozen, traces: np.ndarray) -> np.ndarray:
    x = np.zeros((layers.samples, 1, _padded(len(traces))), np.float32)
    np.subtract(traces.T, layers.centre, out=x[:, 0, : len(traces)])
    return _run(layers.steps, layers.weights, x).T[: len(traces)]


def _run(steps: list[Step], weights: dict[str, Weights], x: np.ndarray) -> np.ndarray:
    for step in steps:
        match step:
            case Layer("conv"):
                x = _conv(step, *weights[step.name], x)
            case Layer("dense"):
                x = weights[step.name].kernel @ x
                x += weights[step.name].bias
            case Layer("norm"):
                x = x - x.mean(axis=1, keepdims=True)
                x /= np.sqrt(np.einsum("pct,pct->pt", x, x) / x.shape[1] + NORM_EPSILON)[:, None]
                x *= weights[step.name].kernel[:, None]
                x += weights[step.name].bias
            case Residual():
                total = _run(step.branch, weights, x)
                total += _run(step.shortcut, weights, x)
                x = _run(step.then, weights, total)
            case float():
                x = x * (step / np.sqrt(np.einsum("ct,ct->t", x, x) + LENGTH_EPSILON))
            case "relu":
                np.maximum(x, np.zeros(x.shape[-2:], np.float32), out=x)
            case "gate":
                gate, value = x.reshape(2, -1, x.shape[-1])
                x = gate * value / (1 + np.exp(-gate))
            case "flatten" | "average":
                x = x.reshape(-1, x.shape[-1]) if step == "flatten" else x.mean(axis=0)
    return x


def _conv(layer: Layer, kernel: np.ndarray, bias: np.ndarray, x: np.ndarray) -> np.ndarray:
    (outputs, taps, inputs), (length, _, traces), stride = kernel.shape, x.shape, layer.stride
    kernel, rows = kernel.reshape(outputs, -1), x.reshape(-1, traces)
    y = np.empty((-(-length // stride), outputs, traces), np.float32)
    # Windows that hang over an end use only the taps that are inside, so nothing is padded.
    before = layer.padding[0]
    first = min(-(-before // stride), len(y))
    last = max((length + before - taps) // stride + 1, first)
    if last > first:
        offset, strides = (first * stride - before) * x.strides[0], (stride * x.strides[0], *rows.strides)
        windows = np.ndarray((last - first, taps * inputs, traces), np.float32, rows, offset, strides)
        np.matmul(kernel, windows, out=y[first:last])
    for position in (*range(first), *range(last, len(y))):
        start = (position * stride - before) * inputs
        low, high = max(start, 0), min(start + taps * inputs, len(rows))
        np.matmul(kernel[:, low - start : high - start], rows[low:high], out=y[position])
    y += bias if bias.ndim > 2 else bias.repeat(traces, axis=1)  # long rows add faster
    return y
