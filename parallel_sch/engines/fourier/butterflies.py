"""Short discrete Fourier transforms, written out in full so that they stay in registers.

The functions here run only while a kernel is compiled. Their arithmetic computes nothing itself,
but emits the instructions that will. So one recursion gives straight code for any length.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from typing import Any

from numba.core import types
from numba.extending import intrinsic

from parallel_sch.engines.lanes import emit_fma, flat_address, lanes_of, spread


@dataclass(frozen=True)
class _Complex:
    """Two vectors in the code that is being emitted."""

    code: Any
    real: Any
    imag: Any

    def __add__(self, other: _Complex) -> _Complex:
        add = self.code.fadd
        return _Complex(self.code, add(self.real, other.real), add(self.imag, other.imag))

    def __sub__(self, other: _Complex) -> _Complex:
        subtract = self.code.fsub
        return _Complex(self.code, subtract(self.real, other.real), subtract(self.imag, other.imag))

    def times_minus_i(self) -> _Complex:
        return _Complex(self.code, self.imag, self.code.fneg(self.real))

    def scaled(self, factor: Any, plus: _Complex | None = None) -> _Complex:
        """By a real factor, which is a number or a vector."""
        if isinstance(factor, float):
            factor = self.real.type([factor] * self.real.type.count)
        if plus is None:
            parts = self.code.fmul(self.real, factor), self.code.fmul(self.imag, factor)
        else:
            real = emit_fma(self.code, self.real, factor, plus.real)
            parts = real, emit_fma(self.code, self.imag, factor, plus.imag)
        return _Complex(self.code, *parts)

    def turned(self, cos: Any, sin: Any) -> _Complex:
        """Times cos − i sin."""
        return self.scaled(cos, plus=self.times_minus_i().scaled(sin))

    def times_root(self, n: int, length: int) -> _Complex:
        """Times exp(−2πi n / length)."""
        if 4 * n % length:
            root = cmath.exp(2j * math.pi * n / length)
            return self.turned(root.real, root.imag)
        return self.times_minus_i().times_root(4 * n // length - 1, 4) if n else self


def _transform(x: list[_Complex]) -> list[_Complex]:
    """X[k] = Σ x[l] exp(−2πi kl/N), by Cooley and Tukey's splitting of N into two factors."""
    length = len(x)
    columns = next((factor for factor in (4, 2) if factor < length and not length % factor), 0)
    if not columns:
        return [x[0] + x[1], x[0] - x[1]] if length == 2 else _of_odd_length(x)
    parts = [_transform(x[column::columns]) for column in range(columns)]
    rows = [
        _transform([part[k].times_root(k * column, length) for column, part in enumerate(parts)])
        for k in range(length // columns)
    ]
    return [row[j] for j in range(columns) for row in rows]


def _of_odd_length(x: list[_Complex]) -> list[_Complex]:
    """X[k] and X[−k] have the same cosine part, and opposite sine parts."""
    length = len(x)
    half = range(1, length // 2 + 1)
    sums = {n: x[n] + x[-n] for n in half}
    gaps = {n: (x[n] - x[-n]).times_minus_i() for n in half}
    result = [sum(sums.values(), x[0])] * length
    for k in half:
        cosines = x[0]
        sines = None
        for n in half:
            angle = 2 * math.pi * (k * n % length) / length
            cosines = sums[n].scaled(math.cos(angle), plus=cosines)
            sines = gaps[n].scaled(math.sin(angle), plus=sines)
        assert sines is not None
        result[k] = cosines + sines
        result[-k] = cosines - sines
    return result


@intrinsic(prefer_literal=True)
def butterfly(
    _: Any, radix: Any, source: Any, target: Any, imaginary: Any, twiddles: Any, like: Any
) -> Any:
    """In compiled code: transform `radix` vectors, and turn result j by the j-th power of a root.

    `source` and `target` are each an array, its first place and the distance to the next. The
    imaginary parts lie `imaginary` places further on. `twiddles` are a table of cosines and sines,
    and the row of that root. The vectors are as wide as those of `like`.
    """
    if not isinstance(radix, types.IntegerLiteral):
        return None
    lanes = lanes_of(like)

    def generate(context: Any, code: Any, signature: Any, values: Any) -> Any:
        _, source_values, target_values, offset, twiddle_values, _ = values

        def addresses(kind: Any, tuple_value: Any, j: int) -> list[Any]:
            array, first, apart = (code.extract_value(tuple_value, n) for n in range(3))
            real = code.add(first, code.mul(apart, apart.type(j)))
            places = real, code.add(real, offset)
            return [flat_address(context, code, kind[0], (array, at), lanes) for at in places]

        def read(j: int) -> _Complex:
            parts = (code.load(at, align=8) for at in addresses(source, source_values, j))
            return _Complex(code, *parts)

        def write(j: int, value: _Complex) -> None:
            real, imag = addresses(target, target_values, j)
            code.store(value.real, real, align=8)
            code.store(value.imag, imag, align=8)

        def from_table(number: Any) -> Any:
            """In every lane."""
            one = code.load(code.gep(numbers, [number]))
            return spread(context, code, one, types.float64, lanes)

        table, root = (code.extract_value(twiddle_values, n) for n in range(2))
        numbers = context.make_array(twiddles[0])(context, code, table).data
        results = _transform([read(j) for j in range(radix.literal_value)])
        with code.if_else(code.icmp_signed("==", root, root.type(0))) as (is_one, otherwise):
            with is_one:
                for j, value in enumerate(results):
                    write(j, value)
            with otherwise:
                write(0, results[0])
                for j, value in enumerate(results[1:], 1):
                    cos = code.mul(root, root.type(2 * j))
                    write(j, value.turned(from_table(cos), from_table(code.add(cos, cos.type(1)))))
        return context.get_dummy_value()

    return types.none(radix, source, target, imaginary, twiddles, like), generate
