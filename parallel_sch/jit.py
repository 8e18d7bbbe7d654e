"""Numba compilation, with a disk cache that any number of ranks can fill at once."""

import functools
import hashlib
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import cpu_target

# NumPy's error model turns a division by zero into inf, which the engines report as a failure.
# There is no fastmath: it would let the same member round differently in different vectors.
_OPTIONS = {"error_model": "numpy"}


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only other compiled functions call."""
    return numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


@functools.cache
def compiled(function: Any, variant: str = "") -> Callable[..., Any]:
    """Compile a function that Python calls. Each `variant` must keep to one set of argument types.

    Numba numbers the signatures of a function in one shared index, so two processes that save
    different signatures together can end up loading each other's code. Here every signature,
    processor and state of the source folder has a name of its own: whoever writes a cache file
    writes the same thing, and Numba renames it into place.
    """
    digest = hashlib.sha256(repr(cpu_target.target_context.codegen().magic_tuple()).encode())
    for source in sorted(Path(function.__code__.co_filename).parent.glob("*.py")):
        digest.update(source.read_bytes())
    # Numba freezes global numbers into the code, and they may come from outside that folder.
    numbers = [item for item in function.__globals__.items() if isinstance(item[1], int | float)]
    digest.update(repr(numbers).encode())
    twin = types.FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ = f"{function.__name__}_{variant}_{digest.hexdigest()[:12]}"
    try:
        return numba.njit(twin, cache=True, **_OPTIONS)
    except RuntimeError:  # No folder that Numba would cache in can be written.
        return numba.njit(twin, **_OPTIONS)


def vector_bits() -> int:
    """The width of the vector registers of the processor that Numba compiles for."""
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    return 512 if "+avx512f" in features else 256 if "+avx" in features else 128
