"""Advice on `[hardware]`, from what a run needed."""

from collections.abc import Mapping
from typing import Any

from tripletfit.model.config import Config
from tripletfit.model.config.hardware import largest
from tripletfit.model.finding.sectors import most_sectors
from tripletfit.model.finding.tally import LATE


def advice(config: Config, summary: Mapping[str, Any]) -> str:
    """What to do about a run that dropped something. It names no key that is at its largest."""
    hardware = config.hardware
    short = [key for key, memory in summary["memories"].items() if memory["dropped"]]
    keys = [key for key in [*short, *["budget"] * bool(summary.get(LATE))] if getattr(hardware, key) < largest(key)]
    if not keys or any(summary["memories"][key]["needed"] > largest(key) for key in short):
        keys += ["sectors"] * (hardware.sectors < most_sectors(config))
    return "raise " + ", ".join(f"hardware.{key}" for key in keys) if keys else "narrow [tracks]"
