"""From a kernel's Python to LLVM code, by numba's type inference and lowering.

Left to itself numba would optimise and assemble each helper on its own, and again inside each of its callers. Here it
only translates, and `machine.assemble` optimises a whole kernel once.
"""

import copy
from collections.abc import Callable
from functools import cache
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, compiler, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin, typeof_impl

from replay.kernels.kinds import Signature
from replay.kernels.machine import ENTRY
from replay.kernels.numba_types import emit_comparison, kind_of, lanes_among, type_of
from replay.kernels.parts import Helper, Intrinsic


class _Library:
    """Takes the place of numba's `CodeLibrary`, and only collects LLVM code."""

    recorded_timings = None
    has_dynamic_globals = False

    def __init__(self) -> None:
        self.codegen = cpu_target.target_context.codegen()
        self.sources: dict[str, None] = {}
        self._reload_init: set[Any] = set()

    def create_ir_module(self, name: str) -> Any:
        return cpu_target.target_context.create_module(name)

    def add_ir_module(self, module: Any) -> None:
        self.sources[cgutils.normalize_ir_text(str(module))] = None

    def add_linking_library(self, library: Any) -> None:
        if isinstance(library, _Library):
            self.sources |= library.sources
        elif library.name != "nrt":  # one of numba's own functions
            self.sources[str(library._get_module_for_linking())] = None


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """Numba's passes, without those for what kernels do not have: closures, `with`, arrays and parallel loops."""

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("kernel")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.AnnotateTypes,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(step)
        passes.finalize()
        return [passes]


@cache
def _typing() -> Any:
    """Numba's typing context, with a memory: it would search all the overloads of `+` at each use, in every sweep."""
    usual = cpu_target.typing_context
    remembered, context = cache(lambda *call: usual.resolve_function_type(*call, {})), copy.copy(usual)
    context.resolve_function_type = lambda function, arguments, keywords: (
        usual.resolve_function_type(function, arguments, keywords) if keywords else remembered(function, (*arguments,))
    )
    return context


@cache
def _lower(function: Any, arguments: tuple[Any, ...], returns: Any = None) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    flags.error_model = "numpy"
    contexts = _typing(), cpu_target.target_context
    quick = FunctionType(function.__code__, function.__globals__ | _BUILTINS, closure=function.__closure__)
    return compiler.compile_extra(*contexts, quick, arguments, returns, flags, {}, _Library(), _Pipeline)


def _call(context: Any, builder: Any, lowered: Any, values: Any) -> Any:
    """An exception has nowhere to go, and a crash is better than a wrong number."""
    status, result = context.call_internal_no_propagate(builder, lowered.fndesc, lowered.signature, values)
    with cgutils.if_unlikely(builder, status.is_error):
        builder.call(builder.module.declare_intrinsic("llvm.trap", fnty=ir.FunctionType(ir.VoidType(), [])), [])
    return result


def _callable(resolve: Callable[..., Any], emit: Callable[..., Any]) -> Any:
    """A numba function type. `resolve` goes from argument types to a signature."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = object()

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return None if keywords else resolve(*map(types.unliteral, arguments))

    lower_builtin(Template.key, types.VarArg(types.Any))(emit)
    cpu_target.target_context.refresh()
    return types.Function(Template)


@cache
def _helper_type(helper: Helper) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lowered = _lower(helper.function, signature.args)
        context.add_linking_libs([lowered.library])
        return _call(context, builder, lowered, values)

    return _callable(lambda *arguments: _lower(helper.function, arguments).signature, emit)


@cache
def _intrinsic_type(intrinsic: Intrinsic) -> Any:
    def resolve(*arguments: Any) -> Any:
        given = intrinsic.signature
        signature = given if isinstance(given, Signature) else given(*map(kind_of, arguments))
        return type_of(signature.returns)(*map(type_of, signature.arguments))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = intrinsic.emit(builder, *values)
        return context.get_dummy_value() if signature.return_type == types.void else result

    return _callable(resolve, emit)


typeof_impl.register(Helper)(lambda value, _: _helper_type(value))
typeof_impl.register(Intrinsic)(lambda value, _: _intrinsic_type(value))


def _extreme(comparison: str) -> Any:
    """Python's `min` or `max` of numbers: the first, unless a later one beats it."""

    def resolve(*arguments: Any) -> Any:
        common = lanes_among(arguments) or cpu_target.typing_context.unify_types(*arguments)
        return common(*[common] * len(arguments))

    def emit(_context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = values[0]
        for value in values[1:]:
            beats = emit_comparison(builder, signature.return_type, comparison, value, found)
            found = builder.select(beats, value, found)
        return found

    return SimpleNamespace(_numba_type_=_callable(resolve, emit))


_BUILTINS = {"min": _extreme("<"), "max": _extreme(">"), "int": np.int64}
"""Numba writes these in Python, and would compile each of them apart for every type."""


def translate(function: Callable[..., Any], signature: Signature) -> list[str]:
    """Modules of LLVM code, one of which has the kernel as a C function named `ENTRY`."""
    with global_compiler_lock:
        context = cpu_target.target_context
        arguments, returns = tuple(map(type_of, signature.arguments)), type_of(signature.returns)
        lowered = _lower(function, arguments, returns)
        module = context.create_module(ENTRY)
        prototype = ir.FunctionType(context.get_value_type(returns), map(context.get_value_type, arguments))
        entry = ir.Function(module, prototype, ENTRY)
        builder = ir.IRBuilder(entry.append_basic_block())
        builder.ret(_call(context, builder, lowered, entry.args))
        return [str(module), *lowered.library.sources]
