"""Calls out of compiled code, by an address that is known only when it runs."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import Tuple
from numba.extending import intrinsic

from parallel_sch.jit.references import by_value


def address_of(function: Any) -> int:
    """Find the address of a function from `jit.compiled`, once it has been called."""
    (result,) = function.overloads.values()
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


@intrinsic
def call_compiled(_: Any, address: Any, arguments: Any) -> Any:
    """Call a compiled function that neither returns nor raises anything, with a tuple's items.

    A function that is called by name is optimised again with each caller, which is slow if it is
    large. The arguments must have the very types that it was compiled for.
    """
    kinds = tuple(map(by_value, arguments))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        prototype = context.call_conv.get_function_type(types.none, kinds)
        function = builder.inttoptr(values[0], prototype.as_pointer())
        items = cgutils.unpack_tuple(builder, values[1])
        context.call_conv.call_function(builder, function, types.none, kinds, items)
        return context.get_dummy_value()

    return types.none(types.intp, Tuple(kinds)), generate


@intrinsic
def run_loop(_: Any, loop: Any) -> Any:
    """Work out a formula on the arrays to which `formulas.bind` has tied it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = context.make_array(loop)(context, builder, values[0]).data
        prototype = ir.FunctionType(ir.VoidType(), [words.type])
        builder.call(builder.inttoptr(builder.load(words), prototype.as_pointer()), [words])
        return context.get_dummy_value()

    return types.none(loop), generate
