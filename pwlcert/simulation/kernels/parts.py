"""The parts of a kernel: functions that are compiled together with the kernel that calls them.

On its own, numba turns each function into machine code, and does so again in each caller, and in each
caller's caller. A part only adds its instructions to the kernel's, which are then optimised once.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, get_args
from weakref import WeakKeyDictionary

from llvmlite import ir
from numba import types
from numba.core import compiler
from numba.extending import lower_builtin, type_callable

from pwlcert.simulation.kernels.views import Context

Function = TypeVar("Function", bound=Callable[..., Any])

_RESULTS = {None: types.none, bool: types.boolean, int: types.intp, float: types.float64}
_added: WeakKeyDictionary[Any, dict[Any, Any]] = WeakKeyDictionary()  # the parts in each kernel's library


def part(function: Function) -> Function:
    """Let compiled code call a function. It is inlined, and returns what its annotation says."""
    declared = inspect.signature(function)
    annotation = declared.return_annotation
    members = [_RESULTS[member] for member in get_args(annotation)]
    result = types.Tuple(members) if members else _RESULTS[annotation]

    def typer(*arguments: types.Type) -> Any:
        return result(*map(types.unliteral, arguments))

    typer.pysig = declared  # type: ignore[attr-defined]
    type_callable(function)(lambda _: typer)

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Context, builder: ir.IRBuilder, signature: Any, values: Sequence[ir.Value]) -> ir.Value:
        added = _added.setdefault(context.active_code_library, {})
        if (function, signature.args) not in added:
            added[function, signature.args] = _add(context, function, signature)
        return context.call_internal(builder, added[function, signature.args], signature, values)

    return function


def _add(context: Context, function: Callable[..., Any], signature: Any) -> Any:
    """Add a function to the library that is being compiled, and return numba's description of it."""
    library = context.active_code_library
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.error_model, flags.forceinline = "numpy", True
    description = compiler.compile_extra(
        context.typing_context, context, function, signature.args, signature.return_type, flags, {}, library
    ).fndesc
    library.get_function(description.llvm_func_name).linkage = "linkonce_odr"  # dropped once it is inlined
    return description


def seldom() -> None:
    """Mark the calling part as one that few steps run. It is compiled for size, which is much quicker."""


@type_callable(seldom)
def _type_of_seldom(_: Context) -> Callable[..., Any]:
    return lambda: types.none


@lower_builtin(seldom)
def _mark(context: Context, builder: ir.IRBuilder, *_: Any) -> ir.Value:
    builder.function.attributes.discard("alwaysinline")
    builder.function.attributes.update(["noinline", "optsize"])
    return context.get_dummy_value()
