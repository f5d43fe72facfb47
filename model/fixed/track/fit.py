"""The chain of graphs that fits a track, and the golden model that runs it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from tripletfit.model.arith.graph import Graph, Node
from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.words import Format
from tripletfit.model.base.arrays import Columns
from tripletfit.model.base.errors import InputError
from tripletfit.model.base.names import TRACK_METHODS
from tripletfit.model.config import Config
from tripletfit.model.fixed.material import loses_energy
from tripletfit.model.fixed.track.merging import merge, prepare_merging
from tripletfit.model.fixed.track.perigee import to_perigee
from tripletfit.model.fixed.track.record import record_graph
from tripletfit.model.fixed.track.reference import FIRST, TOTALS, average, totals_layout, weigh
from tripletfit.model.fixed.track.running_sum import eliminate, prepare_rows
from tripletfit.model.fixed.track.scaling import MAX_HITS
from tripletfit.model.fixed.track.slowing import EARLIER_LOSS, LOSS, earlier_loss_format, refer
from tripletfit.model.fixed.track.solution import solve
from tripletfit.model.fixed.track.wiring import PRIOR, Wiring

Observer = Callable[[str, Columns], None]
"""Is told the name and the inputs of each graph that runs."""


@dataclass(frozen=True)
class TrackGraphs:
    """In the order in which they run. An input is the latest output of that name, or else a field of the record."""

    record: Graph  # for each triplet, from its three hit words
    refer: Graph | None  # for each triplet, if energy is lost; its outputs join the record
    weigh: Graph  # for each triplet
    average: Graph
    prepare: Graph  # for each triplet again, from the outside in
    accumulate: Graph  # likewise
    solve: Graph  # with the first triplet's record
    perigee: Graph

    def steps(self) -> dict[str, Graph]:
        return {name: graph for name, graph in vars(self).items() if graph}


@lru_cache(maxsize=16)
def track_graphs(config: Config, method: str, hits: int = MAX_HITS) -> TrackGraphs:
    """For tracks of up to `hits` hits. Fewer need less logic, and give the same bits."""
    if method not in TRACK_METHODS or not 3 <= hits <= MAX_HITS:
        raise InputError(
            f"the fixed-point track fit is merged or global for 3 to {MAX_HITS} hits, not {method} for {hits}"
        )
    record = record_graph(config, method)
    known: dict[str, Format | Node] = {**record.output_layout, "overlong": Format(1)}
    known |= {FIRST + name: word for name, word in record.output_layout.items()}

    def graph(describe: Callable[[Wiring, Config], None]) -> Graph:
        wires = Wiring(known, config.formats.width("weight"))
        describe(wires, config)
        built = wires.graph()
        known.update({name: built.nodes[index] for name, index in built.outputs.items()})
        return built

    referring = None
    if loses_energy(config):
        known[EARLIER_LOSS] = earlier_loss_format(config)
        referring = graph(refer)
        known |= {FIRST + name: known[name] for name in referring.outputs}
    weights = graph(weigh)
    known |= totals_layout(weights.output_layout)
    steps: list[Callable[[Wiring, Config], None]] = (
        [prepare_merging, merge] if method == "merged" else [partial(prepare_rows, hits=hits), eliminate]
    )
    return TrackGraphs(record, referring, weights, *map(graph, [average, *steps, solve, to_perigee]))


class TrackModel:
    """The twin of the `track-fit` block."""

    def __init__(self, config: Config, method: str, hits: int = MAX_HITS) -> None:
        self.graphs, self._most_triplets = track_graphs(config, method, hits), hits - 2
        self._evaluators = {name: Evaluator(graph) for name, graph in self.graphs.steps().items()}
        self.output_layout = self.graphs.perigee.output_layout

    def records(self, inputs: Columns) -> Columns:
        """From the columns `layer0`, `x0`, … `z2`."""
        return self._evaluators["record"](inputs)

    def fit_hits(self, words: Columns, observe: Observer | None = None) -> Columns:
        """From hit words of shape (hits, tracks)."""
        hits, tracks = words["x"].shape
        inputs = triplet_inputs(words)
        if observe:
            for index in range(hits - 2):
                observe("record", {name: values[index] for name, values in inputs.items()})
        records = self.records({name: values.ravel() for name, values in inputs.items()})
        return self.fit({name: values.reshape(hits - 2, tracks) for name, values in records.items()}, observe)

    def fit(self, records: Columns, observe: Observer | None = None) -> Columns:
        """From records of shape (triplets, tracks), inside out. Triplets beyond the limit are dropped and flagged."""
        count, tracks = records["kappa"].shape
        triplets = [{name: values[index] for name, values in records.items()} for index in range(count)]
        triplets = triplets[: self._most_triplets]
        values = {"overlong": np.full(tracks, int(count > self._most_triplets))}

        def run(name: str, record: Columns, prior: Columns) -> Columns:
            known = record | values | {PRIOR + key: column for key, column in prior.items()}
            inputs = {
                key: known.get(key, np.zeros(tracks, np.int64)) if key.startswith(PRIOR) else known[key]
                for key in self._evaluators[name].graph.inputs
            }
            if observe:
                observe(name, inputs)
            return self._evaluators[name](inputs)

        if self.graphs.refer:
            earlier = np.cumsum(records[LOSS], axis=0) - records[LOSS]
            triplets = [each | run("refer", each | {EARLIER_LOSS: earlier[k]}, {}) for k, each in enumerate(triplets)]
        values |= {FIRST + name: column for name, column in triplets[0].items()}
        weights = [run("weigh", record, {}) for record in triplets]
        values |= {total: np.sum([terms[name] for terms in weights], axis=0) for total, name in TOTALS.items()}
        values |= run("average", {}, {})
        states: dict[str, Columns] = {"prepare": {}, "accumulate": {}}
        for record in reversed(triplets):
            for name, state in states.items():
                states[name] = run(name, record, state)
                values |= states[name]
        values |= run("solve", triplets[0], {})
        return run("perigee", triplets[0], {})


def triplet_inputs(words: Columns) -> Columns:
    """Hit words of shape (hits, tracks) as the columns `layer0`, `x0`, … `z2`, of shape (triplets, tracks)."""
    triplets = len(words["x"]) - 2
    return {f"{name}{index}": values[index : index + triplets] for index in range(3) for name, values in words.items()}


def triplet_stream(words: Columns) -> Columns:
    """The same in the order in which the block takes them, with `end` on each track's last."""
    triplets, tracks = len(words["x"]) - 2, words["x"].shape[1]
    columns = {name: values.T.ravel() for name, values in triplet_inputs(words).items()}
    return columns | {"end": np.tile(np.arange(triplets) == triplets - 1, tracks)}
