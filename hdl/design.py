"""A block as Verilog, with what is needed to drive it."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from amaranth import Shape
from amaranth.back import verilog
from amaranth.lib import wiring

from tripletfit.hdl.blank_memories import blank_memories_left_out, with_zeroing_loops
from tripletfit.model.base.environment import environment
from tripletfit.model.base.progress import log


@dataclass(frozen=True)
class Design:
    """The module `name` has `clk`, `rst`, and `s__valid`, `s__ready` and `s__payload` for each stream `s`.

    `inputs` and `outputs` give the width of each stream's payload.
    """

    name: str
    verilog: str
    inputs: dict[str, int]
    outputs: dict[str, int]


def design_of(block: wiring.Component, name: str) -> Design:
    """Convert a block, all of whose ports are streams."""
    log.info("%s: generating Verilog (the first time on a machine takes half a minute)", name)
    widths: dict[wiring.Flow, dict[str, int]] = {wiring.In: {}, wiring.Out: {}}
    for port, member in block.signature.members.items():
        if not member.is_signature or "payload" not in member.signature.members:
            raise TypeError(f"the port {port} of {name} is not a stream")
        widths[member.flow][port] = Shape.cast(member.signature.members["payload"].shape).width
    # A Yosys from PATH would make the text depend on the machine.
    with environment(AMARANTH_USE_YOSYS="builtin"), _without_garbage_collection(), blank_memories_left_out():
        text = verilog.convert(block, name=name, emit_src=False, strip_internal_attrs=True)
    return Design(name, with_zeroing_loops(text), widths[wiring.In], widths[wiring.Out])


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Conversion makes millions of objects that all stay alive, and the collector would search them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
