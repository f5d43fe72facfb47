"""numba, with the types of its functions kept. It compiles in seconds, so nothing is cached."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    return cast(Function, njit(function))


def inlined(function: Function) -> Function:
    return cast(Function, njit(inline="always")(function))
