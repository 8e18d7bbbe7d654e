"""Compiles a formula, which is a function of arrays that acts on each of their numbers alone.

The function is called once, on Symbols, and what it did becomes a loop over vector registers. That
takes hundredths of a second, as Numba has no part in it. Python uses a formula by `evaluate`, and a
kernel by `calls.run_loop`, on what `bind` gives. A result's bits depend on its own operands alone.
"""

import ctypes
import functools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numpy.typing import ArrayLike

from parallel_sch.jit import elementary, processor, vector_bits  # noqa: F401 (It defines functions.)
from parallel_sch.jit.instructions import DOUBLE, INSTRUCTIONS, WORD, in_every_lane
from parallel_sch.jit.tracing import Symbol, history

Formula = Callable[..., Sequence[Any]]
"""A function that takes its variables by name, and gives a list of results."""

Loop = np.ndarray
"""The words of a call: the code's address, a count, each array's address, and then constants."""

_FIRST_ARRAY = 2  # among those words
_Call = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


class _Trace(NamedTuple):
    variables: list[str]  # that the results depend on
    symbols: list[Symbol]
    results: Sequence[Any]


class _Code(NamedTuple):
    address: int
    constants: np.ndarray


def evaluate(formula: Formula, /, *fixed: Hashable, **variables: ArrayLike) -> np.ndarray:
    """Work out `formula(*fixed, **variables)`, with its results along a new first axis."""
    width = vector_bits() // 64
    trace, code = _for_rows(formula, fixed, tuple(variables), width)
    shape = np.broadcast(*variables.values()).shape
    size = math.prod(shape)
    arrays = [_in_a_row(variables[name], shape, width) for name in trace.variables]
    results = np.empty((len(trace.results), max(size, width)))
    loop = _loop(code, results.shape[1], [*arrays, *results])
    _Call(code.address)(loop.ctypes.data)
    return results[:, :size].reshape(len(results), *shape)


