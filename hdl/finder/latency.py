"""The longest that an event can stay in a finder with a budget."""

from tripletfit.hdl.finder.shapes import Shapes
from tripletfit.model.config import Config
from tripletfit.model.finding.candidates import seed_layers, twin_layers

# More than all the queues and short pipelines between the fits take together.
_JOINTS = 300
# A walker holds so few windows that those which cost nothing still pass at only one in so many clocks.
_IDLE_CLOCKS = 3


def worst_latency(config: Config, arithmetic: int) -> int | None:
    """From an event's `last` word to its trailer, if no other is inside and the output never stalls.

    The parts of the block work at the same time, but the bound has each of them spend its budget while all others wait.
    `arithmetic` is the latency of the fits.
    """
    hardware, shapes = config.hardware, Shapes(config)
    if not (budget := hardware.budget):
        return None
    plan, rows, tables = shapes.plan, 1 << shapes.row, len(seed_layers(shapes.plan))
    walk = budget + hardware.hits + rows  # a walker finishes the window that it has started on
    seeds = min(walk, tables * hardware.hits)
    pairs = hardware.lanes * walk * max(len(plan.at_once(seed)) for seed in seed_layers(plan))
    walkers = 1 + 2 * hardware.lanes + hardware.side_lanes * bool(plan.chained)
    grown = min(hardware.pairs * len(plan.seeds), hardware.lanes * walk) * bool(plan.chained)
    listed = len(twin_layers(config)) * (hardware.hits + rows)
    walkers += hardware.side_lanes * bool(listed)
    search = walkers * walk + _IDLE_CLOCKS * (2 * listed + tables * rows + 2 * seeds + pairs + grown)

    if plan.exhaustive:
        linkers = len(plan.labels("links", 0))
        tracks, rounds = len(plan.sequences) * max(hardware.links, hardware.triplets), 1
        linking = linkers * (budget + hardware.triplets) + (linkers + 1) * tracks
    else:
        tracks = hardware.chains + hardware.tracks
        rounds = len({stage.depth for stage in plan.stages}) + shapes.max_hits
        links = max(len(stage.links) for stage in plan.stages)
        linking = budget + walk + 4 * hardware.chains + _IDLE_CLOCKS * min(budget, hardware.chains) * links
    fit = budget + shapes.max_hits * hardware.track_interval + tracks
    arbiter = (budget + 3 * (len(plan.labels("accepted", 0)) * hardware.tracks + 1)) * _IDLE_CLOCKS
    return search + linking + fit + arbiter + rounds * (arithmetic + _JOINTS)
