"""What `tripletfit encode` and `decode` do."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from tripletfit.flows.board.exported import Build, check_takes_hits, load_export
from tripletfit.flows.board.finder_traffic import FinderTraffic
from tripletfit.flows.board.fit_traffic import FitTraffic
from tripletfit.flows.board.front_end_traffic import FrontEndTraffic
from tripletfit.flows.board.traffic import Traffic
from tripletfit.flows.board.word_files import read_words
from tripletfit.hdl.control.controls import FITS
from tripletfit.model.arith.words import unpack, width_of
from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config, load_config
from tripletfit.model.event_data.hits import Hits, as_hits
from tripletfit.model.event_data.tracks import Tracks
from tripletfit.model.io.atomic import atomic_file
from tripletfit.model.io.tables import Source, name_of
from tripletfit.sim.simulators.player import hex_lines

_TRAFFIC: dict[str, type[Traffic]] = {
    **dict.fromkeys(FITS, FitTraffic),
    "front-end": FrontEndTraffic,
    "finder": FinderTraffic,
}


def traffic_of(build: Build, hits: Hits | Source | None) -> Traffic:
    check_takes_hits(build.block)
    kind = _TRAFFIC[build.block]
    events = None if hits is None else as_hits(hits, build.config, labelled=kind.labelled)
    if events is not None and not len(events):
        raise InputError(f"{name_of(hits, 'hits')}: has no hits")
    return kind(build, events)


def encode(
    hits: Hits | Source,
    export: str | Path,
    path: str | Path,
    *,
    config: Config | None = None,
    sectors: Collection[int] | None = None,
) -> dict[str, Any]:
    """Write the input words of an exported block for these hits. Returns a summary.

    `config` is the one that `settings` has put in force, if any. `sectors` are those that this block gets.
    """
    traffic = _exported_traffic(export, config, hits)
    words, layout = traffic.inputs(), traffic.input_layout
    if sectors is not None:
        if unknown := set(sectors) - set(range(traffic.sectors)):
            raise InputError(f"sectors: the block has 0 to {traffic.sectors - 1}, and no {min(unknown)}")
        words = words[np.isin(unpack(layout, words).get("sector", np.zeros(len(words))), list(sectors))]
    with atomic_file(Path(path)) as scratch:
        scratch.write_bytes(hex_lines(words, width_of(layout)))
    frames = int(unpack(layout, words)["last"].sum())
    return {"block": traffic.build.block, "events": len(traffic.event_ids), "frames": frames, "words": len(words)}


def decode(
    path: str | Path,
    export: str | Path,
    *,
    hits: Hits | Source | None = None,
    config: Config | None = None,
    compare: bool = False,
) -> Tracks:
    """The table of an exported block's output words: tracks, or of the front end hits.

    With `compare`, its `summary` has the `difference` from the model that comes first, or None.
    """
    if compare and hits is None:
        raise InputError("comparing needs the hits that the block was given")
    traffic = _exported_traffic(export, config, hits)
    capture = traffic.in_order(read_words(Path(path), traffic.item))
    table, trailers = Tracks(traffic.table(capture)), traffic.trailers(capture.words)
    summary: dict[str, Any] = {"block": traffic.build.block, "events": len(trailers["tag"]) // traffic.sectors}
    summary |= {"words": len(capture.words), "rows": len(table["event_id"])}
    counted = traffic.trailer.keys() - traffic.item.keys() - {"zero"}
    summary["counts"] = {name: int(values.sum()) for name, values in trailers.items() if name in counted}
    if compare:
        summary["difference"] = next(traffic.differences(capture), None)
    table.summary = summary
    return table


def _exported_traffic(export: str | Path, config: Config | None, hits: Hits | Source | None) -> Traffic:
    build, details = load_export(export)
    traffic = traffic_of(build if config is None else build.changed_to(load_config(config)), hits)
    for port, layout in (("s_axis", traffic.input_layout), ("m_axis", traffic.item)):
        built = [(field["name"], field["bits"], field["scale"]) for field in details["ports"][port]["fields"]]
        if built != [(name, word.bits, word.step) for name, word in layout.items()][:-1]:
            raise InputError(f"{export}: this release gives {port} other words; export the block again")
    return traffic
