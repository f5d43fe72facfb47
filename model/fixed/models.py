"""The bit-accurate model of each method's block, and its output words in physical units."""

import math

from tripletfit.model.arith.integer_backend import Evaluator
from tripletfit.model.arith.words import Layout
from tripletfit.model.base.arrays import Columns
from tripletfit.model.config import Config
from tripletfit.model.event_data.estimates import PERIGEE, Estimates
from tripletfit.model.fixed.track.fit import TrackModel, triplet_inputs
from tripletfit.model.fixed.triplet_block import triplet_block_graph


class TripletModel:
    """The twin of the `triplet-fit` block."""

    def __init__(self, config: Config) -> None:
        self._evaluate = Evaluator(triplet_block_graph(config))
        self.output_layout = self._evaluate.graph.output_layout

    def fit_hits(self, words: Columns) -> Columns:
        """From hit words of shape (3, triplets)."""
        return self._evaluate({name: values[0] for name, values in triplet_inputs(words).items()})


def fit_model(config: Config, method: str) -> TripletModel | TrackModel:
    return TripletModel(config) if method == "triplet" else TrackModel(config, method)


def decode_fits(layout: Layout, words: Columns) -> Estimates:
    names = [name for name in ("kappa", "sigma_kappa", "chi2", *PERIGEE) if name in layout]
    numbers = {name: layout[name].decode(words[name]) for name in names}
    if "phi" in numbers:
        numbers["phi"] *= math.tau
    return Estimates.from_columns(numbers | {"status": words["flags"]})
