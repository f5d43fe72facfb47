"""Kernels: plain functions that numba compiles once for this processor, into tripletfit's cache.

Later runs load the machine code without importing numba, which alone would take longer than most of them compute.

A kernel returns an int, allocates nothing and raises nothing. Its annotations give the types of its arguments:

| annotation                    | the caller gives                | the kernel sees        |
| `int`, `float`, a NamedTuple  | the same                        | the same               |
| `Int32s`, `Int64s`, `Doubles` | a contiguous array of that type | its items, on one axis |
| `list[T]`                     | `records_of`, or a `room`       | items of T             |

No index is checked, and none may be negative. The functions that a kernel calls by their own name are compiled with it.
"""

import ctypes
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib.metadata import version
from itertools import accumulate
from pathlib import Path
from types import FunctionType
from typing import Any, ClassVar, Generic, NamedTuple, ParamSpec, TypeVar, cast, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from tripletfit.model.base.clock import compiling
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.progress import log
from tripletfit.model.io.cache import cached_folder, content_key

Int32s = NDArray[np.int32]
Int64s = NDArray[np.int64]
Doubles = NDArray[np.float64]
ITEM_TYPES: dict[Any, np.dtype[Any]] = {
    Int32s: np.dtype(np.int32),
    Int64s: np.dtype(np.int64),
    Doubles: np.dtype(np.float64),
}

_WORD = np.dtype(np.int64)

Arguments = ParamSpec("Arguments")
Record = TypeVar("Record")


class Kernel(Generic[Arguments]):
    """A decorator. Arguments go by position."""

    any_loaded: ClassVar[bool] = False

    def __init__(self, function: Callable[Arguments, int]) -> None:
        self.function = cast(FunctionType, function)
        self.kinds = [kind for name, kind in function.__annotations__.items() if name != "return"]

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> int:
        words: list[float] = []
        _flatten(self.kinds, arguments, words)
        return int(self._entry(self._layout.pack(*words)))

    @cached_property
    def _layout(self) -> struct.Struct:
        return struct.Struct("".join(map(_letters, self.kinds)))

    @cached_property
    def _entry(self) -> Callable[[bytes], int]:
        with compiling():
            import llvmlite.binding as llvm

            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _processor()[0])  # owns the code
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(self.machine_code()))
            self._engine.finalize_object()
            Kernel.any_loaded = True
            return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)(self._engine.get_function_address("kernel"))

    def machine_code(self) -> bytes:
        """An object file, with the one function `kernel`."""
        functions, constants = reached_from(self.function)
        codes = [repr((code.co_code, code.co_consts, code.co_names)) for code in (each.__code__ for each in functions)]
        key = content_key(_toolchain(), repr([constants, list(map(_described, self.kinds))]), *codes)

        def compiled() -> bytes:
            from tripletfit.model.native.compiler import compile_kernel

            log.info("compiling %s, once for this processor", self.function.__name__.strip("_").replace("_", " "))
            return compile_kernel(functions, self.kinds, _processor()[0])

        def build(folder: Path) -> None:
            (folder / "kernel.o").write_bytes(compiled())

        try:
            return (cached_folder("kernel", key, build, code="none") / "kernel.o").read_bytes()
        except InputError as error:
            log.warning("a kernel is compiled for this run alone: %s", error)
            return compiled()


def records_of(kind: type[Record], rows: Any) -> list[Record]:
    """For a kernel, from an array with a row for each. Their fields are all floats, or none is."""
    letters = _letters(cast(Any, kind))
    (dtype,) = {np.float64 if letter == "d" else np.int64 for letter in letters}
    return cast(list[Record], np.ascontiguousarray(rows, dtype).reshape(-1, len(letters)).view(np.int64))


class _Room(NamedTuple):
    memory: Int64s
    addresses: list[int]


def room(kind: type[Record], count: int) -> Record:
    """Zeros for a kernel to work in: `count` items for each list in the NamedTuple `kind`, and in those it holds."""
    *starts, size = accumulate((count * words for words in _item_words(cast(Any, kind))), initial=0)
    memory = np.zeros(size, np.int64)
    first = address_of(memory)
    return cast(Record, _Room(memory, [first + 8 * start for start in starts]))


@cache
def _item_words(kind: Any) -> list[int]:
    if get_origin(kind) is list:
        return [len(_letters(*get_args(kind)))]
    return [words for each in kind.__annotations__.values() for words in _item_words(each)]


def address_of(array: NDArray[Any]) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(cast(Any, array)))  # several times as quick
    except (TypeError, ValueError):  # it is read-only, or empty
        return array.ctypes.data


def int32s(values: Any) -> Int32s:
    return np.ascontiguousarray(values, np.int32)


def int64s(values: Any) -> Int64s:
    return np.ascontiguousarray(values, np.int64)


def doubles(values: Any) -> Doubles:
    return np.ascontiguousarray(values, np.float64)


def reached_from(kernel: FunctionType) -> tuple[list[FunctionType], list[Any]]:
    """The kernel and the functions that it calls, and a description of the other globals, which its code will hold."""
    functions, constants = [kernel], []
    for function in functions:
        for value in _globals_of(function):
            if not isinstance(value, FunctionType):
                constants.append(_described(value))
            elif value not in functions:
                functions.append(value)
    return functions, constants


def _globals_of(function: FunctionType) -> Iterator[Any]:
    return (function.__globals__[name] for name in function.__code__.co_names if name in function.__globals__)


def _described(value: Any) -> Any:
    if get_origin(value) is list:
        return [_described(*get_args(value))]
    if hasattr(value, "_fields") and isinstance(value, type):
        return {name: _described(kind) for name, kind in value.__annotations__.items()}
    if hasattr(value, "__members__"):
        return repr(list(value))
    return repr(value) if value in ITEM_TYPES else getattr(value, "__name__", repr(value))


@cache
def _letters(kind: Any) -> str:
    """As `struct` names its words, which all have 64 bits."""
    if hasattr(kind, "_fields"):
        return "".join(map(_letters, kind.__annotations__.values()))
    return "d" if kind is float else "q"


def _flatten(kinds: Iterable[Any], values: Iterable[Any], words: list[float]) -> None:
    for kind, value in zip(kinds, values, strict=True):
        if kind is int or kind is float:
            words.append(value)
        elif isinstance(value, _Room):
            words += value.addresses
        elif isinstance(value, tuple):
            _flatten(kind.__annotations__.values(), value, words)
        elif value.flags.c_contiguous and value.dtype == ITEM_TYPES.get(kind, _WORD):
            words.append(address_of(value))
        else:
            raise TypeError(f"a kernel needs a contiguous {kind}, not {value.dtype} with strides {value.strides}")


@cache
def _toolchain() -> str:
    sources = (Path(__file__).with_name(name).read_bytes() for name in ("kernel.py", "compiler.py"))
    return content_key(*sources, version("numba"), version("llvmlite"), *_processor()[1])


def _processor() -> tuple[Any, list[str]]:
    """LLVM's target machine, and what tells it from others."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = llvm.get_process_triple(), llvm.get_host_cpu_name(), ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    relocation = "static" if triple.startswith("x86") else "pic" if triple.startswith("p") else "default"  # as numba
    options = {"opt": 2, "reloc": relocation, "codemodel": "jitdefault", "jit": True}
    return llvm.Target.from_triple(triple).create_target_machine(name, features, **options), [triple, name, features]
