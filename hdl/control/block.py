"""A block whose settings and tables change between events."""

from collections.abc import Iterator
from typing import Any

from amaranth import Const, Fragment, Module, Signal
from amaranth.lib import wiring

from tripletfit.hdl.control.controls import Controls
from tripletfit.hdl.control.counters import Counters
from tripletfit.hdl.control.gate import EventGate, TableGuard
from tripletfit.hdl.control.register_map import DATA_BITS, Register
from tripletfit.hdl.control.register_port import LITE_PORTS, RegisterPort
from tripletfit.hdl.fingerprint import Cacheable
from tripletfit.hdl.lib.ports import shape_of
from tripletfit.model.arith.words import Format, Layout


class Controlled(Cacheable):
    """The streams of `core`, and with registers the five channels of AXI4-Lite: `aw`, `w`, `b`, `ar` and `r`.

    A load of `tables` must begin with the header of the tables' shape. A part of the core takes a setting by having a
    signal of its name in its `parameters`. Like the tables, the settings outlast a reset.
    """

    def __init__(self, core: Any, controls: Controls, sectors: int) -> None:
        self._core, self._sectors, self._table_shape = core, sectors, controls.table_shape
        self._registers, self._counts = controls.registers, controls.counts
        super().__init__(dict(core.signature.members) | (LITE_PORTS if self._registers else {}))

    def elaborate(self, platform: object) -> Module:
        m, core, words = Module(), self._core, _layout_of(self.i)
        m.submodules.block = fragment = Fragment.get(core, platform)
        m.submodules.gate = gate = EventGate(words, [name for name in ("end", "last") if name in words], self._sectors)
        wiring.connect(m, wiring.flipped(self.i), gate.i)
        wiring.connect(m, gate.o, core.i)
        m.d.comb += gate.left.eq(self.o.valid & self.o.ready & self.o.payload.last)

        state, request, loading, waits = {"held": gate.idle}, Const(0), Const(0), Const(0)
        if self._table_shape is not None:
            m.submodules.guard = guard = TableGuard(_layout_of(self.tables), self._table_shape)
            wiring.connect(m, wiring.flipped(self.tables), guard.i)
            wiring.connect(m, guard.o, core.tables)
            m.d.comb += guard.allowed.eq(gate.idle)
            state["refused"], loading = guard.refused, guard.busy
        if self._registers:
            request, waits = self._add_registers(m, state, gate.idle & ~loading)
        m.d.comb += [
            gate.request.eq(request | loading),
            self.o.payload.eq(core.o.payload),
            self.o.valid.eq(core.o.valid & ~waits),
            core.o.ready.eq(self.o.ready & ~waits),
        ]
        m.d.comb += [signal.eq(state[name]) for name, signal in _parameters_in(fragment)]
        return m

    def _add_registers(self, m: Module, state: dict[str, Any], may_apply: Any) -> tuple[Any, Any]:
        """Puts the settings in force into `state`. Returns whether events, and whether the output must wait."""
        settings = [each for each in self._registers if each.is_setting]
        written = {each.name: _stored(each, f"{each.name}_written") for each in settings}
        in_force = {each.name: _stored(each, each.name) for each in settings}
        apply, hold = Signal(), Signal()
        values = state | written | {"apply": apply, "hold": hold, "config_hash": in_force["next_hash"]}
        values["build_hash"] = Const(in_force["next_hash"].init, DATA_BITS)
        m.submodules.port = port = RegisterPort(self._registers, values)
        for name in LITE_PORTS:
            wiring.connect(m, wiring.flipped(getattr(self, name)), getattr(port, name))
        data, strobes = self.w.payload.data, self.w.payload.strb

        with m.If(apply & may_apply):
            m.d.sync += [apply.eq(0), *(in_force[name].eq(signal) for name, signal in written.items())]
        for name, signal in written.items():
            with m.If(port.writes[name]):
                m.d.sync += apply.eq(0)  # or else an event could get half of the new settings
                for lane in range(-(-len(signal) // 8)):
                    with m.If(strobes[lane]):
                        m.d.sync += signal[8 * lane : 8 * lane + 8].eq(data.word_select(lane, 8))
        with m.If(port.writes["hold"] & strobes[0]):
            m.d.sync += hold.eq(data[0])
        with m.If(port.writes["apply"] & strobes[0] & data[0]):
            m.d.sync += [apply.eq(1), hold.eq(0)]
        state |= in_force
        if not self._counts.fields:
            return apply | hold, Const(0)

        m.submodules.counters = counters = Counters(self._counts)
        m.d.sync += counters.clear.eq(port.writes["clear"] & strobes[0] & data[0])
        m.d.comb += [
            counters.trailer.eq(self.o.payload.as_value()),
            counters.start.eq(self.o.valid & self.o.ready & self.o.payload.last),
            counters.place.eq(port.address[2:]),
            port.counter.eq(counters.total),
        ]
        return apply | hold, counters.busy & self._core.o.payload.last


def _stored(register: Register, name: str) -> Signal:
    return Signal(shape_of(register.word), name=name, init=register.initial, reset_less=True)


def _layout_of(port: Any) -> Layout:
    return {name: Format(field.width, field.shape.signed) for name, field in port.payload.shape()}


def _parameters_in(fragment: Fragment) -> Iterator[tuple[str, Signal]]:
    for origin in fragment.origins or ():
        if isinstance(origin, wiring.Component):
            yield from getattr(origin, "parameters", {}).items()
    for child, *_ in fragment.subfragments:
        yield from _parameters_in(child)
