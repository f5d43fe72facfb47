"""The word lengths that a study can turn: the keys of `[formats]`, and the named signals."""

from collections.abc import Mapping, Sequence

from tripletfit.flows.engines.fixed import ENGINE as FIXED
from tripletfit.model.base.errors import InputError, suggestion
from tripletfit.model.config import Config, with_settings
from tripletfit.model.config.formats import GENERAL_LIMITS
from tripletfit.model.config.signals import SIGNALS

LIMITS = GENERAL_LIMITS | {name: signal.limits for name, signal in SIGNALS.items()}
Widths = Mapping[str, int]


def knob_named(text: str) -> str:
    name = text.removeprefix("formats.").removeprefix("signals.")
    if name not in LIMITS:
        raise InputError(f"unknown signal {text!r}; {suggestion(name, LIMITS)}")
    return name


def independent_knobs(methods: Sequence[str]) -> list[str]:
    """Those that the methods use and that, once all are set, leave nothing to `bits` and `weight_bits`."""
    return [
        *(name for name, signal in SIGNALS.items() if set(methods) != {"triplet"} or not signal.whole_tracks),
        "mantissa_bits",
    ]


def width_of_knob(config: Config, knob: str) -> int:
    return config.formats.width(knob) if knob in SIGNALS else int(getattr(config.formats, knob))


def with_widths(config: Config, widths: Widths) -> Config:
    keys = {knob: f"formats.signals.{knob}" if knob in SIGNALS else f"formats.{knob}" for knob in widths}
    return with_settings(config, {keys[knob]: int(width) for knob, width in widths.items()})


def widened(config: Config, methods: Sequence[str], bits: int) -> Config:
    """Every signal and the multipliers' operands up to `bits` wider, as far as their limits and the graphs allow.

    All are then set by name, so that one knob moves no other.
    """
    knobs = [*SIGNALS, "mantissa_bits"]
    wider = with_widths(config, {knob: _within(knob, width_of_knob(config, knob) + bits) for knob in knobs})
    try:
        for method in methods:
            FIXED.fitter(wider, method)
    except InputError:
        if not bits:
            raise
        return widened(config, methods, bits - 1)
    return wider


def _within(knob: str, width: int) -> int:
    least, most = LIMITS[knob]
    return min(max(width, least), most)
