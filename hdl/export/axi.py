"""A block as one Verilog file, with AXI4-Stream ports, and AXI4-Lite for its registers."""

import re
from dataclasses import dataclass, replace

from tripletfit.hdl.blocks import Block
from tripletfit.hdl.control.register_map import CHANNELS, RESPONSES
from tripletfit.hdl.design import Design
from tripletfit.hdl.export.tidy import tidied
from tripletfit.luts.memory import Field
from tripletfit.model.base.errors import InputError

LITE_PORT = "s_axil"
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
    def valid(self) -> str:
        return f"{self.name}_tvalid"

    @property
    def ready(self) -> str:
        return f"{self.name}_tready"

    @property
    def data_wires(self) -> dict[str, int | None]:
        """The width of each vector, and None for a single wire."""
        return {f"{self.name}_tdata": self.tdata_bits} | ({f"{self.name}_tlast": None} if self.has_last else {})

    @property
    def wires(self) -> dict[str, int | None]:
        return self.data_wires | {self.valid: None, self.ready: None}

    @property
    def interface(self) -> tuple[str, str]:
        """Its kind and its name, for Vivado."""
        return "axis", self.name

    @property
    def word(self) -> str:
        """The Verilog expression of the whole word."""
        data = f"{self.name}_tdata[{self.used_bits - 1}:0]"
        return f"{{{self.name}_tlast, {data}}}" if self.has_last else data


class LiteChannel(Port):
    """One of the five streams of AXI4-Lite, with a wire for each field."""

    @property
    def tdata_bits(self) -> int:
        return self.used_bits

    @property
    def valid(self) -> str:
        return f"{self.name}valid"

    @property
    def ready(self) -> str:
        return f"{self.name}ready"

    @property
    def data_wires(self) -> dict[str, int | None]:
        return {self.name + field.name: field.bits for field in self.fields}

    @property
    def interface(self) -> tuple[str, str]:
        return "aximm", LITE_PORT

    @property
    def word(self) -> str:
        return f"{{{', '.join(reversed(self.data_wires))}}}"


def ports_of(block: Block) -> list[Port]:
    """The streams `i` and `o` become `s_axis` and `m_axis`, and any other adds its name."""
    ports = []
    for stream, fields in block.streams.items():
        side = "s_axis" if block.is_input(stream) else "m_axis"
        ports.append(Port(stream, side if stream in ("i", "o") else f"{side}_{stream}", block.is_input(stream), fields))
    return ports


def all_ports_of(block: Block) -> list[Port]:
    """With the channels of its registers."""
    channels = (
        LiteChannel(
            name, f"{LITE_PORT}_{name}", name not in RESPONSES, tuple(Field(f, w.bits) for f, w in word.items())
        )
        for name, word in CHANNELS.items()
    )
    return [*ports_of(block), *(channels if block.controls.registers else ())]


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
    ports = all_ports_of(block)
    buses = ":".join(dict.fromkeys(port.interface[1] for port in ports))
    declarations = [
        _for_vivado("signal:clock", "clk CLK", f"ASSOCIATED_BUSIF {buses}, ASSOCIATED_RESET rst") + "input  wire clk",
        _for_vivado("signal:reset", "rst RST", "POLARITY ACTIVE_HIGH") + "input  wire rst",
    ]
    connections, outputs = [".clk(clk)", ".rst(rst)"], []
    for port in ports:
        along, against = ("input ", "output") if port.is_input else ("output", "input ")
        kind, bus = port.interface
        for wire, width in port.wires.items():
            bits = f"[{width - 1}:0] " if width else ""
            attribute = _for_vivado(f"interface:{kind}", f"{bus} {wire.rpartition('_')[2].upper()}")
            declarations.append(f"{attribute}{against if wire == port.ready else along} wire {bits}{wire}")
        valid = port.valid if port.is_input else f"{port.name}_has_word"
        for signal, wire in (("payload", port.word), ("valid", valid), ("ready", port.ready)):
            connections.append(f".{port.stream}__{signal}({wire})")
        if not port.is_input:
            outputs.append(f"  wire {valid};  // falls only at the end of a reset's first clock")
            outputs.append(f"  assign {port.valid} = {valid} && !rst;")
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
