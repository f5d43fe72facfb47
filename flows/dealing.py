"""An event's hits as the finder block's sectors take them."""

import numpy as np

from tripletfit.flows.engines import engine_named
from tripletfit.model.base.arrays import Columns, join_columns
from tripletfit.model.config import Config, load_config
from tripletfit.model.event_data.hits import Hits, as_hits
from tripletfit.model.finding.batches import EventList
from tripletfit.model.finding.dealing import dealt
from tripletfit.model.io.tables import Source


def deal_hits(hits: Hits | Source, config: Config) -> Columns:
    """A row for each hit that a sector takes, in the order in which the hardware engines send them.

    A hit in a margin has a row for each of its sectors, and one in no layer has none.
    """
    config, parts = load_config(config), []
    config.check_fixed_point()
    usable = engine_named("fixed").usable(as_hits(hits, config, labelled=False), config)
    for frames in (dealt(batch, config) for batch in EventList(usable, config.detector).batches()):
        assert frames.sector is not None
        frame = {"event_id": frames.event_ids[frames.event], "sector": frames.sector[frames.event]}
        position = {axis: getattr(frames.hits, axis) for axis in "xyz"}
        parts.append(frame | {"hit_id": frames.hit_id, "layer": frames.layer.astype(np.int64)} | position)
    return join_columns(parts)
