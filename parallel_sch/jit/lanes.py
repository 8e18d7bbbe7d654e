"""An explicit LLVM vector type for Numba, with one ensemble member in each lane.

The kernels' recursions are serial in x, which defeats automatic vectorisation. Every operation
here is correctly rounded and acts on each lane alone, so a member's bits depend neither on its
neighbours nor on the width. A scalar operand is spread over the lanes.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from parallel_sch.jit import inner
from parallel_sch.jit.instructions import INSTRUCTIONS, in_every_lane

Vector = Any  # A Lanes value, which exists only in compiled code.

_ALIGNMENT = 64  # bytes: a cache line, and the widest vector


def allocate(rows: int, width: int, dtype: type) -> np.ndarray:
    """A zeroed array of vectors. Its record dtype tells Numba the width and the precision."""
    record = np.dtype([("lanes", dtype, (width,))])
    size = rows * record.itemsize
    memory = np.zeros(size + 2 * _ALIGNMENT, np.uint8)  # `load_flat` may reach past the end.
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(record)


def as_lanes(values: np.ndarray) -> np.ndarray:
    """An array of vectors that holds the rows of `values`."""
    array = allocate(len(values), values.shape[1], values.dtype.type)
    array["lanes"] = values
    return array


def members_in_lanes(count: int, width: int) -> np.ndarray:
    """Which member each lane holds, shaped (vector, lane). Spare lanes repeat the last member."""
    lanes = np.arange(width * math.ceil(count / width))
    return np.minimum(lanes, count - 1).reshape(-1, width)


class Lanes(types.Type):
    """The Numba type of one vector."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(name=f"Lanes({dtype}x{width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


def spread(context: Any, builder: Any, value: Any, source: Any, lanes: Lanes) -> Any:
    if isinstance(source, Lanes):
        return value
    return in_every_lane(builder, context.cast(builder, value, source, lanes.dtype), lanes.width)


def _lanewise(emit: Callable[..., Any], *operands: Any, result: Any = None) -> Any:
    """Make the signature and code of `emit(builder, *vectors)`. `result` is any new dtype."""
    lanes = [operand for operand in operands if isinstance(operand, Lanes)][-1]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, operands, strict=True)
        return emit(builder, *(spread(context, builder, *pair, lanes) for pair in pairs))

    return Lanes(result or lanes.dtype, lanes.width)(*operands), generate


emit_fma = INSTRUCTIONS["fma"]


def _define_operator(symbol: Any, emit: Callable[..., Any], result: Any = None) -> None:
    """Lowered in place. An overload would be compiled as a function, for each pair of types."""

    def result_type(a: Any, b: Any) -> Lanes | None:
        is_ours = isinstance(a, Lanes) or isinstance(b, Lanes)
        return _lanewise(emit, a, b, result=result)[0].return_type if is_ours else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lanewise(emit, *signature.args)[1](context, builder, signature, values)

    type_callable(symbol)(lambda _: result_type)
    for operands in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
        lower_builtin(symbol, *operands)(generate)


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)
_define_operator(operator.and_, ir.IRBuilder.and_)
_define_operator(operator.or_, ir.IRBuilder.or_)
_define_operator(operator.xor, ir.IRBuilder.xor)
_define_operator(operator.gt, INSTRUCTIONS["greater"], types.boolean)
_define_operator(operator.ne, INSTRUCTIONS["not_equal"], types.boolean)
_define_operator(operator.le, INSTRUCTIONS["less_equal"], types.boolean)


@type_callable(operator.neg)
def _type_negation(_: Any) -> Callable[[Any], Lanes | None]:
    return lambda a: a if isinstance(a, Lanes) else None


@lower_builtin(operator.neg, Lanes)
def _negate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.fneg(values[0])


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""
    return _lanewise(emit_fma, a, b, c)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _lanewise(INSTRUCTIONS["sqrt"], a)


@intrinsic
def floor(_: Any, a: Any) -> Any:
    return _lanewise(INSTRUCTIONS["floor"], a)


