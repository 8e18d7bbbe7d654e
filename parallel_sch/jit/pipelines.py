"""Numba's way of compiling, less the work that a kernel of many small functions does not need.

By itself Numba optimises every function three times and makes machine code of it, and does so again
in each of its callers. It compiles a function anew for each constant that is passed to it, and
compiles branches that are never taken.
"""

import gc
from collections.abc import Callable
from typing import Any

from numba.core import codegen, compiler, ir, ir_utils, types, untyped_passes
from numba.core.compiler_machinery import FunctionPass, register_pass

from parallel_sch.jit.references import by_value

_FLAG_TYPES = types.Tuple(()), types.UniTuple(types.boolean, 1)


@register_pass(mutates_CFG=False, analysis_only=False)
class _FoldFlags(FunctionPass):
    """Makes a constant of each Flag in an argument, so that Numba prunes its other branch."""

    _name = "fold_flags"

    def __init__(self) -> None:  # Numba declares it abstract.
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        for block in code.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                kind = _type_of_field(state, assignment.value)
                if kind in _FLAG_TYPES:
                    assignment.value = ir.Const(len(kind), assignment.loc)
        code._definitions = ir_utils.build_definitions(code.blocks)
        return True


def _type_of_field(state: Any, value: Any) -> Any:
    """Find the type of a value that is a field of an argument, or else None."""
    if not (isinstance(value, ir.Expr) and value.op == "getattr"):
        return None
    owner = ir_utils.guard(ir_utils.get_definition, state.func_ir, value.value)
    kind = by_value(state.args[owner.index]) if isinstance(owner, ir.Arg) else None
    if not isinstance(kind, types.BaseNamedTuple):
        return None
    return dict(zip(kind.fields, kind, strict=True)).get(value.attr)


class _Unoptimised(codegen.JITCodeLibrary):
    """LLVM code that is left as it is while it is gathered."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _ForPython(_Unoptimised):
    """LLVM code that is optimised once, all but the wrapper that unpacks Python's arguments."""

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(module)


class _ForLinking(_Unoptimised):
    """LLVM code that is not made into machine code until it has been linked into its caller's."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelCompiler(compiler.Compiler):
    """The compiler of functions that Python calls."""

    _library = _ForPython

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.add_pass_after(_FoldFlags, untyped_passes.RewriteSemanticConstants)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self._library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        was_collecting = gc.isenabled()
        gc.disable()  # It would search the compiler's many live objects again and again.
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class InnerCompiler(KernelCompiler):
    """The compiler of functions that only other compiled code calls."""

    _library = _ForLinking

    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.flags.enable_ssa = False
        # Numba wants a built-in function as an entry point for Python, but uses it only as a key.
        self.state.targetctx = context.subtarget(get_executable=lambda *_: object().__dir__)
        return super().compile_extra(function)


def take_arguments(dispatcher: Any, passing: Callable[[Any], Any]) -> None:
    """Have a function compiled for the types that `passing` makes of those of its arguments."""
    template_for = dispatcher.get_call_template

    def template(kinds: Any, keywords: Any) -> Any:
        return template_for(tuple(map(passing, kinds)), keywords)

    dispatcher.get_call_template = template
