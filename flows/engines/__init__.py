"""What a fit or a search runs on. Each name in `ENGINES` is a module here that defines `ENGINE`."""

from importlib import import_module

from tripletfit.flows.engines.interface import Engine
from tripletfit.model.base.errors import InputError, suggestion
from tripletfit.model.base.names import ENGINES


def engine_named(name: str) -> Engine:
    if name not in ENGINES:
        raise InputError(f"unknown engine {name!r}; {suggestion(name, ENGINES)}")
    engine: Engine = import_module(f"{__name__}.{name}").ENGINE
    return engine
