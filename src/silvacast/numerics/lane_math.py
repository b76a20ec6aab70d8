"""Logarithms, exponentials and random numbers on lanes, where libm would take one at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from silvacast.core.arrays import FloatArray
from silvacast.numerics.compiled import inlined
from silvacast.numerics.lanes import (
    LANES,
    VECTOR,
    WIDTH,
    Lanes,
    if_above,
    instruction,
    splat,
    zeros,
)

BITS = ir.VectorType(ir.IntType(64), WIDTH)
ONE, ROUNDER = 0x3FF << 52, 1.5 * 2**52  # adding ROUNDER leaves the nearest integer in the low bits
LOG_TERMS = tuple(2 / k for k in range(19, 0, -2))
EXP_TERMS = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
SINE_TERMS = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1))


def _unary(emit: Callable[[Any, Any], Any], result: Any = LANES) -> Callable[[Lanes], Any]:
    return intrinsic(lambda _, value: instruction(result, (LANES,), emit))  # type: ignore[no-any-return]


def _bits(number: int) -> Any:
    return ir.Constant(BITS, [number] * WIDTH)


def _emit_sqrt(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(VECTOR, [VECTOR])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64"), [value]
    )


def _emit_total(builder: Any, value: Any) -> Any:
    summed = ir.DoubleType()(0)
    for lane in range(WIDTH):
        summed = builder.fadd(summed, builder.extract_element(value, ir.IntType(32)(lane)))
    return summed


def _emit_exponent(builder: Any, value: Any) -> Any:
    biased = builder.lshr(builder.bitcast(value, BITS), _bits(52))
    return builder.sitofp(builder.sub(biased, _bits(0x3FF)), VECTOR)


def _emit_power(builder: Any, rounded: Any) -> Any:
    return builder.bitcast(
        builder.add(builder.shl(builder.bitcast(rounded, BITS), _bits(52)), _bits(ONE)), VECTOR
    )


def _next_random(_: Any, state: Any) -> Any:
    """xoshiro256+ (Blackman and Vigna 2021), as a number from 1 to 2. `state` is four lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.bitcast(
            context.make_array(state)(context, builder, values[0]).data, BITS.as_pointer()
        )
        places = [builder.gep(data, [ir.IntType(64)(k)], source_etype=BITS) for k in range(4)]
        a, b, c, d = (builder.load(place, align=8, typ=BITS) for place in places)
        drawn, c, e = builder.add(a, d), builder.xor(c, a), builder.xor(d, b)
        turned = builder.or_(builder.shl(e, _bits(45)), builder.lshr(e, _bits(19)))
        new = (
            builder.xor(a, e),
            builder.xor(b, c),
            builder.xor(c, builder.shl(b, _bits(17))),
            turned,
        )
        for place, value in zip(places, new, strict=True):
            builder.store(value, place, align=8)
        return builder.bitcast(builder.or_(builder.lshr(drawn, _bits(12)), _bits(ONE)), VECTOR)

    return LANES(state), generate


sqrt = _unary(_emit_sqrt)
total = _unary(_emit_total, types.float64)
_exponent, _power_of_two = _unary(_emit_exponent), _unary(_emit_power)
_from_one_to_two: Callable[[Lanes], Lanes] = intrinsic(_next_random)


@inlined
def _polynomial(x: Lanes, terms: tuple[float, ...]) -> Lanes:
    """Horner's rule. `terms` are the coefficients, from the highest power down."""
    value = splat(0.0)
    for term in terms:
        value = value * x + splat(term)
    return value


@inlined
def log(x: Lanes) -> Lanes:
    """The natural logarithm. Anything below 1e-300 is taken as 1e-300."""
    x = if_above(x, splat(1e-300), x, splat(1e-300))
    twos = _exponent(x * splat(math.sqrt(2)))
    near_one = x * _power_of_two(splat(ROUNDER) - twos)
    s = (near_one - splat(1.0)) / (near_one + splat(1.0))
    return twos * splat(math.log(2)) + s * _polynomial(s * s, LOG_TERMS)


@inlined
def exp(x: Lanes) -> Lanes:
    x = if_above(x, splat(600.0), splat(600.0), if_above(x, splat(-600.0), x, splat(-600.0)))
    rounded = x * splat(1 / math.log(2)) + splat(ROUNDER)
    rest = x - (rounded - splat(ROUNDER)) * splat(math.log(2))
    return _polynomial(rest, EXP_TERMS) * _power_of_two(rounded)


def generator(rng: np.random.Generator) -> FloatArray:
    """The (4, lane) state of a random generator in every lane, for `uniform` and `normal`."""
    state = zeros(4)
    state.view(np.uint64)[:] = rng.integers(1, 2**64, state.shape, np.uint64)
    return state


@inlined
def uniform(state: Lanes) -> Lanes:
    return splat(2.0) - _from_one_to_two(state)


@inlined
def normal(state: Lanes) -> Lanes:
    """A standard normal draw in each lane, by Box and Muller's method."""
    angle = (uniform(state) - splat(0.5)) * splat(math.pi)
    return sqrt(splat(-2.0) * log(uniform(state))) * angle * _polynomial(angle * angle, SINE_TERMS)
