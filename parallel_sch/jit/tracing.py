"""Records what a function of arrays does, by calling it on symbols in their place."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

DEFINITIONS: dict[Any, Callable[..., Any]] = {}
"""NumPy's functions that are recorded as several simpler operations."""

_births = itertools.count()


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """An array that is not yet known. It is a variable, or an operation on symbols and numbers."""

    def __init__(self, name: str, *operands: Any) -> None:
        self.name = name
        self.operands = operands
        self.birth = next(_births)

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **_: Any) -> Any:
        """Record an operation. An `out` is ignored, so `a += b` makes a new symbol."""
        if function in DEFINITIONS:
            return DEFINITIONS[function](*operands)
        return Symbol(function.__name__, *operands)

    def __array_function__(self, function: Any, _: Any, operands: Any, __: Any) -> Any:
        return self.__array_ufunc__(function, "__call__", *operands)

    def __bool__(self) -> bool:
        raise TypeError("a symbol is neither true nor false: use np.where")


def history(results: Iterable[Any]) -> list[Symbol]:
    """List the symbols that some results follow from, each after its operands."""
    found: dict[int, Symbol] = {}
    waiting = list(results)
    while waiting:
        symbol = waiting.pop()
        if isinstance(symbol, Symbol) and symbol.birth not in found:
            found[symbol.birth] = symbol
            waiting += symbol.operands
    return [found[birth] for birth in sorted(found)]
