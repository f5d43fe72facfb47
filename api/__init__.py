"""The public Python interface. Only the names here are kept stable; docs/python.md describes them."""

from tripletfit.model.config import Config, load_config
from tripletfit.model.errors import InputError, ToolError
from tripletfit.model.estimates import write_tracks
from tripletfit.model.hits import Hits, read_hits
from tripletfit.model.simulation.events import Events, simulate
from tripletfit.model.status import Status
from tripletfit.sim.fitting import fit

__all__ = [
    "Config",
    "Events",
    "Hits",
    "InputError",
    "Status",
    "ToolError",
    "fit",
    "load_config",
    "read_hits",
    "simulate",
    "write_tracks",
]
