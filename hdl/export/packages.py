"""A block's field layouts, scales and latency as a SystemVerilog and a VHDL package."""

from collections.abc import Iterator

from tripletfit.hdl.blocks import Block
from tripletfit.hdl.export.axi import Port, all_ports_of, layouts_of
from tripletfit.luts.memory import Field
from tripletfit.model.event_data.status import Status

_RESERVED = {"context", "end", "module", "table"}
_READING = "A field's physical value is its integer times its SCALE. LSB is its place in tdata."


def systemverilog_package(block: Block, top: str) -> str:
    lines = [f"// The words of {top}. Generated: do not edit.", f"// {_READING}", f"package {top}_pkg;"]
    for name, value, remark in _constants(block):
        kind = "bit" if isinstance(value, bool) else "int" if isinstance(value, int) else "real"
        text = _real(value) if kind == "real" else int(value)
        lines += [""] * bool(remark) + [f"  // {remark}"] * bool(remark) + [f"  localparam {kind} {name} = {text};"]
    for port in layouts_of(block):
        lines += ["", "  typedef struct packed {"]
        if spare := port.tdata_bits - port.used_bits:
            lines.append(f"    logic [{spare - 1}:0] padding;")
        for field in reversed(port.data_fields):
            lines.append(f"    logic{' signed' * field.signed} [{field.bits - 1}:0] {_member(field)};")
        lines.append(f"  }} {port.name}_t;")
    return "\n".join([*lines, "endpackage\n"])


def vhdl_package(block: Block, top: str) -> str:
    """In VHDL-93, with a record for each tdata, the conversions, and the component that binds to the Verilog."""
    head = [f"-- The words of {top}. Generated: do not edit.", f"-- {_READING}"]
    head += ["library ieee;", "use ieee.std_logic_1164.all;", "use ieee.numeric_std.all;", ""]
    head.append(f"package {top}_pkg is")
    for name, value, remark in _constants(block):
        kind = "boolean" if isinstance(value, bool) else "natural" if isinstance(value, int) else "real"
        text = _real(value) if kind == "real" else str(value).lower()
        head += [""] * bool(remark) + [f"  -- {remark}"] * bool(remark) + [f"  constant {name} : {kind} := {text};"]
    body = [f"package body {top}_pkg is"]
    wires = ["clk : in std_logic", "rst : in std_logic"]
    for port in layouts_of(block):
        record, vector = f"{port.name}_t", f"std_logic_vector({port.tdata_bits - 1} downto 0)"
        packing = f"function to_tdata(word : {record}) return std_logic_vector"
        unpacking = f"function to_{port.name}(tdata : {vector}) return {record}"
        members = [
            (
                _member(field),
                "signed" if field.signed else "unsigned",
                field.bits,
                f"{lsb + field.bits - 1} downto {lsb}",
            )
            for field, lsb in _placed(port)
        ]
        head += ["", f"  type {record} is record"]
        head += [f"    {name} : {kind}({bits - 1} downto 0);" for name, kind, bits, _ in members]
        head += ["  end record;", f"  {packing};", f"  {unpacking};"]
        body += [f"  {packing} is", f"    variable tdata : {vector} := (others => '0');", "  begin"]
        body += [f"    tdata({place}) := std_logic_vector(word.{name});" for name, _, _, place in members]
        body += ["    return tdata;", "  end function;", ""]
        body += [f"  {unpacking} is", f"    variable word : {record};", "  begin"]
        body += [f"    word.{name} := {kind}(tdata({place}));" for name, kind, _, place in members]
        body += ["    return word;", "  end function;", ""]
    for port in all_ports_of(block):
        for wire, width in port.wires.items():
            direction = "in" if port.is_input != (wire == port.ready) else "out"
            wires.append(f"{wire} : {direction} {f'std_logic_vector({width - 1} downto 0)' if width else 'std_logic'}")
    head += ["", f"  component {top} is", "    port (", ";\n".join(f"      {wire}" for wire in wires), "    );"]
    return "\n".join([*head, "  end component;", "end package;", "", *body, "end package body;\n"])


def _constants(block: Block) -> Iterator[tuple[str, int | float | bool, str]]:
    """Names and values. A remark begins a group."""
    yield "LATENCY", block.latency, f"Clocks {block.timing}"
    for port in layouts_of(block):
        stem = port.name.upper()
        last = f"; tlast is `{port.fields[-1].name}`: {port.fields[-1].meaning}" if port.has_last else ""
        yield f"{stem}_TDATA_BITS", port.tdata_bits, f"The words of {port.name}{last}"
        for field, lsb in _placed(port):
            name, unit = f"{stem}_{field.name.upper()}", f" [{field.unit}]" * bool(field.unit)
            yield f"{name}_LSB", lsb, f"{field.name}{unit}{f': {field.meaning}' * bool(field.meaning)}"
            yield f"{name}_BITS", field.bits, ""
            yield f"{name}_SIGNED", field.signed, ""
            yield f"{name}_SCALE", field.scale, ""
    if any(field.name == "flags" for fields in block.streams.values() for field in fields):
        for number, flag in enumerate(Status):
            yield f"FLAG_{flag.name}", int(flag), "" if number else "Masks for `flags`"


def _placed(port: Port) -> Iterator[tuple[Field, int]]:
    lsb = 0
    for field in port.data_fields:
        yield field, lsb
        lsb += field.bits


def _member(field: Field) -> str:
    return f"{field.name}_field" if field.name in _RESERVED else field.name


def _real(value: float) -> str:
    """Exact, and with the point that VHDL insists on."""
    digits, mark, exponent = repr(value).partition("e")
    return f"{digits}{'.0' * ('.' not in digits)}{mark}{exponent}"
