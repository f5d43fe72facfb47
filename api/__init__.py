"""The public Python interface. Only the names here are kept stable; docs/python.md describes them."""

from tripletfit.model.config import Config, load_config
from tripletfit.model.errors import InputError, ToolError
from tripletfit.model.estimates import write_tracks
from tripletfit.model.fixed.hit_word import quantise_hits
from tripletfit.model.hits import Hits, read_hits
from tripletfit.model.reference.inspection import fitted_positions, search_windows, triplet_errors
from tripletfit.model.scoring import Score, score
from tripletfit.model.simulation.events import Events, simulate
from tripletfit.model.status import Status
from tripletfit.model.truth_files import read_particles, read_tracks, read_truth
from tripletfit.sim.finding import find
from tripletfit.sim.fitting import fit

__all__ = [
    "Config",
    "Events",
    "Hits",
    "InputError",
    "Score",
    "Status",
    "ToolError",
    "find",
    "fit",
    "fitted_positions",
    "load_config",
    "quantise_hits",
    "read_hits",
    "read_particles",
    "read_tracks",
    "read_truth",
    "score",
    "search_windows",
    "simulate",
    "triplet_errors",
    "write_tracks",
]
