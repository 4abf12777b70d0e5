"""A frozen encoder as an ONNX graph, in plain operators that every runtime has."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from lsmjax.models.encoder.frozen import LENGTH_EPSILON, NORM_EPSILON, Conv, Dense, Frozen, Norm

# Old enough for the runtimes that acquisition software ships with.
OPSET, IR_VERSION = 13, 7


def onnx_model(
    layers: Frozen, head: Dense | None, tuned: Frozen | None, metadata: Mapping[str, str]
) -> onnx.ModelProto:
    """`traces` in and `embedding` out. A head, whose classes are each design forward and in reverse, adds two more.

    The head reads the `tuned` copy of the encoder if there is one. `embedding` is always the model's own.
    """
    graph = _Graph()
    embedding = graph.node("Identity", _encoder(graph, layers), name="embedding")
    shapes = {embedding: [len(layers.output.kernel)]}
    if head is not None:
        designs = len(head.kernel) // 2
        logits = graph.dense(head, embedding if tuned is None else _encoder(graph, tuned))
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


def _encoder(graph: "_Graph", layers: Frozen) -> str:
    node, conv, dense = graph.node, graph.conv, graph.dense
    x = node("Unsqueeze", node("Sub", "traces", layers.centre), np.array([1]))
    x = node("Relu", conv(layers.stem, x))
    for block in layers.blocks:
        branch = conv(block.first, x if block.norm is None else graph.norm(block.norm, x))
        branch = conv(block.second, node("Relu", branch))
        x = node("Relu", node("Add", branch, x if block.shortcut is None else conv(block.shortcut, x)))
    x = node("GlobalAveragePool", x) if layers.average else node("Transpose", x, perm=[0, 2, 1])
    x = dense(layers.hidden, node("Flatten", x))
    for widen, narrow in layers.gated:
        scaled = graph.with_length(x, len(narrow.kernel) ** 0.5)
        halves = zip(np.split(widen.kernel, 2), np.split(widen.bias, 2), strict=True)
        gate, value = (dense(Dense(*half), scaled) for half in halves)
        x = node("Add", x, dense(narrow, node("Mul", node("Mul", gate, node("Sigmoid", gate)), value)))
    return graph.with_length(dense(layers.output, x if layers.gated else node("Relu", x)), 1.0)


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

    def conv(self, layer: Conv, x: str) -> str:
        kernel = layer.kernel.transpose(0, 2, 1)
        attributes: dict[str, Any] = {"strides": [layer.stride], "pads": layer.padding}
        if layer.bias.ndim == 2:
            return self.node("Conv", x, kernel, layer.bias[:, 0], **attributes)
        return self.node("Add", self.node("Conv", x, kernel, **attributes), layer.bias[..., 0].T)

    def dense(self, layer: Dense, x: str) -> str:
        return self.node("Gemm", x, layer.kernel, layer.bias[:, 0], transB=1)

    def norm(self, layer: Norm, x: str) -> str:
        x = self.node("Sub", x, self.node("ReduceMean", x, axes=[1]))
        variance = self.node("ReduceMean", self.node("Mul", x, x), axes=[1])
        x = self.node("Div", x, self.node("Sqrt", self.node("Add", variance, NORM_EPSILON)))
        return self.node("Add", self.node("Mul", x, layer.scale[:, None]), layer.bias[:, None])

    def with_length(self, x: str, length: float) -> str:
        squared = self.node("Add", self.node("ReduceSum", self.node("Mul", x, x), np.array([1])), LENGTH_EPSILON)
        return self.node("Mul", x, self.node("Div", length, self.node("Sqrt", squared)))

    def _constant(self, value: float | np.ndarray) -> str:
        array, name = np.asarray(value), f"constant_{len(self.constants)}"
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        self.constants.append(numpy_helper.from_array(array, name))
        return name
