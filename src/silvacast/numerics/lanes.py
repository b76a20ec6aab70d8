"""A number type for numba that holds one value of each of eight problems.

Arithmetic on it is a vector instruction, so the recursions read as scalar code and run eight
filters or trees at once. LLVM splits the vector where the processor's registers are narrower.
numba does not vectorise such recursions by itself; docs/speed.md says what this gains.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from silvacast.core.arrays import FloatArray

WIDTH = 8
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
Lanes: TypeAlias = Any
"""One such value, or an array of them. They exist only in compiled code."""


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


register_model(LanesType)(LanesModel)
LANES = LanesType()


def zeros(*shape: int) -> FloatArray:
    """Zeros of (*shape, lane), aligned so that no vector straddles two cache lines."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + WIDTH)
    start = -memory.ctypes.data % (8 * WIDTH) // 8
    return memory[start : start + size].reshape(*shape, WIDTH)


def instruction(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """The signature and code generator that numba's `intrinsic` needs, from an LLVM emitter."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *values)

    return result(*arguments), generate


def _splat(builder: Any, value: Any) -> Any:
    vector = ir.Constant(VECTOR, ir.Undefined)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _if_above(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _any_nonzero(builder: Any, value: Any) -> Any:
    flags = builder.fcmp_unordered("!=", value, ir.Constant(VECTOR, None))
    return builder.icmp_unsigned("!=", builder.bitcast(flags, bits := ir.IntType(WIDTH)), bits(0))


def _view(_: Any, array: Any) -> Any:
    result = types.Array(LANES, array.ndim - 1, "C", aligned=False)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        target = context.make_array(result)(context, builder)
        context.populate_array(
            target,
            data=builder.bitcast(source.data, target.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=8 * WIDTH,
            meminfo=None,
        )
        return target._getvalue()

    return result(array), generate


def _define(operators: tuple[Any, ...], name: str) -> None:
    """Makes Python's `operators` on lanes compile to the LLVM instruction of that `name`."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, name)(a, b, flags=("contract",))

    apply = intrinsic(lambda _, a, b: instruction(LANES, (LANES, LANES), emit))
    for operation in operators:
        overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == LANES else None)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")

splat: Callable[[float], Lanes] = intrinsic(
    lambda _, value: instruction(LANES, (types.float64,), _splat)
)
"""The same number in every lane."""

if_above: Callable[[Lanes, Lanes, Lanes, Lanes], Lanes] = intrinsic(
    lambda _, a, b, then, otherwise: instruction(LANES, (LANES,) * 4, _if_above)
)
"""Lane by lane, the third value where the first is above the second, and else the fourth."""

any_nonzero: Callable[[Lanes], bool] = intrinsic(
    lambda _, value: instruction(types.boolean, (LANES,), _any_nonzero)
)

view: Callable[[Any], Lanes] = intrinsic(_view)
"""A C-ordered float array whose last axis has WIDTH items, as an array of lanes.

It does not own its memory: the array must be an argument of the compiled entry point.
"""
