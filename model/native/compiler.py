"""From a kernel's functions to an object file: numba translates them, and LLVM optimises them as a whole."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from types import FunctionType
from typing import Any, get_args, get_origin

import llvmlite.binding as llvm
import numba
from numba import types
from numba.extending import register_jitable

from tripletfit.model.base.garbage import without_garbage_collection
from tripletfit.model.native.kernel import ITEM_TYPES

# Division by 0 gives what it does in numpy. Products and sums may be fused, and a quotient may use a reciprocal.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "arcp"}}


def compile_kernel(functions: Sequence[FunctionType], kinds: Sequence[Any], machine: Any) -> bytes:
    """The first of `functions` becomes `kernel`, which takes the address of its arguments."""
    kernel = functions[0]
    with _numba_only_translates():
        for function in functions:
            _register(function)
        signature = types.int64(types.CPointer(types.Tuple(list(map(_numba_type, kinds)))))
        entry = numba.cfunc(signature, **_OPTIONS)(lambda arguments: kernel(*arguments[0]))
    module = llvm.parse_assembly(_with_plain_roots(entry.inspect_llvm()))
    for each in (*module.functions, *module.global_variables):
        if each.name == entry.native_name:
            each.name = "kernel"
        elif not each.is_declaration:
            each.linkage = "internal"
            if each.is_function:  # so that records stay in registers
                each.add_function_attribute("alwaysinline")
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = True
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    outside = [each.name for each in module.functions if each.is_declaration]
    if needed := [name for name in outside if name.startswith(("Py", "_Py", "numba", "NRT"))]:
        raise TypeError(f"{kernel.__name__} can raise or allocate: it needs {', '.join(needed)}")
    return bytes(machine.emit_object(module))


def _with_plain_roots(text: str) -> str:
    """The C library's square root may set errno, so a loop that calls it is not vectorised. LLVM's own does not."""
    text = re.sub(r"^declare .*@(sqrt|llvm\.sqrt\.f64)\(.*$", "", text, flags=re.MULTILINE)
    return text.replace("@sqrt(", "@llvm.sqrt.f64(") + "\ndeclare double @llvm.sqrt.f64(double)\n"


@cache
def _register(function: FunctionType) -> None:
    register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function)


@contextmanager
def _numba_only_translates() -> Iterator[None]:
    """It would optimise each function again in each of its callers. The user's settings are for their own code."""
    settings = {"DISABLE_JIT": 0, "BOUNDSCHECK": 0, "OPT": numba.config._OptLevel(0), "LOOP_VECTORIZE": 0}
    usual = {name: getattr(numba.config, name) for name in settings}
    vars(numba.config).update(settings)
    try:
        with without_garbage_collection():
            yield
    finally:
        vars(numba.config).update(usual)


def _numba_type(kind: Any) -> Any:
    if kind in ITEM_TYPES:
        return types.CPointer(numba.from_dtype(ITEM_TYPES[kind]))
    if get_origin(kind) is list:
        return types.CPointer(_numba_type(*get_args(kind)))
    if hasattr(kind, "_fields"):
        return types.BaseTuple.from_types(list(map(_numba_type, kind.__annotations__.values())), kind)
    return {int: types.int64, float: types.float64}[kind]
