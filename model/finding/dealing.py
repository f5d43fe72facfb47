"""Dealing an event's hits out to its sectors."""

import numpy as np

from tripletfit.model.arith.graph import Graph, build_graph, signals_of
from tripletfit.model.arith.value import port
from tripletfit.model.arith.words import Format
from tripletfit.model.base.arrays import Ints
from tripletfit.model.config import Config
from tripletfit.model.finding.batches import Batch
from tripletfit.model.finding.fixed_arithmetic import hit_points, point_graph
from tripletfit.model.finding.points import PHI_BITS, signed_turn
from tripletfit.model.finding.sectors import Sectors
from tripletfit.model.fixed.hit_word import hit_layout

_WEDGES = 8  # at least, in a turn


def placing_graph(config: Config) -> Graph:
    """`point_graph`. With sectors it also takes the hit's `layer` and a `sector`, and tells whether that `held` it."""
    sectors, (inputs, point) = Sectors.of(config), signals_of(point_graph(config))
    if sectors.count == 1:
        return point_graph(config)
    sector, layer = port("sector", Format.holding(0, sectors.count - 1)), port("layer", hit_layout(config)["layer"])
    held = sectors.holds_signal(sector, layer, point["phi"].scaled(PHI_BITS))
    return build_graph([*inputs, layer, sector], {**point, "held": held})


def dealt(batch: Batch, config: Config) -> Batch:
    """A frame for each sector of each event, as the finder block takes them. A batch of frames stays as it is."""
    if batch.sector is not None:
        return batch
    count = config.hardware.sectors
    rows, frame = dealt_rows(batch, config)
    sector = np.tile(np.arange(count), len(batch.event_ids))
    return Batch(
        batch.hits[rows], batch.layer[rows], batch.hit_id[rows], frame, np.repeat(batch.event_ids, count), sector
    )


def dealt_rows(batch: Batch, config: Config) -> tuple[Ints, Ints]:
    """The row of each hit that is sent, and its frame. A hit outside the detector goes to sector 0, to be counted.

    Hits keep their order, unless a layer of the frame has more than `hardware.hits`. The block would drop the last,
    so they are then sent from the middles of a few wedges outwards, which keeps tracks whole and spreads the loss.
    """
    sectors, layers, capacity = Sectors.of(config), len(config.detector.layers), config.hardware.hits
    if (
        sectors.count == 1
        and np.bincount(batch.event.astype(np.int64) * layers + batch.layer).max(initial=0) <= capacity
    ):
        return np.arange(len(batch.event)), batch.event
    _, inside, points = hit_points(batch, config)
    owner = np.where(inside, sectors.owner(points.phi), 0)
    near = np.array([(owner + step) % sectors.count for step in (0, 1, -1)[: sectors.count]])
    rows, place = np.nonzero(np.where(inside, sectors.holds(near, batch.layer, points.phi), near == owner).T)
    frame = (batch.event[rows] * sectors.count + near[place, rows]).astype(np.int32)

    fills = np.bincount(frame.astype(np.int64) * layers + batch.layer[rows])
    wedges, sector = -(-_WEDGES // sectors.count), near[place, rows]
    start, width = sectors.starts[sector], np.diff(sectors.starts)[sector]
    along = (signed_turn(points.phi[rows] - start - width // 2) / width + 0.5) * wedges
    off_centre = np.abs(along - np.floor(along).clip(0, wedges - 1) - 0.5)
    order = np.lexsort((np.isin(frame, np.flatnonzero(fills > capacity) // layers) * off_centre, frame))
    return rows[order], frame[order]
