"""The public Python interface. Only the names here are kept stable; docs/python.md describes them.

Each is imported on first use, so that a script that only fits pays for neither Amaranth, cocotb nor matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_NAMES = {
    "api.studies": ["study_bank", "study_optimize", "study_resolution", "study_widths"],
    "model.config": ["Config", "load_config"],
    "model.errors": ["InputError", "MismatchError", "ToolError"],
    "model.estimates": ["write_tracks"],
    "model.fixed.hit_word": ["quantise_hits"],
    "model.hits": ["Hits", "read_hits"],
    "model.parallel": ["dask_cluster"],
    "model.reference.inspection": ["fitted_positions", "search_windows", "triplet_errors"],
    "model.scoring": ["Score", "score"],
    "model.simulation.events": ["Events", "simulate"],
    "model.status": ["Status"],
    "model.truth_files": ["read_particles", "read_tracks", "read_truth"],
    "sim.banks": ["write_bank"],
    "sim.export.folder": ["export_verilog"],
    "sim.finding": ["find"],
    "sim.fitting": ["fit"],
    "sim.synthesis.flow": ["synthesise_block"],
    "sim.tables": ["write_luts"],
    "sim.verification": ["Verdict", "verify"],
}

if TYPE_CHECKING:
    from tripletfit.api.studies import study_bank as study_bank
    from tripletfit.api.studies import study_optimize as study_optimize
    from tripletfit.api.studies import study_resolution as study_resolution
    from tripletfit.api.studies import study_widths as study_widths
    from tripletfit.model.config import Config as Config
    from tripletfit.model.config import load_config as load_config
    from tripletfit.model.errors import InputError as InputError
    from tripletfit.model.errors import MismatchError as MismatchError
    from tripletfit.model.errors import ToolError as ToolError
    from tripletfit.model.estimates import write_tracks as write_tracks
    from tripletfit.model.fixed.hit_word import quantise_hits as quantise_hits
    from tripletfit.model.hits import Hits as Hits
    from tripletfit.model.hits import read_hits as read_hits
    from tripletfit.model.parallel import dask_cluster as dask_cluster
    from tripletfit.model.reference.inspection import fitted_positions as fitted_positions
    from tripletfit.model.reference.inspection import search_windows as search_windows
    from tripletfit.model.reference.inspection import triplet_errors as triplet_errors
    from tripletfit.model.scoring import Score as Score
    from tripletfit.model.scoring import score as score
    from tripletfit.model.simulation.events import Events as Events
    from tripletfit.model.simulation.events import simulate as simulate
    from tripletfit.model.status import Status as Status
    from tripletfit.model.truth_files import read_particles as read_particles
    from tripletfit.model.truth_files import read_tracks as read_tracks
    from tripletfit.model.truth_files import read_truth as read_truth
    from tripletfit.sim.banks import write_bank as write_bank
    from tripletfit.sim.export.folder import export_verilog as export_verilog
    from tripletfit.sim.finding import find as find
    from tripletfit.sim.fitting import fit as fit
    from tripletfit.sim.synthesis.flow import synthesise_block as synthesise_block
    from tripletfit.sim.tables import write_luts as write_luts
    from tripletfit.sim.verification import Verdict as Verdict
    from tripletfit.sim.verification import verify as verify
else:
    __all__ = sorted(name for names in _NAMES.values() for name in names)

    def __getattr__(name: str) -> object:
        for module, names in _NAMES.items():
            if name in names:
                return getattr(import_module(f"tripletfit.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
