"""A block as one Verilog file, with AXI4-Stream ports."""

import re
from dataclasses import dataclass, replace

from tripletfit.hdl.blocks import Block
from tripletfit.hdl.design import Design
from tripletfit.hdl.export.tidy import tidied
from tripletfit.luts.memory import Field
from tripletfit.model.base.errors import InputError

_MAX_PREFIX = 40
_FRAMING_FIELDS = ("last", "end")
LINT_WAIVERS = {
    "WIDTH": "operands are extended and results are cut by Verilog's own rules",
    "CASEOVERLAP": "the first arm that matches is meant",
}


@dataclass(frozen=True)
class Port:
    """A stream as `<name>_tdata` and so on. A word is `fields`: all in tdata, but for a top field that is tlast."""

    stream: str
    name: str
    is_input: bool
    fields: tuple[Field, ...]

    @property
    def has_last(self) -> bool:
        return len(self.fields) > 1 and self.fields[-1].name in _FRAMING_FIELDS and self.fields[-1].bits == 1

    @property
    def data_fields(self) -> tuple[Field, ...]:
        return self.fields[: -1 if self.has_last else None]

    @property
    def word_bits(self) -> int:
        return sum(field.bits for field in self.fields)

    @property
    def used_bits(self) -> int:
        return self.word_bits - self.has_last

    @property
    def tdata_bits(self) -> int:
        """AXI4-Stream asks for whole bytes."""
        return -(-self.used_bits // 8) * 8

    @property
    def wires(self) -> list[str]:
        return [f"{self.name}_{wire}" for wire in ("tdata", *["tlast"] * self.has_last, "tvalid", "tready")]

    @property
    def word(self) -> str:
        """The Verilog expression of the whole word."""
        data = f"{self.name}_tdata[{self.used_bits - 1}:0]"
        return f"{{{self.name}_tlast, {data}}}" if self.has_last else data


def ports_of(block: Block) -> list[Port]:
    """The streams `i` and `o` become `s_axis` and `m_axis`, and any other adds its name."""
    ports = []
    for stream, fields in block.streams.items():
        side = "s_axis" if block.is_input(stream) else "m_axis"
        ports.append(Port(stream, side if stream in ("i", "o") else f"{side}_{stream}", block.is_input(stream), fields))
    return ports


def layouts_of(block: Block) -> list[Port]:
    """The ports, and after one with a trailer the same again as `<name>_trailer`, with the trailer's fields."""
    layouts = []
    for port in ports_of(block):
        layouts.append(port)
        if port.stream in block.trailers:
            layouts.append(replace(port, name=f"{port.name}_trailer", fields=block.trailers[port.stream]))
    return layouts


def top_name(block: str, prefix: str) -> str:
    # VHDL is the stricter language: it allows no underscore at either end, and no two in a row.
    if len(prefix) > _MAX_PREFIX or not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", prefix):
        raise InputError(
            f"the prefix {prefix[:60]!r} is no HDL name: use up to {_MAX_PREFIX} letters and digits, "
            "a letter first, with single underscores between them"
        )
    return f"{prefix}_{block.replace('-', '_')}"


def axi_verilog(block: Block, design: Design, top: str) -> str:
    """The module `top`, and below it those of `design`, whose names all begin with `top`."""
    ports = ports_of(block)
    buses = ":".join(port.name for port in ports)
    declarations = [
        _for_vivado("signal:clock", "clk CLK", f"ASSOCIATED_BUSIF {buses}, ASSOCIATED_RESET rst") + "input  wire clk",
        _for_vivado("signal:reset", "rst RST", "POLARITY ACTIVE_HIGH") + "input  wire rst",
    ]
    connections, outputs = [".clk(clk)", ".rst(rst)"], []
    for port in ports:
        along, against = ("input ", "output") if port.is_input else ("output", "input ")
        for wire in port.wires:
            bits = f"[{port.tdata_bits - 1}:0] " if wire.endswith("tdata") else ""
            attribute = _for_vivado("interface:axis", f"{port.name} {wire.rpartition('_')[2].upper()}")
            declarations.append(f"{attribute}{against if wire.endswith('tready') else along} wire {bits}{wire}")
        valid = f"{port.name}_tvalid" if port.is_input else f"{port.name}_has_word"
        for signal, wire in (("payload", port.word), ("valid", valid), ("ready", f"{port.name}_tready")):
            connections.append(f".{port.stream}__{signal}({wire})")
        if not port.is_input:
            outputs.append(f"  wire {valid};  // falls only at the end of a reset's first clock")
            outputs.append(f"  assign {port.name}_tvalid = {valid} && !rst;")
            if spare := port.tdata_bits - port.used_bits:
                outputs.append(f"  assign {port.name}_tdata[{port.tdata_bits - 1}:{port.used_bits}] = {spare}'b0;")
    return "\n".join(
        [
            f"// The {block.name} block of tripletfit, in Verilog-2005. Generated: do not edit.",
            f"// {top}_pkg.sv and {top}_pkg.vhd give the fields of each word. rst is synchronous and active high.",
            f"// Latency: {block.latency} clocks {block.timing}.",
            "",
            "/* verilator lint_save */",
            *(f"/* verilator lint_off {warning} */  // {reason}" for warning, reason in LINT_WAIVERS.items()),
            "",
            f"module {top} (",
            ",\n".join(f"  {declaration}" for declaration in declarations),
            ");",
            *outputs,
            f"  {top}_core core (",
            ",\n".join(f"    {connection}" for connection in connections),
            "  );",
            "endmodule",
            "",
            tidied(design.verilog, f"{top}_core"),
            "/* verilator lint_restore */\n",
        ]
    )


def _for_vivado(kind: str, role: str, parameters: str = "") -> str:
    """The attributes that tell the block designer what a port is. Without them it takes a reset as active low."""
    attributes = [f'X_INTERFACE_INFO = "xilinx.com:{kind}:1.0 {role}"']
    attributes += [f'X_INTERFACE_PARAMETER = "{parameters}"'] * bool(parameters)
    return "".join(f"(* {attribute} *)\n  " for attribute in attributes)
