"""A register map for software and for people: as SystemRDL, as a C header and as the rows of a table."""

from collections.abc import Iterator, Sequence

from tripletfit.hdl.control.register_map import (
    DATA_BITS,
    FINDER_COUNTS,
    FRONT_END_COUNTS,
    Counts,
    Register,
    register_map,
)
from tripletfit.model.config import load_config
from tripletfit.model.fixed.parameters import parameters_of

_READING = "A register's physical value is its integer times its scale."


def system_rdl(registers: Sequence[Register], top: str) -> str:
    lines = [f"// The registers of {top}. Generated: do not edit.", f"// {_READING}", f"addrmap {top} {{"]
    lines.append(f"  default regwidth = {DATA_BITS};")
    for each in registers:
        hardware = "w" if each.access == "r" else "rw" if each.name in ("apply", "hold") else "r"
        number = f"{'Signed' if each.word.signed else 'Unsigned'}, in steps of {each.word.step!r} {each.unit}".strip()
        lines += [
            "  reg {",
            f'    desc = "{each.meaning}";',
            f'    field {{ sw = {each.access}; hw = {hardware}; desc = "{number}"; }}'
            f" value[{each.word.bits}] = 0x{each.initial & each.mask:x};",
            f"  }} {each.name} @ 0x{each.address:03x};",
        ]
    return "\n".join([*lines, "};\n"])


def c_header(registers: Sequence[Register], top: str) -> str:
    guard = f"{top.upper()}_REGISTERS_H"
    lines = [f"/* The registers of {top}, by their offsets in bytes. Generated: do not edit. */", f"/* {_READING} */"]
    lines += [f"#ifndef {guard}", f"#define {guard}"]
    for each in registers:
        name, unit = f"{top}_{each.name}".upper(), f" [{each.unit}]" * bool(each.unit)
        macros = {"OFFSET": f"0x{each.address:03x}u", "MASK": f"0x{each.mask:x}u"}
        macros["INITIAL"] = f"0x{each.initial & each.mask:x}u"
        if each.is_setting:
            macros |= {"SIGNED": str(int(each.word.signed)), "SCALE": repr(each.word.step)}
        lines += ["", f"/* {each.access}: {each.meaning}{unit} */"]
        lines += [f"#define {name}_{suffix} {text}" for suffix, text in macros.items()]
    return "\n".join([*lines, "", "#endif\n"])


def register_rows() -> Iterator[tuple[str, ...]]:
    """For the manual: a header, and the registers that any finder or front end has, but for the counts of losses."""
    config, rows = load_config("mu3e", {"hardware.registers": True}), dict[str, Register]()
    for meanings in (FINDER_COUNTS, FRONT_END_COUNTS):
        counts = Counts(meanings, fields=dict.fromkeys(meanings, ()))
        rows = {each.name: each for each in register_map(config, parameters_of(config), counts, has_tables=True)} | rows
    yield "address", "register", "access", "meaning"
    for each in sorted(
        rows.values(), key=lambda each: (each.name in FRONT_END_COUNTS.keys() - FINDER_COUNTS, each.address)
    ):
        yield f"0x{each.address:03x}", f"`{each.name}`", each.access, each.meaning + f" [{each.unit}]" * bool(each.unit)
