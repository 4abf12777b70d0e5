"""A frozen encoder as an ONNX graph, in plain operators that every runtime has."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from lsmjax.models.encoder.frozen import Frozen, Weights
from lsmjax.models.encoder.steps import LENGTH_EPSILON, NORM_EPSILON, Layer, Residual, Step

# Old enough for the runtimes that acquisition software ships with.
OPSET, IR_VERSION = 13, 7


def onnx_model(
    layers: Frozen, head: Weights | None, tuned: Frozen | None, metadata: Mapping[str, str]
) -> onnx.ModelProto:
    """`traces` in and `embedding` out. A head, whose classes are each design forward and in reverse, adds two more.

    The head reads the `tuned` copy of the encoder if there is one. `embedding` is always the model's own.
    """
    graph = _Graph()
    embedding = graph.node("Identity", graph.encoder(layers), name="embedding")
    shapes = {embedding: [len(layers.weights["output"].kernel)]}
    if head is not None:
        designs = len(head.kernel) // 2
        logits = graph.dense(head, embedding if tuned is None else graph.encoder(tuned))
        classes = graph.node("Softmax", logits, axis=1)
        oriented = graph.node("Reshape", classes, np.array([-1, designs, 2]), name="oriented_probabilities")
        merged = graph.node("ReduceSum", oriented, np.array([2]), keepdims=0, name="probabilities")
        shapes |= {merged: [designs], oriented: [designs, 2]}
    given, *results = (
        helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", *shape])
        for name, shape in {"traces": [layers.samples], **shapes}.items()
    )
    model = helper.make_model(
        helper.make_graph(graph.nodes, "encoder", [given], results, graph.constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="lsmjax",
    )
    helper.set_model_props(model, dict(metadata))
    onnx.checker.check_model(model, full_check=True)
    return model


class _Graph:
    """Nodes in order. A value is known by its name; activations are (trace, channel, position)."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[TensorProto] = []

    def node(self, operator: str, *inputs: str | float | np.ndarray, name: str = "", **attributes: Any) -> str:
        name = name or f"{operator.lower()}_{len(self.nodes)}"
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        self.nodes.append(helper.make_node(operator, names, [name], name, **attributes))
        return name

    def encoder(self, layers: Frozen) -> str:
        x = self.node("Unsqueeze", self.node("Sub", "traces", layers.centre), np.array([1]))
        return self._run(layers.steps, layers.weights, x)

    def dense(self, weights: Weights, x: str) -> str:
        return self.node("Gemm", x, weights.kernel, weights.bias[:, 0], transB=1)

    def _run(self, steps: list[Step], weights: dict[str, Weights], x: str) -> str:
        node = self.node
        for step in steps:
            match step:
                case Layer("conv"):
                    kernel, bias = weights[step.name]
                    x = node("Conv", x, kernel.transpose(0, 2, 1), strides=[step.stride], pads=step.padding)
                    x = node("Add", x, bias if bias.ndim == 2 else bias[..., 0].T)
                case Layer("dense"):
                    x = self.dense(weights[step.name], x)
                case Layer("norm"):
                    x = node("Sub", x, node("ReduceMean", x, axes=[1]))
                    sd = node("Sqrt", node("Add", node("ReduceMean", node("Mul", x, x), axes=[1]), NORM_EPSILON))
                    scale, bias = weights[step.name]
                    x = node("Add", node("Mul", node("Div", x, sd), scale[:, None]), bias)
                case Residual():
                    total = node("Add", self._run(step.branch, weights, x), self._run(step.shortcut, weights, x))
                    x = self._run(step.then, weights, total)
                case float():
                    squared = node("Add", node("ReduceSum", node("Mul", x, x), np.array([1])), LENGTH_EPSILON)
                    x = node("Mul", x, node("Div", step, node("Sqrt", squared)))
                case "relu":
                    x = node("Relu", x)
                case "gate":
                    gate, value = f"{x}_gate", f"{x}_value"
                    self.nodes.append(helper.make_node("Split", [x], [gate, value], f"{x}_split", axis=1))
                    x = node("Mul", node("Mul", gate, node("Sigmoid", gate)), value)
                case "flatten":
                    x = node("Flatten", node("Transpose", x, perm=[0, 2, 1]))
                case "average":
                    x = node("Flatten", node("GlobalAveragePool", x))
        return x

    def _constant(self, value: float | np.ndarray) -> str:
        array, name = np.asarray(value), f"constant_{len(self.constants)}"
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        self.constants.append(numpy_helper.from_array(array, name))
        return name
