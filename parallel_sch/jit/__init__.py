"""Compiles the kernels. All that leans on the internals of Numba and LLVM is in this folder.

Begin here, with `compiled` and `inner`, and then with `lanes`, the vector type of the kernels.
`complex_lanes`, `unrolling`, `look_up`, `words` and `calls` add operations. `pipelines` and
`references` make compiling quicker, and `cache` keeps the code on disk. A user's formula is
compiled by `formulas`, from `tracing`, `elementary` and `instructions`. The tests in
tests/jit/test_internals.py tell if a new Numba has changed what these rely on.

This file imports Numba on first use, so that a module with compiled parts costs nothing to import.
"""

import functools
import hashlib
import types
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from parallel_sch.errors import InputError, InputWarning

AnyFunction = TypeVar("AnyFunction", bound=Callable[..., Any])

Flag = tuple[bool, ...]
"""A field of a named tuple that is true or false when the code is compiled. Its type says which."""

# NumPy's error model turns a division by zero into inf, which the engines report as a failure.
# There is no fastmath: it would let the same member round differently in different vectors.
# Without its runtime Numba counts no references, which would cost more than the arithmetic, and is
# slow to compile. So compiled code makes no arrays, and its caller in Python gives it room.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def flag(value: object) -> Flag:
    return (True,) if value else ()


def inner(function: AnyFunction) -> AnyFunction:
    """Compile a function that only other compiled functions call."""
    return _for_linking(function, is_inlined=True)


def subroutine(function: AnyFunction) -> AnyFunction:
    """Compile a function as `inner` does, but without copying it to each place that calls it."""
    return _for_linking(function, is_inlined=False)


def _for_linking(function: AnyFunction, is_inlined: bool) -> AnyFunction:
    numba = _numba()
    from parallel_sch.jit.pipelines import InnerCompiler, take_arguments
    from parallel_sch.jit.references import by_reference, by_value

    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": is_inlined}
    dispatcher = numba.njit(function, pipeline_class=InnerCompiler, **options)
    take_arguments(dispatcher, by_reference if is_inlined else by_value)
    return dispatcher


def compiled(function: AnyFunction, variant: str = "", **names: Any) -> AnyFunction:
    """Compile a function that Python calls. Each `variant` must keep to one set of argument types.

    `names` replace global names that the function uses, and must follow from the variant.

    Numba numbers the signatures of a function in one shared index, so two processes that save
    different signatures together can end up loading each other's code. Here every signature,
    processor and state of the source has a name of its own: whoever writes a cache file writes the
    same thing, and Numba renames it into place.
    """
    return cast(AnyFunction, _dispatcher(function, variant, **names))


@functools.cache
def _dispatcher(function: Any, variant: str, **names: Any) -> Any:
    numba = _numba()
    from parallel_sch.jit.cache import enable_caching
    from parallel_sch.jit.pipelines import KernelCompiler

    twin = types.FunctionType(function.__code__, function.__globals__ | names)
    twin.__qualname__ = f"{function.__name__}_{variant}_{_digest(function)}"
    dispatcher = numba.njit(twin, pipeline_class=KernelCompiler, **_OPTIONS)
    enable_caching(dispatcher)
    return dispatcher


def evaluate(formula: Any, /, *fixed: Any, **variables: Any) -> Any:
    """Call `formulas.evaluate`, which is imported only now."""
    from parallel_sch.jit import formulas

    return formulas.evaluate(formula, *fixed, **variables)


def _digest(function: Any) -> str:
    """Hash the processor, and all the source that a function may have been compiled from."""
    here = Path(__file__).parent
    own = Path(function.__code__.co_filename).parent.rglob("*.py")
    shared = [*here.glob("*.py"), *here.parent.glob("engines/*.py")]
    digest = hashlib.sha256(processor().encode())
    for source in sorted(own) + sorted(shared):
        digest.update(source.read_bytes())
    # Numba freezes global numbers into the code, and they may come from elsewhere.
    numbers = [item for item in function.__globals__.items() if isinstance(item[1], int | float)]
    digest.update(repr(numbers).encode())
    return digest.hexdigest()[:12]


def _numba() -> Any:
    import numba

    if numba.config.DISABLE_JIT:
        raise InputError("the kernels cannot run uncompiled: unset NUMBA_DISABLE_JIT")
    return numba


def check_processor() -> None:
    """Warn if the processor lacks the fused multiply-add, which the vector engines always use."""
    features = processor().split(",")
    if features[0].startswith("x86") and "+fma" not in features:
        message = (
            "this processor, as Numba sees it, has no FMA instructions, so the engine will be 25 "
            "to 700 times slower. In a virtual machine, pass the host's processor through, and "
            "unset NUMBA_CPU_NAME and NUMBA_CPU_FEATURES"
        )
        warnings.warn(message, InputWarning, stacklevel=2)


def processor() -> str:
    """Name the processor that Numba compiles for, and its features."""
    _numba()
    from numba.core.registry import cpu_target

    return ",".join(cpu_target.target_context.codegen().magic_tuple())


@functools.cache
def vector_bits() -> int:
    """The width in bits of the processor's vector registers."""
    features = processor().split(",")
    if "+avx512f" in features:
        return 512
    return 256 if "+avx" in features else 128
