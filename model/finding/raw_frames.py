"""Events as the words that the front end takes."""

from dataclasses import replace

import numpy as np

from tripletfit.model.arith.words import Words, pack
from tripletfit.model.base.arrays import Ints
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.config.module_table import UNKNOWN
from tripletfit.model.event_data.hits import Hits, as_hits
from tripletfit.model.event_data.raw_hits import addresses_of
from tripletfit.model.finding.batches import EventList
from tripletfit.model.finding.dealing import dealt
from tripletfit.model.finding.front_end import FrontEndWords, judged, sector_modules
from tripletfit.model.fixed.placement import modules_of, placed, quantise_raw


def names_modules(hits: Hits, config: Config) -> bool:
    return addresses_of(hits.columns(), config.detector) is not None


def event_tags(event_ids: Ints, config: Config) -> Ints:
    return event_ids.astype(np.int64) & (1 << min(config.hardware.tag_bits, 62)) - 1


def raw_frames(hits: Hits, config: Config) -> Words:
    """A frame for each sector of each event, with the hits of the modules in that sector's list.

    A hit on no known module goes to sector 0, to be counted. Those of a module in no layer go nowhere.
    """
    hits, modules, sectors = _raw(hits, config), modules_of(config), config.hardware.sectors
    event_id = np.zeros(len(hits), np.int64) if hits.event_id is None else hits.event_id
    hits = replace(hits, event_id=event_id)
    order = np.lexsort((np.arange(len(hits)) if hits.hit_id is None else hits.hit_id, event_id))
    event_ids, event = np.unique(event_id[order], return_inverse=True)
    hits = replace(hits[order], hit_id=None)

    raw, columns = quantise_raw(config, hits), hits.columns()
    is_sent = (modules.addresses(columns) != UNKNOWN) | (modules.table.rows_of(columns) == UNKNOWN)
    lists = np.column_stack([sector_modules(config), np.arange(sectors) == 0])
    parts = [np.flatnonzero(listed[raw["module"]] & is_sent) for listed in lists]
    sector, rows = np.repeat(np.arange(sectors), list(map(len, parts))), np.concatenate(parts)
    frame = event[rows] * sectors + sector
    by_frame = np.argsort(frame, kind="stable")
    rows, frame = rows[by_frame], frame[by_frame]

    # Those that pass come in the order in which the finder's model deals them.
    passes = judged(config, {name: values[rows] for name, values in raw.items()} | {"sector": frame % sectors})[
        "passes"
    ]
    batches = EventList(placed(hits, config), config.detector).batches()
    rows[passes > 0] = np.concatenate([dealt(batch, config).hit_id for batch in batches])

    frames, layout = np.arange(len(event_ids) * sectors), FrontEndWords.of(config).raw
    fields = {name: np.append(values[rows], 0 * frames) for name, values in raw.items()}
    frame = np.append(frame, frames)
    last = np.arange(len(frame)) >= len(rows)
    fields |= {"sector": frame % sectors, "tag": event_tags(event_ids, config)[frame // sectors] * last, "last": last}
    return pack(layout, fields)[np.argsort(frame, kind="stable")]


def _raw(hits: Hits, config: Config) -> Hits:
    """Hits with a module and a position in space are put on their module."""
    modules, address = modules_of(config), addresses_of(hits.columns(), config.detector)
    if address is None:
        raise InputError(f"hits: the front end needs each hit's {', '.join(modules.table.id_names)}")
    if hits.u is not None:
        return hits
    u, v = modules.local(address, np.array([hits.x, hits.y, hits.z]))
    return as_hits(replace(hits, u=u, v=v), config)
