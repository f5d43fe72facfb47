"""The files that take an export into a project: for make, FuseSoC and Vivado. Every name in them is an HDL name."""

from collections.abc import Iterable
from importlib.metadata import version


def project_files(top: str, block: str, vectors: Iterable[str]) -> dict[str, str]:
    return {"Makefile": _makefile(top), f"{top}.core": _core(top, block, vectors), f"{top}.tcl": _vivado_script(top)}


def _makefile(top: str) -> str:
    return f"""\
IVERILOG  ?= iverilog
VVP       ?= vvp
VERILATOR ?= verilator

.PHONY: check lint clean

# Compare the block with the vectors. A mismatch fails.
check:
\t$(IVERILOG) -g2005 -s {top}_tb -o {top}_tb.vvp {top}_tb.v {top}.v
\t$(VVP) -N {top}_tb.vvp

lint:
\t$(VERILATOR) --lint-only --top-module {top} {top}.v

clean:
\trm -f {top}_tb.vvp
"""


def _core(top: str, block: str, vectors: Iterable[str]) -> str:
    copied = "".join(f"      - {name}: {{file_type: user, copyto: {name}}}\n" for name in vectors)
    return f"""\
CAPI=2:
# Generated: do not edit.
name: "::{top}:{version("tripletfit")}"
description: The {block} block of tripletfit

filesets:
  rtl:
    files:
      - {top}.v: {{file_type: verilogSource-2005}}
  systemverilog_package:
    files:
      - {top}_pkg.sv: {{file_type: systemVerilogSource}}
  vhdl_package:
    files:
      - {top}_pkg.vhd: {{file_type: vhdlSource}}
  bench:
    files:
      - {top}_tb.v: {{file_type: verilogSource-2005}}
{copied}
targets:
  default:
    description: For a core that depends on this one. The flags sv_package and vhdl_package add the packages
    filesets: ["sv_package ? (systemverilog_package)", "vhdl_package ? (vhdl_package)", rtl]
    toplevel: {top}
  lint:
    description: Lint the block with Verilator
    filesets: [rtl]
    toplevel: {top}
    flow: lint
    flow_options: {{tool: verilator}}
  sim:
    description: Compare the block with the vectors in Icarus
    filesets: [rtl, bench]
    toplevel: {top}_tb
    flow: sim
    flow_options: {{tool: icarus, iverilog_options: [-g2005]}}
"""


def _vivado_script(top: str) -> str:
    return f"""\
# Adds {top} to the open Vivado project: source {top}.tcl
# NOT RUN in Vivado. Generated: do not edit.
apply {{{{folder}} {{
  add_files -norecurse -fileset sources_1 [list \\
    [file join $folder {top}_pkg.sv] [file join $folder {top}_pkg.vhd] [file join $folder {top}.v]]
  add_files -norecurse -fileset sim_1 [list [file join $folder {top}_tb.v] [file join $folder vectors]]
  add_files -norecurse -fileset constrs_1 [list [file join $folder {top}.xdc]]
  # The clock is for the block by itself. In your design it has your clock.
  if {{[get_property top [current_fileset]] ne "{top}"}} {{
    set_property is_enabled false [get_files {top}.xdc]
  }}
}}}} [file dirname [file normalize [info script]]]
"""
