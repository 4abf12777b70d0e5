"""The Flax encoder as an ONNX graph, in plain operators that every runtime has."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from lsmjax.models.encoder.network import Encoder

# Old enough for the runtimes that acquisition software ships with.
OPSET, IR_VERSION = 13, 7


def onnx_model(
    encoder: Encoder, head: tuple[np.ndarray, np.ndarray] | None, tuned: Encoder | None, metadata: Mapping[str, str]
) -> onnx.ModelProto:
    """`traces` in and `embedding` out. A head adds two more outputs.

    A head is a kernel and a bias, whose classes are each design forward and in reverse. It reads the `tuned` copy of
    the encoder if there is one. `embedding` is always the model's own.
    """
    graph = _Graph()
    embedding = graph.node("Identity", graph.encoder(encoder), name="embedding")
    shapes = {embedding: [encoder.config.embedding]}
    if head is not None:
        designs = len(head[1]) // 2
        logits = graph.node("Gemm", embedding if tuned is None else graph.encoder(tuned), *head)
        classes = graph.node("Softmax", logits, axis=1)
        oriented = graph.node("Reshape", classes, np.array([-1, designs, 2]), name="oriented_probabilities")
        merged = graph.node("ReduceSum", oriented, np.array([2]), keepdims=0, name="probabilities")
        shapes |= {merged: [designs], oriented: [designs, 2]}
    given, *results = (
        helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", *shape])
        for name, shape in {"traces": [encoder.samples], **shapes}.items()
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

    def encoder(self, network: Encoder) -> str:
        node, config = self.node, network.config
        x = node("Unsqueeze", node("Sub", "traces", config.centre), np.array([1]))
        if config.position_channel:
            position = node("Expand", np.linspace(-1, 1, network.samples), node("Shape", x))
            x = node("Concat", x, position, axis=1)
        x = node("Relu", self._conv(network.stem, x, network.samples))
        length = -(-network.samples // config.stem_stride)
        for block in network.blocks:
            shortcut = self._conv(block.shortcut, x, length) if block.shortcut else x
            x = node("Relu", self._conv(block.first, self._norm(block.norm, x) if block.norm else x, length))
            length = -(-length // (2 if block.shortcut else 1))
            x = node("Relu", node("Add", self._conv(block.second, x, length), shortcut))
        x = node("Transpose", x, perm=[0, 2, 1]) if config.pooling == "flatten" else node("GlobalAveragePool", x)
        x = self._linear(network.hidden, node("Flatten", x))
        for gated in network.gated:
            wide = self._linear(gated.widen, node("Mul", self._unit_length(x), config.hidden**0.5))
            gate, value = f"{wide}_gate", f"{wide}_value"
            self.nodes.append(helper.make_node("Split", [wide], [gate, value], f"{wide}_split", axis=1))
            product = node("Mul", node("Mul", gate, node("Sigmoid", gate)), value)
            x = node("Add", x, self._linear(gated.narrow, product))
        return self._unit_length(self._linear(network.output, x if network.gated else node("Relu", x)))

    def _conv(self, layer: Any, x: str, length: int) -> str:
        kernel, stride = np.asarray(layer.kernel[...]).T, layer.strides
        padding = max((-(-length // stride) - 1) * stride + kernel.shape[-1] - length, 0)
        return self.node("Conv", x, kernel, layer.bias[...], strides=[stride], pads=[padding // 2, -(-padding // 2)])

    def _linear(self, layer: Any, x: str) -> str:
        return self.node("Gemm", x, layer.kernel[...], layer.bias[...])

    def _norm(self, layer: Any, x: str) -> str:
        node = self.node
        x = node("Sub", x, node("ReduceMean", x, axes=[1]))
        sd = node("Sqrt", node("Add", node("ReduceMean", node("Mul", x, x), axes=[1]), layer.epsilon))
        return node("Add", node("Mul", node("Div", x, sd), layer.scale[:, None]), layer.bias[:, None])

    def _unit_length(self, x: str) -> str:
        squared = self.node("ReduceSum", self.node("Mul", x, x), np.array([1]))
        return self.node("Div", x, self.node("Sqrt", self.node("Add", squared, 1e-12)))

    def _constant(self, value: float | np.ndarray) -> str:
        array, name = np.asarray(value), f"constant_{len(self.constants)}"
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        self.constants.append(numpy_helper.from_array(array, name))
        return name
