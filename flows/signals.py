"""The named signals of a fixed-point fit for given hits, to look into word lengths."""

from collections import defaultdict
from functools import partial

import numpy as np
from fxpmath.objects import Fxp

from tripletfit.flows.engines.fixed import ENGINE
from tripletfit.model.arith.graph import Graph
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.words import Format
from tripletfit.model.base.arrays import Columns, Ints
from tripletfit.model.config import Config, load_config
from tripletfit.model.event_data.grouping import group_tracks
from tripletfit.model.event_data.hits import Hits, as_hits
from tripletfit.model.fixed.hit_word import quantise_hits, quantise_triplets
from tripletfit.model.fixed.track.fit import TrackModel
from tripletfit.model.fixed.triplet_block import triplet_block_graph
from tripletfit.model.io.tables import Source


def signals(hits: Hits | Source, config: Config, *, method: str = "triplet") -> dict[str, Fxp]:
    """Each named signal of the fit of the labelled tracks, in its own format and by its name in the Verilog.

    With `triplet` it has a value for each triplet. With a track fit its name is `step.signal`, and it has one for each
    run of its step, track by track. Tracks that are too short to be fitted give none.
    """
    config = load_config(config)
    ENGINE.check(config, method)
    tracks = group_tracks(ENGINE.usable(as_hits(hits, config, labelled=True), config), config.detector)
    config, traces = ENGINE.config_for(tracks, config), _Traces()
    if method == "triplet":
        for members, rows in (triplets := tracks.triplets()).batches():
            traces.add("", triplet_block_graph(config), members, quantise_triplets(config, triplets.gather(rows)))
        return traces.arrays()

    model = TrackModel(config, method)

    def observe(members: Ints, step: str, _item: int, inputs: Columns) -> None:
        traces.add(f"{step}.", model.graphs[step], members, inputs)

    for members, rows in tracks.batches():
        batch = tracks.gather(rows)
        model.fit_hits(quantise_hits(config, batch.layer, batch.x, batch.y, batch.z), partial(observe, members))
    return traces.arrays()


class _Traces:
    def __init__(self) -> None:
        self._formats: dict[str, Format] = {}
        self._parts: dict[str, list[tuple[Ints, Ints]]] = defaultdict(list)

    def add(self, prefix: str, graph: Graph, tracks: Ints, inputs: Columns) -> None:
        named = {node.name: at for at, node in enumerate(graph.nodes) if node.name == node.signal} | graph.outputs
        for name, values in Evaluator(Graph(graph.nodes, graph.inputs, named))(inputs).items():
            self._formats[prefix + name] = graph.nodes[named[name]].format
            self._parts[prefix + name].append((tracks, values))

    def arrays(self) -> dict[str, Fxp]:
        arrays = {}
        for name, word in self._formats.items():
            track, values = np.concatenate(self._parts[name], axis=1)
            numbers = word.decode(values[np.argsort(track, kind="stable")])
            arrays[name] = Fxp(numbers, signed=word.signed, n_word=word.bits, n_frac=word.frac)
        return arrays
