"""Running an export's own bench on its ECP5 netlist, in Icarus."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tripletfit.model.base.errors import ToolError
from tripletfit.sim.simulators.builds import ICARUS_PRODUCT, build_icarus
from tripletfit.sim.simulators.programs import run_program
from tripletfit.sim.simulators.toolchain import find_simulator

_MODELS = Path(__file__).with_name("ecp5_cells.v")
# The settings that the models stand for. A cell with any other is refused.
_ASSUMED = {
    **{"CLKMUX": "CLK", "LSRMUX": "LSR", "SRMODE": "LSR_OVER_CE", "WCKMUX": "WCK", "WREMUX": "WRE"},
    **{"INJECT1_0": "NO", "INJECT1_1": "NO", "CLKAMUX": "CLKA", "CLKBMUX": "CLKB"},
    **{"REGMODE_A": "NOREG", "REGMODE_B": "NOREG"},
}


def check_netlist(module: Mapping[str, Any], top: str, files: Mapping[str, str]) -> tuple[bool, str]:
    """Whether the netlist gives the vectors among an export's `files`, and the bench's own verdict."""
    icarus = find_simulator("icarus")
    sources = {"tb.v": files[f"{top}_tb.v"], "netlist.v": netlist_verilog(module, top), "cells.v": _MODELS.read_text()}
    product = build_icarus(icarus, sources, [f"{top}_tb"]) / ICARUS_PRODUCT
    with TemporaryDirectory() as scratch:
        Path(scratch, "vectors").mkdir()
        for name in (name for name in files if name.startswith("vectors/")):
            Path(scratch, name).write_text(files[name])
        try:
            output = run_program(
                "vvp", "-N", product, cwd=Path(scratch), env=icarus.environment, activity="simulating the netlist"
            )
        except ToolError as error:
            output = str(error)
    if not (verdict := re.search(r"(PASS|FAIL): (.*)", output)):
        raise ToolError(f"the bench of the netlist did not finish: {output}")
    return verdict[1] == "PASS", verdict[2]


def netlist_verilog(module: Mapping[str, Any], top: str) -> str:
    """Logic cells become expressions, and all flip-flops one process, which Icarus runs faster than instances."""
    declarations, logic, clocked = [], [], []
    for name, port in module["ports"].items():
        declarations.append(f"{port['direction']} [{len(port['bits']) - 1}:0] {name};")
        wires = _joined(port["bits"])
        logic.append(f"assign {wires} = {name};" if port["direction"] == "input" else f"assign {name} = {wires};")
    driven = {bit for port in module["ports"].values() if port["direction"] == "input" for bit in port["bits"]}
    for number, cell in enumerate(module["cells"].values()):
        settings, pins = cell["parameters"], {pin: _joined(bits) for pin, bits in cell["connections"].items()}
        if other := [key for key, value in _ASSUMED.items() if settings.get(key, value) != value]:
            raise ToolError(f"there is no model of a {cell['type']} with {other[0]} = {settings[other[0]]}")
        if cell["type"] == "TRELLIS_FF":
            start = int(settings["REGSET"] == "SET")
            declarations.append(f"reg {pins['Q']} = {start};")
            reset = f"if ({pins['LSR']}) {pins['Q']} <= {start}; else " * (pins.get("LSR", "1'b0") != "1'b0")
            enable = {"CE": f"if ({pins.get('CE')}) ", "INV": f"if (!{pins.get('CE')}) ", "1 ": ""}[settings["CEMUX"]]
            clocked.append(f"{reset}{enable}{pins['Q']} <= {pins['DI']};")
        else:
            outputs = (pin for pin, direction in cell["port_directions"].items() if direction == "output")
            driven.update(bit for pin in outputs for bit in cell["connections"].get(pin, []))
            logic += _cell(f"cell{number}", cell["type"], settings, pins)
    declarations += [f"wire n{bit};" for bit in sorted(driven)]
    head = [f"module {top} ({', '.join(module['ports'])});"]
    return "\n".join([*head, *declarations, *logic, "always @(posedge clk) begin", *clocked, "end", "endmodule\n"])


def _cell(name: str, kind: str, settings: Mapping[str, str], pins: Mapping[str, str]) -> Iterator[str]:
    def bus(stem: str, width: int) -> str:
        return "{" + ", ".join(pins[f"{stem}{index}"] for index in reversed(range(width))) + "}"

    def lut(contents: str, inputs: list[str]) -> str:
        """A tree of choices, less those that change nothing. `contents` and `inputs` begin at the top."""
        if len(set(contents)) == 1:
            return f"1'b{contents[0]}"
        high, low = lut(contents[: len(contents) // 2], inputs[1:]), lut(contents[len(contents) // 2 :], inputs[1:])
        if inputs[0].startswith("1'b") or high == low:
            return high if inputs[0] == "1'b1" else low
        short = {("1'b1", "1'b0"): inputs[0], ("1'b0", "1'b1"): f"!{inputs[0]}"}
        return short.get((high, low), f"({inputs[0]} ? {high} : {low})")

    match kind:
        case "LUT4":
            yield f"assign {pins['Z']} = {lut(_defined(settings['INIT']), [pins[pin] for pin in 'DCBA'])};"
        case "PFUMX":
            yield f"assign {pins['Z']} = {pins['C0']} ? {pins['ALUT']} : {pins['BLUT']};"
        case "L6MUX21":
            yield f"assign {pins['Z']} = {pins['SD']} ? {pins['D1']} : {pins['D0']};"
        case "CCU2C":
            carries = pins["CIN"], f"{name}_carry", pins.get("COUT", f"{name}_out")
            yield f"wire {name}_carry, {name}_out, {name}_passes0, {name}_passes1;"
            for half in (0, 1):
                contents, inputs = _defined(settings[f"INIT{half}"]), [pins[f"{pin}{half}"] for pin in "DCBA"]
                passes = f"{name}_passes{half}"
                yield f"assign {passes} = {lut(contents, inputs)}, {pins[f'S{half}']} = {passes} ^ {carries[half]};"
                yield f"assign {carries[half + 1]} = {passes} ? {carries[half]} : {lut(contents[-4:], inputs[-2:])};"
        case "MULT18X18D":
            signs = f"{pins['SIGNEDA']}, {pins['SIGNEDB']}"
            yield f"multiplier_model {name} ({bus('A', 18)}, {bus('B', 18)}, {signs}, {bus('P', 36)});"
        case "TRELLIS_DPR16X4":
            wires = ", ".join(f".{pin}({wire})" for pin, wire in pins.items())
            yield f"lut_ram_model #(64'b{_defined(settings.get('INITVAL', '0'))}) {name} ({wires});"
        case "DP16KD":
            rows = ", ".join(f"320'b{_defined(settings[f'INITVAL_{row:02X}'])}" for row in reversed(range(64)))
            options, connections = [f".INITVAL({{{rows}}})"], []
            for side in "AB":
                options.append(f".DATA_WIDTH_{side}({int(settings[f'DATA_WIDTH_{side}'], 2)})")
                options.append(f'.WRITEMODE_{side}("{settings.get(f"WRITEMODE_{side}", "NORMAL")}")')
                connections += [f".{pin}{side}({pins[pin + side]})" for pin in ("CLK", "CE", "WE", "RST")]
                connections += [
                    f".{pin}{side}({bus(pin + side, n)})" for pin, n in (("AD", 14), ("DI", 18), ("DO", 18))
                ]
            yield f"block_ram_model #({', '.join(options)}) {name} ({', '.join(connections)});"
        case _:
            raise ToolError(f"there is no model of the cell {kind}")


def _joined(bits: list[int | str]) -> str:
    """Yosys numbers the wires, and spells a constant as text."""
    wires = [f"n{bit}" if isinstance(bit, int) else f"1'b{_defined(bit)}" for bit in reversed(bits)]
    return wires[0] if len(wires) == 1 else "{" + ", ".join(wires) + "}"


def _defined(bits: str) -> str:
    """What Yosys leaves open is 0 in the device."""
    return bits.replace("x", "0")
