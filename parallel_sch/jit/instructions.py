"""The LLVM instructions for each operation that a Symbol can record."""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir

WORD = ir.IntType(64)
DOUBLE = ir.DoubleType()

# A float has a sign, an exponent with this bias, and then these bits of its significand.
_BIAS = 1023
_FRACTION_BITS = 52


def call(builder: Any, name: str, *operands: Any) -> Any:
    """Call a function whose arguments and result are all of one type."""
    kind = operands[0].type
    prototype = ir.FunctionType(kind, [kind] * len(operands))
    function = builder.module.globals.get(name) or ir.Function(builder.module, prototype, name)
    return builder.call(function, operands)


def intrinsic(name: str, builder: Any, *vectors: Any) -> Any:
    vector = vectors[0].type
    return call(builder, f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}", *vectors)


def in_every_lane(builder: Any, scalar: Any, width: int) -> Any:
    empty = ir.VectorType(scalar.type, width)(ir.Undefined)
    first = builder.insert_element(empty, scalar, WORD(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), width)(None))


def _lane_by_lane(name: str, builder: Any, vector: Any) -> Any:
    """Call a function of the C library."""
    for lane in map(WORD, range(vector.type.count)):
        value = call(builder, name, builder.extract_element(vector, lane))
        vector = builder.insert_element(vector, value, lane)
    return vector


def _bits(builder: Any, vector: Any) -> Any:
    return builder.bitcast(vector, ir.VectorType(WORD, vector.type.count))


def _power_of_two(builder: Any, n: Any) -> Any:
    """2ⁿ. Adding 2⁵² leaves a whole number in the low bits."""
    bits = _bits(builder, builder.fadd(n, n.type(2.0**_FRACTION_BITS + _BIAS)))
    return builder.bitcast(builder.shl(bits, bits.type(_FRACTION_BITS)), n.type)


def _exponent(builder: Any, x: Any) -> Any:
    """⌊log₂ x⌋, by undoing `_power_of_two`."""
    bits = _bits(builder, x)
    low_bits = builder.lshr(bits, bits.type(_FRACTION_BITS))
    shifted = builder.or_(low_bits, _bits(builder, x.type(2.0**_FRACTION_BITS)))
    return builder.fsub(builder.bitcast(shifted, x.type), x.type(2.0**_FRACTION_BITS + _BIAS))


def _significand(builder: Any, x: Any) -> Any:
    bits = _bits(builder, x)
    fraction = builder.and_(bits, bits.type(2**_FRACTION_BITS - 1))
    return builder.bitcast(builder.or_(fraction, _bits(builder, x.type(1.0))), x.type)


_INTRINSICS = {name: name for name in ("fma", "sqrt", "floor", "rint", "copysign")}
_INTRINSICS["absolute"] = "fabs"
_IN_THE_C_LIBRARY = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "erf": "erf"}

INSTRUCTIONS: dict[str, Callable[..., Any]] = {
    "add": ir.IRBuilder.fadd,
    "subtract": ir.IRBuilder.fsub,
    "multiply": ir.IRBuilder.fmul,
    "divide": ir.IRBuilder.fdiv,
    "negative": ir.IRBuilder.fneg,
    "less": lambda builder, a, b: builder.fcmp_ordered("<", a, b),
    "less_equal": lambda builder, a, b: builder.fcmp_ordered("<=", a, b),
    "greater": lambda builder, a, b: builder.fcmp_ordered(">", a, b),
    "equal": lambda builder, a, b: builder.fcmp_ordered("==", a, b),
    "not_equal": lambda builder, a, b: builder.fcmp_unordered("!=", a, b),
    "bitwise_and": ir.IRBuilder.and_,
    "bitwise_or": ir.IRBuilder.or_,
    "where": ir.IRBuilder.select,
    "power_of_two": _power_of_two,
    "exponent": _exponent,
    "significand": _significand,
    **{ours: functools.partial(intrinsic, name) for ours, name in _INTRINSICS.items()},
    **{ours: functools.partial(_lane_by_lane, name) for ours, name in _IN_THE_C_LIBRARY.items()},
}
"""Each takes a builder and its operands, and has NumPy's name if there is one."""