@intrinsic
def magnitude(_: Any, a: Any) -> Any:
    return _lanewise(INSTRUCTIONS["absolute"], a)


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """Take a in the lanes of `mask`, and b elsewhere. One of the two must be a vector."""
    return _lanewise(ir.IRBuilder.select, mask, a, b)


@intrinsic
def filled(_: Any, like: Any, value: Any) -> Any:
    """A vector of the same type as `like`, with `value` in every lane."""
    return _lanewise(lambda builder, _, vector: vector, like, value)


@inner
def larger(a: Vector, b: Vector) -> Vector:
    return where(a > b, a, b)


@inner
def smaller(a: Vector, b: Vector) -> Vector:
    return where(b > a, a, b)


def _convert(a: Lanes, dtype: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        if dtype == a.dtype:
            return value
        if dtype == types.float32:
            return builder.fptrunc(value, ir.VectorType(ir.FloatType(), a.width))
        return builder.fpext(value, ir.VectorType(ir.DoubleType(), a.width))

    return _lanewise(emit, a, result=dtype)


@intrinsic
def single(_: Any, a: Any) -> Any:
    return _convert(a, types.float32)


@intrinsic
def double(_: Any, a: Any) -> Any:
    return _convert(a, types.float64)


@intrinsic
def in_precision_of(_: Any, like: Any, a: Any) -> Any:
    signature, generate = _convert(a, like.dtype)
    return signature.return_type(like, a), lambda *args: generate(*args[:3], args[3][1:])


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(mask.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate


def lanes_of(array: Any) -> Lanes:
    field = array.dtype.typeof("lanes")
    return Lanes(field.dtype, field.shape[0])


def first_vector(context: Any, builder: Any, kind: Any, array: Any, lanes: Lanes) -> Any:
    """Emit the address of an array's data, as a pointer to vectors of the type `lanes`."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(data, context.get_value_type(lanes).as_pointer())


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    return builder.gep(first_vector(context, builder, kind, values[0], lanes_of(kind)), [values[1]])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Read a row of an array from `allocate`. There is no bounds check."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return lanes_of(array)(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes_of(array)), generate


@intrinsic
def width_of(_: Any, array: Any) -> Any:
    width = lanes_of(array).width
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, width)


def _lane_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    row = _address(context, builder, signature, values)
    return builder.gep(builder.bitcast(row, row.type.pointee.element.as_pointer()), [values[2]])


@intrinsic
def get(_: Any, array: Any, row: Any, lane: Any) -> Any:
    """Read the number in one lane of a row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_lane_address(context, builder, signature, values))

    return lanes_of(array).dtype(array, types.intp, types.intp), generate


@intrinsic
def put(_: Any, array: Any, row: Any, lane: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _lane_address(context, builder, signature, values))
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, lanes_of(array).dtype), generate


def _flat_address(context: Any, builder: Any, array: Any, values: Any, lanes: Lanes) -> Any:
    data = context.make_array(array)(context, builder, values[0]).data
    vector = context.get_value_type(lanes)
    number = builder.gep(builder.bitcast(data, vector.element.as_pointer()), [values[1]])
    return builder.bitcast(number, vector.as_pointer())


@intrinsic
def load_flat(_: Any, array: Any, first: Any, like: Any) -> Any:
    """Read as many numbers as a row of `like` has, from the `first` on, across any rows.

    Where rows do not depend on each other, that keeps the vectors full even for a lone member.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_flat_address(context, builder, array, values, lanes_of(like)), align=4)

    return lanes_of(like)(array, types.intp, like), generate


@intrinsic
def store_flat(_: Any, array: Any, first: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _flat_address(context, builder, array, values, vector), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, vector), generate


@inner
def fill_lane(array: np.ndarray, lane: int, values: np.ndarray) -> None:
    """Copy the start of `values` down one lane."""
    for row in range(len(array)):
        put(array, row, lane, values[row])


@inner
def read_lane(array: np.ndarray, lane: int, values: np.ndarray) -> None:
    for row in range(len(array)):
        values[row] = get(array, row, lane)
