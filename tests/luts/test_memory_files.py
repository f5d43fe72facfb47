"""Each format is read back by a parser that follows its vendor's description and shares nothing with the writer."""

import io
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tripletfit.luts.memory import Field, Memory
from tripletfit.luts.memory_files import from_npz, to_coe, to_mem, to_mif, to_npz
from tripletfit.sim.simulators.programs import run_program
from tripletfit.sim.simulators.toolchain import find_simulator


def parse_mem(content):
    """UG901: one word a line, and no other content."""
    lines = content.decode("ascii").splitlines()
    assert all(re.fullmatch("[0-9a-fA-F]+", line) for line in lines)
    assert len(set(map(len, lines))) == 1
    return [int(line, 16) for line in lines]


def parse_coe(content):
    """UG896: `keyword = value ;`, where the rest of a line after a semicolon is a comment."""
    statements = re.sub(r";.*", ";", content.decode("ascii")).split(";")
    pairs = [[part.strip().lower() for part in text.split("=")] for text in statements if text.strip()]
    assert not statements[-1].strip()
    assert [key for key, _ in pairs] == ["memory_initialization_radix", "memory_initialization_vector"]
    return [int(word, int(pairs[0][1])) for word in re.split(r"\s*,\s*|\s+", pairs[1][1])]


def parse_mif(content):
    """Quartus's glossary: four keywords, then `address : data;` between CONTENT BEGIN and END."""
    text = re.sub(r"--.*", "", re.sub(r"%[^%]*%", "", content.decode("ascii")))
    head, body = re.fullmatch(r"(.*?)CONTENT\s+BEGIN(.*)END;\s*", text, re.DOTALL).groups()
    keys = dict(re.findall(r"(\w+)\s*=\s*(\w+)\s*;", head))
    assert list(keys) == ["DEPTH", "WIDTH", "ADDRESS_RADIX", "DATA_RADIX"]
    radix = {"BIN": 2, "OCT": 8, "UNS": 10, "HEX": 16}
    words = [None] * int(keys["DEPTH"])
    for pair in body.split(";")[:-1]:
        address, word = pair.split(":")
        words[int(address, radix[keys["ADDRESS_RADIX"]])] = int(word, radix[keys["DATA_RADIX"]])
    return int(keys["WIDTH"]), words


@st.composite
def memories(draw):
    widths = st.one_of(st.integers(1, 20), st.sampled_from([31, 32, 53, 62, 63, 64, 65, 128, 129]))
    shapes = draw(st.lists(st.tuples(widths, st.booleans()), min_size=1, max_size=4))
    fields = [Field(f"f{index}", bits, signed, meaning="a; b\n% φ") for index, (bits, signed) in enumerate(shapes)]
    depth = draw(st.integers(1, 18))
    values = {
        field.name: draw(
            st.lists(st.sampled_from(field.limits) | st.integers(*field.limits), min_size=depth, max_size=depth)
        )
        for field in fields
    }
    return Memory("table", fields, values), values


@given(memories())
def test_every_format_holds_the_fields_side_by_side(drawn):
    memory, values = drawn
    columns = [[f"{value % 2**field.bits:0{field.bits}b}" for value in values[field.name]] for field in memory.fields]
    words = [int("".join(reversed(bits)), 2) for bits in zip(*columns, strict=True)]
    assert parse_mem(to_mem(memory)) == words
    assert parse_coe(to_coe(memory)) == words
    assert parse_mif(to_mif(memory)) == (memory.width, words)
    assert from_npz(to_npz(memory), "table", memory.layout()) == memory


def test_known_words():
    memory = Memory("window", [Field("low", 5, signed=True), Field("size", 4)], {"low": [-1, 3], "size": [0, 15]})
    assert to_mem(memory) == b"01F\n1E3\n"


def test_icarus_loads_the_mem_file(tmp_path):
    low, high = [-(2**69), 5, -1], [0, 6, 7]
    memory = Memory("rom", [Field("low", 70, signed=True), Field("high", 3)], {"low": low, "high": high})
    (tmp_path / "rom.mem").write_bytes(to_mem(memory))
    (tmp_path / "show.v").write_text(
        """module show; reg [72:0] rom [0:2]; integer i; initial begin $readmemh("rom.mem", rom);
        for (i = 0; i < 3; i = i + 1) $display("%0d %0d", $signed(rom[i][69:0]), rom[i][72:70]); end endmodule"""
    )
    icarus = find_simulator("icarus")
    place = {"cwd": tmp_path, "env": icarus.environment}
    run_program(icarus.program, "show.v", **place)
    shown = run_program(icarus.program.with_name("vvp"), "a.out", **place)
    assert shown.splitlines() == [f"{first} {second}" for first, second in zip(low, high, strict=True)]


def test_numpy_alone_reads_the_archive():
    fields = [Field("file", 8, signed=True), Field("mask", 70)]
    arrays = np.load(io.BytesIO(to_npz(Memory("bank", fields, {"file": [-128, 5], "mask": [2**69 + 1, 2**63]}))))
    assert arrays["file"].tolist() == [-128, 5]
    assert arrays["mask"].tolist() == [[1, 32], [2**63, 0]]


def test_a_deep_table_in_address_order():
    index = np.arange(65_536).reshape(256, 256)
    memory = Memory("deep", [Field("low", 60), Field("high", 17, signed=True)], {"low": index, "high": -index})
    assert parse_mif(to_mif(memory)) == (77, [word + ((-word % 2**17) << 60) for word in range(65_536)])


@pytest.mark.parametrize(
    ("values", "bits", "signed"),
    [
        ([0], 1, False),
        ([255], 8, False),
        ([256], 9, False),
        ([-1], 1, True),
        ([-128, 127], 8, True),
        ([-1, 128], 9, True),
    ],
)
def test_the_narrowest_field(values, bits, signed):
    assert Field.holding("x", np.array(values)) == Field("x", bits, signed)


@pytest.mark.parametrize(
    ("signed", "values", "message"),
    [
        (False, [16], "0 to 15, not 16"),
        (False, [-1], "not -1"),
        (True, [8], "-8 to 7, not 8"),
        (True, np.array([2**64 - 1], np.uint64), "not 18446744073709551615"),
        (False, np.array([1.5]), "integers"),
        (False, [], "depth"),
    ],
)
def test_a_value_is_never_cut_to_fit(signed, values, message):
    with pytest.raises(ValueError, match=message):
        Memory("table", [Field("x", 4, signed)], {"x": values})
