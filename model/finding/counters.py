"""Which counters a finder has, in the order of the block's trailer."""

from collections.abc import Sequence

from tripletfit.model.config import Config
from tripletfit.model.config.beam import NO_BEAM
from tripletfit.model.finding.candidates import twin_layers
from tripletfit.model.finding.plan import LINKED, Label
from tripletfit.model.finding.planning import plan_of
from tripletfit.model.finding.tally import FLAGGED, LATE, MISDIRECTED


def counters_of(config: Config, steps: Sequence[str], in_hardware: bool = True) -> list[tuple[str, Label]]:
    """`steps` are those of its source of candidates."""
    plan, hardware, layers = plan_of(config), config.hardware, len(config.detector.layers)
    counters = [(step, label) for step in steps for label in plan.labels(step, layers)]
    # A trailer keeps the fields that it had before a configuration could name any of these.
    has_more = hardware.sectors > 1 or hardware.is_timed or hardware.track_interval > 1 or config.beam != NO_BEAM
    if in_hardware and (has_more or not plan.exhaustive):
        fits = ["triplets", *[f"triplets{LINKED}"] * (not plan.exhaustive), "tracks"]
        counters += [(FLAGGED, f"_{what}") for what in fits]
    if in_hardware and hardware.sectors > 1:
        counters.append((MISDIRECTED, 0))
    if in_hardware and hardware.is_timed:
        counters += [(LATE, f"_{part}") for part in timed_parts(config, windows="roads" not in steps)]
    return counters


def timed_parts(config: Config, windows: bool = True) -> list[str]:
    """The parts of the block that each count their own clocks against the budget."""
    plan, hardware = plan_of(config), config.hardware
    twins, chained = (hardware.side_lanes * bool(each) for each in (twin_layers(config), plan.chained))
    lanes = {"twins": twins, "seeds": 1, "pairs": hardware.lanes, "thirds": hardware.lanes, "chained": chained}
    searches = [f"{part}{lane}" for part, count in lanes.items() for lane in range(count * windows)]
    linking = [f"links{label}" for label in plan.labels("links", 0)] if plan.exhaustive else ["choice", "chains0"]
    return [*searches, *linking, "fit", "arbiter"]