def bind(
    formula: Formula, variables: Mapping[str, np.ndarray], results: Sequence[np.ndarray]
) -> Loop:
    """Tie a formula to arrays that a kernel will fill and read, and which must outlive the Loop.

    Each is shaped (register, lane). A variable with one register is the same all through the loop.
    """
    trace = _trace(formula, variables)
    arrays = [*(variables[name] for name in trace.variables), *results]
    strides = [array.strides[0] // array[0].nbytes if len(array) > 1 else 0 for array in arrays]
    return _loop(_compile(trace, strides, results[0].shape[1]), results[0].size, arrays)


@functools.lru_cache(maxsize=64)
def _for_rows(
    formula: Formula, fixed: tuple[Hashable, ...], names: tuple[str, ...], width: int
) -> tuple[_Trace, _Code]:
    trace = _trace(functools.partial(formula, *fixed), names)
    return trace, _compile(trace, [1] * (len(trace.variables) + len(trace.results)), width)


def _in_a_row(values: Any, shape: tuple[int, ...], width: int) -> np.ndarray:
    """Broadcast values, and lay them in a row that fills at least one register."""
    whole = values if np.shape(values) == shape else np.broadcast_to(values, shape)
    row = np.ascontiguousarray(whole, float).ravel()
    return row if len(row) >= width else np.resize(row, width)


def _loop(code: _Code, count: int, arrays: Sequence[np.ndarray]) -> Loop:
    words = np.array([code.address, count, *(array.ctypes.data for array in arrays)], np.int64)
    return np.concatenate([words, code.constants.view(np.int64)])


def _trace(formula: Formula, names: Iterable[str]) -> _Trace:
    with np.errstate(all="ignore"):
        results = formula(**{name: Symbol(name) for name in names})
    symbols = history(results)
    return _Trace([symbol.name for symbol in symbols if not symbol.operands], symbols, results)


def _compile(trace: _Trace, strides: Sequence[int], width: int) -> _Code:
    """Make the loop for arrays whose registers are so many `strides` apart."""
    writer = _LoopWriter(strides, width)
    engine = _machine_code(str(writer.write(trace)))
    return _Code(engine.get_function_address("loop"), np.array(writer.constants))


@functools.cache  # Loops point into it. Formulas that differ only in their numbers share one.
def _machine_code(text: str) -> Any:
    triple, name, features = processor().split(",", 2)
    machine = binding.Target.from_triple(triple).create_target_machine(name, features, jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(text), machine)
    engine.finalize_object()
    return engine


class _LoopWriter:
    """Writes a loop in LLVM's language. Nothing is worked out twice, nor inside it needlessly."""

    def __init__(self, strides: Sequence[int], width: int) -> None:
        self.constants: list[float] = []
        self._strides = strides
        self._width = width
        self._known: dict[Hashable, Any] = {}
        prototype = ir.FunctionType(ir.VoidType(), [WORD.as_pointer()])
        self._function = ir.Function(ir.Module(), prototype, "loop")
        self._before = ir.IRBuilder(self._function.append_basic_block())
        self._inside = ir.IRBuilder(self._function.append_basic_block())

        # The last register overlaps the one before it, if the count leaves it short.
        self._last = self._before.sub(self._word(1), WORD(width))
        self._counter = self._inside.phi(WORD)
        self._goes_on = self._inside.icmp_signed("<", self._counter, self._last)
        self._offset = self._inside.select(self._goes_on, self._counter, self._last)

    def write(self, trace: _Trace) -> ir.Module:
        for symbol in trace.symbols:
            is_variable = not symbol.operands
            value = self._load(trace, symbol) if is_variable else self._apply(symbol)
            self._known[symbol.birth] = value
        for number, result in enumerate(trace.results, len(trace.variables)):
            self._inside.store(self._value(result), self._address(number), align=8)

        after = ir.IRBuilder(self._function.append_basic_block())
        following = self._inside.add(self._counter, WORD(self._width))
        self._counter.add_incoming(WORD(0), self._before.block)
        self._counter.add_incoming(following, self._inside.block)
        self._before.branch(self._inside.block)
        self._inside.cbranch(self._goes_on, self._inside.block, after.block)
        after.ret_void()
        return self._function.module

    def _load(self, trace: _Trace, variable: Symbol) -> Any:
        number = trace.variables.index(variable.name)
        builder = self._inside if self._strides[number] else self._before
        return builder.load(self._address(number), align=8)

    def _apply(self, symbol: Symbol) -> Any:
        operands = [self._value(operand) for operand in symbol.operands]
        key = symbol.name, *map(id, operands)
        if key not in self._known:
            varies = any(operand.parent is self._inside.block for operand in operands)
            builder = self._inside if varies else self._before
            self._known[key] = INSTRUCTIONS[symbol.name](builder, *operands)
        return self._known[key]

    def _value(self, operand: Any) -> Any:
        if isinstance(operand, Symbol):
            return self._known[operand.birth]
        key = float(operand).hex()
        if key not in self._known:
            word = self._word(_FIRST_ARRAY + len(self._strides) + len(self.constants))
            number = self._before.bitcast(word, DOUBLE)
            self._known[key] = in_every_lane(self._before, number, self._width)
            self.constants.append(float(operand))
        return self._known[key]

    def _address(self, array: int) -> Any:
        """Point to an array's register for this turn of the loop."""
        number = self._before.inttoptr(self._word(_FIRST_ARRAY + array), DOUBLE.as_pointer())
        builder = self._before
        if stride := self._strides[array]:
            builder = self._inside
            number = builder.gep(number, [builder.mul(self._offset, WORD(stride))])
        return builder.bitcast(number, ir.VectorType(DOUBLE, self._width).as_pointer())

    def _word(self, index: int) -> Any:
        return self._before.load(self._before.gep(self._function.args[0], [WORD(index)]))
