"""TrackML's pixel hits as a module and a position on it, with the right table and with a wrong one."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tripletfit.flows.benchmarks import Measurement
from tripletfit.flows.benchmarks._samples import sample_for
from tripletfit.flows.board.chain import ChainScript
from tripletfit.flows.finding import find
from tripletfit.flows.performance.runs import TRACKML_MODULES
from tripletfit.flows.verification import run_bench
from tripletfit.model.base.errors import MismatchError
from tripletfit.model.config import Config, load_config, with_settings
from tripletfit.model.config.module_table import UNKNOWN, read_module_table
from tripletfit.model.event_data.hits import Hits, read_hits
from tripletfit.model.fixed.placement import modules_of
from tripletfit.model.io.csv_writer import write_csv
from tripletfit.model.scoring.matching import score
from tripletfit.model.simulation.events import Events

_DISPLACEMENT_MM = 0.15
_PURITIES = {"trackml-ecp5": 1.0, "trackml-pixels": 0.75}


def measure() -> Iterator[Measurement]:
    if not (sample := sample_for("trackml")):
        return
    with TemporaryDirectory() as scratch:
        wrong = {"detector.modules": _displaced_table(Path(scratch, "modules.csv"))}
        for preset, purity in _PURITIES.items():
            right = load_config(preset, {"detector.modules": TRACKML_MODULES})
            raw = _raw_hits(right)
            cases = {"x, y, z": (sample.hits, load_config(preset)), "module, u, v": (raw, right)}
            cases["wrong table"] = raw, with_settings(right, wrong)
            for engine in ("float", "fixed"):
                for case, (hits, config) in cases.items():
                    efficiency = _efficiency(hits, sample, config, engine, purity)
                    yield Measurement(f"`{preset}`, {engine}", efficiency, f"{case}, %")
        yield from _in_verilator(sample, load_config("trackml-ecp5", wrong | {"hardware.registers": True}))


def _in_verilator(sample: Events, built: Config) -> Iterator[Measurement]:
    """The efficiencies are the model's, and hold for the Verilog because each of its words must equal the model's."""
    script, right = ChainScript(built), with_settings(built, {"detector.modules": TRACKML_MODULES})
    raw, cuts = _raw_hits(right), {"tracks.pt_min_gev": 2.0, "finder.track_chi2_max": 10.0, "beam.x_mm": 0.05}
    script.events("the wrong table", raw)
    for name, config in {"the right table": right, "other cuts and beam": with_settings(right, cuts)}.items():
        script.change(config)
        script.events(name, raw)
    script.read_all("the counters")
    if problems := run_bench("chain", script.bench(), "verilator").problems:
        raise MismatchError(problems[0])
    for case, config in {"module, u, v": right, "wrong table": built}.items():
        yield Measurement("`trackml-ecp5`, Verilog", _efficiency(raw, sample, config, "fixed", 1.0), f"{case}, %")


def _efficiency(hits: Hits, sample: Events, config: Config, engine: str, purity: float) -> float:
    """The same particles count in every case: those of the hits as the organisers placed them."""
    tracks = find(hits, config, engine=engine)
    return 100 * score(tracks, sample.hits, sample.truth, sample.particles, config, purity=purity).efficiency


def _raw_hits(config: Config) -> Hits:
    modules, hits = modules_of(config), read_hits(TRACKML_MODULES.with_name("event000021000-hits.csv.gz"), config)
    hits = hits[modules.addresses(hits.columns()) != UNKNOWN]
    u, v = modules.local(modules.addresses(hits.columns()), np.array([hits.x, hits.y, hits.z]))
    return read_hits(replace(hits, u=u, v=v).columns(), config)


def _displaced_table(path: Path) -> Path:
    """Each module in a random direction."""
    columns = read_module_table(TRACKML_MODULES).columns
    steps = np.random.default_rng(1).normal(size=(3, len(columns["cx"])))
    steps *= _DISPLACEMENT_MM / np.linalg.norm(steps, axis=0)
    write_csv(
        path, columns | {name: columns[name] + step for name, step in zip(("cx", "cy", "cz"), steps, strict=True)}
    )
    return path
