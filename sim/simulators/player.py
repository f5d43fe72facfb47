"""Bulk runs: a harness in Verilog plays words through a block, with no Python in the loop."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tripletfit.hdl.design import Design
from tripletfit.model.arith.words import Words
from tripletfit.model.base.arrays import Ints
from tripletfit.model.base.errors import ToolError
from tripletfit.sim.simulators.builds import ICARUS_PRODUCT, build_icarus, build_verilator
from tripletfit.sim.simulators.programs import run_program
from tripletfit.sim.simulators.toolchain import find_simulator

_HERE = Path(__file__).parent
_HEX_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
# The compiler's time grows faster than a function's length, and short ones run as fast.
_VERILATOR_FLAGS = ("-O3", "--output-split-cfuncs", "400")


@dataclass(frozen=True)
class Playback:
    """The words that came out, and the cycles in which the first word and each `last` word went in and out."""

    words: Words
    first_in: int
    first_out: int
    last_in: Ints
    last_out: Ints

    @property
    def cycles(self) -> int:
        """From the first word in to the last word out, both counted."""
        return int(self.last_out[-1]) - self.first_in + 1


class Player:
    """Builds a block with streams `i` and `o`, whose top bits are `last`. Further input streams stay idle."""

    def __init__(self, design: Design, simulator_name: str) -> None:
        self._design, self._simulator = design, (simulator := find_simulator(simulator_name))
        idle = [f".{s}__valid(1'b0), .{s}__payload({bits}'b0)," for s, bits in design.inputs.items() if s != "i"]
        drained = [f".{s}__ready(1'b1)," for s in design.outputs if s != "o"]
        macros = {
            "BLOCK": design.name,
            "IN_BITS": design.inputs["i"],
            "OUT_BITS": design.outputs["o"],
            "OTHER_PORTS": " ".join(idle + drained),
        }
        harness = "".join(f"`define {name} {text}\n" for name, text in macros.items())
        sources = {"player.v": harness + (_HERE / "player.v").read_text(), "block.v": design.verilog}
        if simulator.name == "icarus":
            product = build_icarus(simulator, sources, ["player"]) / ICARUS_PRODUCT
            self._command: list[str | Path] = ["vvp", "-n", product]
        else:
            sources["clock.cpp"] = (_HERE / "player.cpp").read_text()
            self._command = [build_verilator(simulator, sources, "player", _VERILATOR_FLAGS, "-O1") / "player"]

    def play(self, words: Words, patience: int = 100_000) -> Playback:
        """Play frames that end in a `last` word until as many have come out, or nothing moves for `patience` clocks."""
        bits = self._design.inputs["i"]
        frames = int(np.count_nonzero(words[:, -1] >> (bits - 1) % 8))
        with TemporaryDirectory() as scratch:
            folder = Path(scratch)
            (folder / "in.hex").write_bytes(hex_lines(words, bits))
            arguments = [*self._command, f"+frames={frames}", f"+patience={patience}"]
            run_program(*arguments, cwd=folder, env=self._simulator.environment, activity="simulating")
            marks: dict[str, list[int]] = {"first_in": [], "first_out": [], "last_in": [], "last_out": []}
            for kind, cycle in map(str.split, (folder / "marks.txt").read_text().splitlines()):
                marks[kind].append(int(cycle))
            if not frames or len(marks["last_out"]) < frames:
                raise ToolError(f"{self._design.name} stopped after {len(marks['last_out'])} of {frames} frames")
            results = _parse_hex((folder / "out.hex").read_bytes(), self._design.outputs["o"], self._design.name)
        first_in, first_out, last_in, last_out = marks.values()
        return Playback(results, first_in[0], first_out[0], np.array(last_in), np.array(last_out))


def hex_lines(words: Words, bits: int) -> bytes:
    """One word of `bits` on each line, as `$readmemh` reads them."""
    nibbles = np.stack([words[:, ::-1] >> 4, words[:, ::-1] & 15], axis=-1).reshape(len(words), -1)
    return np.column_stack([_HEX_DIGITS[nibbles[:, (-bits // 4) :]], np.full(len(words), 10, np.uint8)]).tobytes()


def _parse_hex(text: bytes, bits: int, block: str) -> Words:
    digits = -(-bits // 4)
    lines = np.frombuffer(text, np.uint8).reshape(-1, digits + 1)[:, :-1]
    even = np.pad(lines, ((0, 0), (digits % 2, 0)), constant_values=ord("0"))
    try:
        content = bytes.fromhex(even.tobytes().decode())
    except ValueError:
        raise ToolError(f"{block} put out bits that are neither 0 nor 1") from None
    return np.frombuffer(content, np.uint8).reshape(len(lines), -1)[:, ::-1]
