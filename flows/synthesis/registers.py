"""Flip-flops that are added to a netlist between synthesis and placement."""

from collections import defaultdict
from itertools import count
from typing import Any


def with_operand_registers(module: dict[str, Any]) -> dict[str, Any]:
    """The netlist with a copy of each flip-flop that feeds a multiplier and something else too.

    Multipliers lie in rows far apart, and leave no time for a wire between those. Vendors' tools make such copies
    themselves, but Yosys merges any that the Verilog has.
    """
    cells = dict(module["cells"])
    readers: dict[int, set[str]] = defaultdict(set)
    for name, cell in cells.items():
        for port, bits in cell["connections"].items():
            for bit in bits if cell["port_directions"][port] == "input" else ():
                readers[bit].add(name)
    registers = {cell["connections"]["Q"][0]: cell for cell in cells.values() if cell["type"] == "TRELLIS_FF"}
    wires = (bit for net in module["netnames"].values() for bit in net["bits"])
    fresh = count(1 + max(bit for bit in (*wires, *readers) if isinstance(bit, int)))
    for name in [name for name, cell in cells.items() if cell["type"] == "MULT18X18D"]:
        copies = {}
        for bit in dict.fromkeys(bit for bits in cells[name]["connections"].values() for bit in bits):
            if bit in registers and len(readers[bit]) > 1:
                readers[bit].remove(name)
                copies[bit] = next(fresh)
                pins = registers[bit]["connections"] | {"Q": [copies[bit]]}
                cells[f"{name}_operand[{bit}]"] = registers[bit] | {"connections": pins}
        pins = {port: [copies.get(bit, bit) for bit in bits] for port, bits in cells[name]["connections"].items()}
        cells[name] = cells[name] | {"connections": pins}
    return module | {"cells": cells}


def with_port_registers(module: dict[str, Any]) -> dict[str, Any]:
    """The netlist with the clock as its one pin, and a flip-flop on every other bit of its ports.

    A block has more port bits than the package has pins. As this comes after synthesis, nothing is optimised away,
    and the block's own counts stay apart. An input's flip-flop feeds itself.
    """
    ports, cells = dict(module["ports"]), dict(module["cells"])
    clock = ports.pop("clk")
    for name, port in ports.items():
        for index, bit in enumerate(port["bits"]):
            if isinstance(bit, int):  # and not a constant
                wires = {"CLK": clock["bits"], "DI": [bit], "Q": [bit] * (port["direction"] == "input")}
                cells[f"{name}[{index}]"] = {
                    "type": "TRELLIS_FF",
                    "parameters": {"CEMUX": "1 ", "CLKMUX": "CLK", "GSR": "DISABLED", "LSRMUX": "LSR"},
                    "port_directions": {"CLK": "input", "DI": "input", "Q": "output"},
                    "connections": wires,
                }
    return module | {"ports": {"clk": clock}, "cells": cells}
