"""The files of an export, and what its manifest says of them."""

from dataclasses import asdict
from importlib import import_module
from typing import Any

from tripletfit.flows.board.bench import board_bench
from tripletfit.flows.board.exported import Build
from tripletfit.flows.export.projects import project_files
from tripletfit.flows.export.testbench import bench_verilog, vector_files, vector_names
from tripletfit.hdl.blocks import Block, make_block
from tripletfit.hdl.design import generator_versions
from tripletfit.hdl.export.axi import all_ports_of, axi_verilog, ports_of, top_name
from tripletfit.hdl.export.packages import systemverilog_package, vhdl_package
from tripletfit.hdl.export.registers import c_header, system_rdl
from tripletfit.luts.memory import word_layout
from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import Hits
from tripletfit.model.finding.patterns import PatternBank
from tripletfit.model.io.tables import Source
from tripletfit.sim.benches.bench import Bench, BenchOptions

_SEED = 1


def export_contents(
    config: Config,
    name: str,
    prefix: str,
    method: str | None,
    hits: Hits | Source | None = None,
    bank: PatternBank | None = None,
) -> dict[str, Any]:
    """The fields of an `Export`, as JSON takes them."""
    top = top_name(name, prefix)
    block = make_block(name, config, method, bank)
    build, registers = Build(name, config, block.method, bank), block.controls.registers
    is_plain = hits is None and bank is None and not registers
    bench = _bench_of(block, config) if is_plain else board_bench(build, block, hits, _SEED)
    ports, job = all_ports_of(block), bench.job(_SEED)
    vectors = vector_names(ports)
    clock = f"create_clock -name clk -period {1000 / block.clock_mhz:.3f} [get_ports clk]\n"
    files = {
        f"{top}.v": axi_verilog(block, bench.design, top),
        f"{top}_pkg.sv": systemverilog_package(block, top),
        f"{top}_pkg.vhd": vhdl_package(block, top),
        f"{top}.xdc": clock,
        f"{top}.sdc": f"{clock}derive_clock_uncertainty\n",
        f"{top}.lpf": f'FREQUENCY PORT "clk" {block.clock_mhz} MHz;\n',
        f"{top}_tb.v": bench_verilog(top, ports, job),
        **project_files(top, name, vectors.values()),
        **vector_files(ports, job),
        **build.module_files(),
    }
    details = {
        "block": name,
        "method": block.method,
        "top": top,
        "versions": generator_versions(),
        "latency": block.latency,
        "latency_meaning": block.timing,
        "worst_latency": block.worst_latency,
        "clock_mhz": block.clock_mhz,
        "ports": {
            port.name: {
                "direction": "in" if port.is_input else "out",
                "tdata_bits": port.tdata_bits,
                "tlast": port.fields[-1].name if port.has_last else None,
                "fields": word_layout(port.data_fields),
                "trailer_fields": word_layout(block.trailers.get(port.stream, ())[:-1]),
                "vectors": vectors[port.stream],
                "words": files[vectors[port.stream]].count("\n"),
            }
            for port in ports_of(block)
        },
        "bank": bank is not None,
        "table_shape": block.controls.table_shape,
        "registers": {
            each.name: {"address": each.address, "access": each.access, "bits": each.word.bits}
            | {"signed": each.word.signed, "scale": each.word.step, "unit": each.unit, "initial": each.initial}
            for each in registers
        },
    }
    if registers:
        files |= {f"{top}.rdl": system_rdl(registers, top), f"{top}_registers.h": c_header(registers, top)}
    layouts = {vectors[port.stream]: [asdict(field) for field in port.fields] for port in ports}
    return {"files": files, "details": details, "layouts": layouts}


def _bench_of(block: Block, config: Config) -> Bench:
    """A module whose `make_bench` holds more than the one block also has a `make_plain_bench`."""
    module = import_module(f"tripletfit.sim.benches.{block.identifier}")
    make = getattr(module, "make_plain_bench", module.make_bench)
    bench: Bench = make(BenchOptions(config, seed=_SEED), *filter(None, [block.method]))
    return bench
