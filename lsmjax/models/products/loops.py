"""The innermost loops, written for LLVM, since Numba cannot keep a block of sums in registers.

BLAS rearranges both matrices at every call. With the kernel arranged once, products of the networks' sizes take 0.7
to 1 of its time. Every sum is made in one order, so a trace's answer does not depend on its neighbours.
These can be called only from a compiled loop, and check no sizes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# A block is this many traces by this many outputs: twelve of AVX2's sixteen registers.
ROWS, LANES = 6, 16

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_index = cgutils.intp_t


def _multiply(_: Any, x: Any, kernel: Any, bias: Any, y: Any, floor: Any) -> tuple[Any, Any]:
    """y = max(bias + the sum over taps of x @ kernel, floor).

    x is (tap, trace, input), kernel (tap, panel, input, lane), bias (output,) and y (trace, output), where an output
    is a lane of a panel.
    """

    def write(code: _Code, x: Any, kernel: Any, bias: Any, y: Any, floor: ir.Value) -> None:
        builder, (taps, traces, inputs) = code.builder, code.shape(x)
        with code.loop(code.shape(kernel)[1]) as (panel, _), code.loop(traces, ROWS) as (top, _):
            rows = [builder.add(top, _index(row)) for row in range(ROWS)]
            # A ragged last block repeats its first row.
            rows = [builder.select(builder.icmp_signed("<", row, traces), row, top) for row in rows]
            output = builder.mul(panel, _index(LANES))
            sums = [cgutils.alloca_once_value(builder, code.load(bias, output)) for _ in rows]
            with code.loop(taps) as (tap, _), code.loop(inputs) as (channel, _):
                weights = code.load(kernel, tap, panel, channel, _index(0))
                for row, total in zip(rows, sums, strict=True):
                    value = code.in_every_lane(builder.load(code.at(x, tap, row, channel)))
                    builder.store(code.add_product(builder.load(total), value, weights), total)
            for row, total in zip(rows, sums, strict=True):
                code.store(builder.load(total), floor, y, row, output)

    return _typed(write, _floats(3), _floats(4), _floats(1), _floats(2), types.float32)


multiply: Any = intrinsic(_multiply)  # callers leave out its first argument


def mixing(weights: np.ndarray) -> Any:
    """`mix(x, first, y, floor)`, which makes y[i] = max(the sum over j of weights[i, j] × x[first + j], floor).

    x is zero beyond its ends. Both are (place, trace, channel), with channels in whole panels.
    """

    def write(code: _Code, x: Any, first: ir.Value, y: Any, floor: ir.Value) -> None:
        builder, (length, traces, channels) = code.builder, code.shape(x)
        with code.loop(builder.mul(traces, channels), LANES) as (offset, _):
            parts = []
            for place in (builder.add(first, _index(step)) for step in range(weights.shape[1])):
                inside = builder.icmp_unsigned("<", place, length)
                part = code.load(x, builder.select(inside, place, _index(0)), _index(0), offset)
                parts.append(builder.select(inside, part, _VECTOR(None)))
            for place, row in enumerate(weights):
                total = _VECTOR([-0.0] * LANES)  # adding to this zero costs nothing
                for step in np.flatnonzero(row):
                    total = code.add_product(total, parts[step], _VECTOR([float(row[step])] * LANES))
                code.store(total, floor, y, _index(place), _index(0), offset)

    return intrinsic(lambda _, x, first, y, floor: _typed(write, _floats(3), types.intp, _floats(3), types.float32))


class _Code:
    """LLVM's instructions on float32 arrays in C's order, a panel's lanes at a time."""

    def __init__(self, context: Any, builder: ir.IRBuilder):
        self.context, self.builder = context, builder

    def shape(self, array: Any) -> list[ir.Value]:
        return cgutils.unpack_tuple(self.builder, array.shape)

    def loop(self, stop: ir.Value, step: int = 1) -> Any:
        return cgutils.for_range_slice(self.builder, _index(0), stop, _index(step))

    def at(self, array: Any, *index: ir.Value) -> ir.Value:
        return cgutils.get_item_pointer2(self.context, self.builder, array.data, self.shape(array), None, "C", index)

    def load(self, array: Any, *index: ir.Value) -> ir.Value:
        return self.builder.load(self.builder.bitcast(self.at(array, *index), _VECTOR.as_pointer()), align=4)

    def store(self, value: ir.Value, floor: ir.Value, array: Any, *index: ir.Value) -> None:
        floor = self.in_every_lane(floor)
        value = self.builder.select(self.builder.fcmp_ordered("<", value, floor), floor, value)  # NaN stays NaN
        self.builder.store(value, self.builder.bitcast(self.at(array, *index), _VECTOR.as_pointer()), align=4)

    def in_every_lane(self, value: ir.Value) -> ir.Value:
        first = self.builder.insert_element(_VECTOR(None), value, cgutils.int32_t(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))

    def add_product(self, total: ir.Value, left: ir.Value, right: ir.Value) -> ir.Value:
        return self.builder.fadd(total, self.builder.fmul(left, right, flags=["contract"]), flags=["contract"])


def _floats(axes: int) -> types.Array:
    return types.Array(types.float32, axes, "C")


def _typed(write: Callable[..., None], *kinds: types.Type) -> tuple[Any, Any]:
    """What Numba asks of an intrinsic: its signature, and a function that writes its instructions."""

    def build(context: Any, builder: ir.IRBuilder, _: Any, values: list[ir.Value]) -> None:
        arguments = [
            context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(kinds, values, strict=True)
        ]
        write(_Code(context, builder), *arguments)

    return types.void(*kinds), build
