"""We patch Amaranth in one place and rewrite Yosys's text in one. A new version of either must not undo that unseen."""

import re

import pytest
from amaranth import Array, Module, Signal
from amaranth.back import rtlil
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from support.exports import shell
from tripletfit.hdl.blank_memories import blank_memories_left_out
from tripletfit.hdl.design import verilog_of
from tripletfit.hdl.export import tidy

ROM = [0] * 1024 + [1, 2, 3, 4, 5, 6]


class Sample(wiring.Component):
    """Has what the rewriting looks for: a child, a keyword, names that collide, an empty field, a case, memories."""

    word: In(data.StructLayout({"address": 11, "write": 1, "nothing": 0}))
    stored: Out(4)
    fixed: Out(4)

    def elaborate(self, platform):
        m, child, word = Module(), Module(), self.word
        m.submodules.child = child
        m.submodules.blank = blank = Memory(shape=4, depth=2048, init=[])
        m.submodules.rom = rom = Memory(shape=4, depth=len(ROM), init=ROM)
        write, read, look_up = blank.write_port(), blank.read_port(), rom.read_port()
        count, collides = Signal(4, name="end"), Signal(11, name="word_address")
        with child.If(word.write):
            child.d.sync += count.eq(count + 3)
        m.d.sync += read.addr.eq(word.address)
        m.d.comb += [
            collides.eq(~word.address),
            write.addr.eq(~collides),
            write.data.eq(count),
            write.en.eq(word.write),
        ]
        m.d.comb += [
            look_up.addr.eq(word.address),
            self.stored.eq(Array([read.data, read.data, read.data, read.data ^ 15])[word.address[-2:]]),
            self.fixed.eq(look_up.data),
        ]
        return m


@pytest.fixture(scope="module")
def raw():
    return verilog_of(Sample(), "sample")


def test_amaranth_leaves_out_a_blank_memorys_content_only_while_it_is_patched():
    with blank_memories_left_out():
        assert rtlil.convert(Sample()).count("cell $meminit") == 1
    assert rtlil.convert(Sample()).count("cell $meminit") == 2


def test_only_the_blank_memory_gets_a_loop(raw):
    assert re.findall(r"initial for .* (\w+) \[\w+\] = 0;", raw) == ["blank"]
    assert "blank[0] =" not in raw


@pytest.mark.parametrize("name", [name for name, value in vars(tidy).items() if isinstance(value, re.Pattern)])
def test_every_pattern_still_finds_its_text(raw, name):
    assert any(map(getattr(tidy, name).search, [raw, *raw.splitlines()]))


def test_the_tidied_text_is_plain(raw):
    text = tidy.tidied(raw, "top")
    assert "function" in text
    assert not re.search(r"\\|\$|\b_\d+_\b|procmux|\[-1:0\]|init =", text)
    assert re.findall(r"^module (\w+)", text, re.MULTILINE) == ["top", "top_child"]
    assert {"word_address", "word_address2", "end_"} <= set(re.findall(r"wire .*?(\w+);", text))
    assert re.search(r"assign end_next = rst \? 4'h0 : end_t\d*;", text)
    assert len(re.findall(r"rom\[\d+\] = ", text)) == 6


@pytest.mark.parametrize("rewrite", [lambda text, _: text, tidy.tidied], ids=["raw", "tidied"])
def test_the_text_computes_what_was_designed(raw, tmp_path, rewrite):
    (tmp_path / "bench.v").write_text(f"""{rewrite(raw, "sample")}
      module bench;
        reg clk = 0; reg [11:0] word; wire [3:0] stored, fixed; integer at;
        sample sample(.clk(clk), .rst(1'b0), .word(word), .stored(stored), .fixed(fixed));
        task tick(input [11:0] next); begin word = next; #1 clk = 1; #1 clk = 0; end endtask
        initial begin
          tick(2048 + 7); tick(2048 + 8); tick(2048 + 9);
          for (at = 0; at < {len(ROM)}; at = at + 1) begin tick(at); tick(at); $display("%0d %0d", stored, fixed); end
        end
      endmodule""")
    assert shell("iverilog", "-g2012", "bench.v", cwd=tmp_path) == (0, "")
    expected = [f"{ {8: 3, 9: 6}.get(at, 0) } {word}" for at, word in enumerate(ROM)]
    assert shell("vvp", "a.out", cwd=tmp_path)[1].splitlines() == expected
