"""The public Python interface. Only the names here are kept stable; docs/python.md describes them.

Each is imported on first use, so that a script that only fits pays for neither Amaranth, cocotb nor matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_NAMES = {
    "api.studies": ["study_bank", "study_cuts", "study_optimize", "study_resolution", "study_widths"],
    "model.config": ["Config", "load_config"],
    "model.base.errors": ["InputError", "MismatchError", "ToolError"],
    "model.event_data.tracks": ["Tracks", "write_tracks"],
    "model.fixed.hit_word": ["quantise_hits"],
    "model.event_data.hits": ["Hits", "read_hits"],
    "model.base.parallel": ["dask_cluster"],
    "flows.inspection": ["fitted_positions", "search_windows", "triplet_errors"],
    "model.scoring.matching": ["Score", "score"],
    "model.simulation.events": ["Events", "simulate"],
    "model.event_data.status": ["Status"],
    "model.event_data.truth_files": ["read_particles", "read_tracks", "read_truth"],
    "flows.banks": ["write_bank"],
    "flows.board.coding": ["decode", "encode"],
    "flows.board.settings": ["write_settings"],
    "flows.components": ["component"],
    "flows.signals": ["signals"],
    "flows.export.folder": ["export_verilog"],
    "flows.dealing": ["deal_hits"],
    "flows.explaining": ["explain"],
    "flows.finding": ["find"],
    "flows.fitting": ["fit"],
    "flows.scoring": ["write_score"],
    "flows.synthesis.flow": ["synthesise_block"],
    "flows.tables": ["write_luts"],
    "flows.verification": ["Verdict", "verify"],
}

if TYPE_CHECKING:
    from tripletfit.api.studies import study_bank as study_bank
    from tripletfit.api.studies import study_cuts as study_cuts
    from tripletfit.api.studies import study_optimize as study_optimize
    from tripletfit.api.studies import study_resolution as study_resolution
    from tripletfit.api.studies import study_widths as study_widths
    from tripletfit.flows.banks import write_bank as write_bank
    from tripletfit.flows.board.coding import decode as decode
    from tripletfit.flows.board.coding import encode as encode
    from tripletfit.flows.board.settings import write_settings as write_settings
    from tripletfit.flows.components import component as component
    from tripletfit.flows.dealing import deal_hits as deal_hits
    from tripletfit.flows.explaining import explain as explain
    from tripletfit.flows.export.folder import export_verilog as export_verilog
    from tripletfit.flows.finding import find as find
    from tripletfit.flows.fitting import fit as fit
    from tripletfit.flows.inspection import fitted_positions as fitted_positions
    from tripletfit.flows.inspection import search_windows as search_windows
    from tripletfit.flows.inspection import triplet_errors as triplet_errors
    from tripletfit.flows.scoring import write_score as write_score
    from tripletfit.flows.signals import signals as signals
    from tripletfit.flows.synthesis.flow import synthesise_block as synthesise_block
    from tripletfit.flows.tables import write_luts as write_luts
    from tripletfit.flows.verification import Verdict as Verdict
    from tripletfit.flows.verification import verify as verify
    from tripletfit.model.base.errors import InputError as InputError
    from tripletfit.model.base.errors import MismatchError as MismatchError
    from tripletfit.model.base.errors import ToolError as ToolError
    from tripletfit.model.base.parallel import dask_cluster as dask_cluster
    from tripletfit.model.config import Config as Config
    from tripletfit.model.config import load_config as load_config
    from tripletfit.model.event_data.hits import Hits as Hits
    from tripletfit.model.event_data.hits import read_hits as read_hits
    from tripletfit.model.event_data.status import Status as Status
    from tripletfit.model.event_data.tracks import Tracks as Tracks
    from tripletfit.model.event_data.tracks import write_tracks as write_tracks
    from tripletfit.model.event_data.truth_files import read_particles as read_particles
    from tripletfit.model.event_data.truth_files import read_tracks as read_tracks
    from tripletfit.model.event_data.truth_files import read_truth as read_truth
    from tripletfit.model.fixed.hit_word import quantise_hits as quantise_hits
    from tripletfit.model.scoring.matching import Score as Score
    from tripletfit.model.scoring.matching import score as score
    from tripletfit.model.simulation.events import Events as Events
    from tripletfit.model.simulation.events import simulate as simulate
else:
    __all__ = sorted(name for names in _NAMES.values() for name in names)

    def __getattr__(name: str) -> object:
        for module, names in _NAMES.items():
            if name in names:
                return getattr(import_module(f"tripletfit.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
