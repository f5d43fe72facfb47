"""The fit takes the transverse and the longitudinal plane apart, and treats them alike."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from tripletfit.model.arith.value import scope

T_co = TypeVar("T_co", covariant=True)
Result = TypeVar("Result")


@dataclass(frozen=True)
class Planes(Generic[T_co]):
    phi: T_co
    theta: T_co


def in_both(function: Callable[..., Result], *arguments: Planes[Any]) -> Planes[Result]:
    with scope("phi"):
        phi = function(*(each.phi for each in arguments))
    with scope("theta"):
        return Planes(phi, function(*(each.theta for each in arguments)))
