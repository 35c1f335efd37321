"""The registers, built from their declarations."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from nervelink_hdl.util import delayed

from ..registers import ADDRESSES, Access, Register
from ..stimulation import Cause

#: As the command processor sees it. ``read_data``, ``acceptable`` and ``disarms``, a cause,
#: follow ``address`` and ``write_data`` within ``BUS_DELAY`` clocks; ``write`` is a strobe that may
#: follow them.
Bus = wiring.Signature(
    {
        "address": Out(range(ADDRESSES)),
        "read_data": In(32),
        "write_data": Out(32),
        "acceptable": In(1),
        "disarms": In(range(len(Cause))),
        "write": Out(1),
    }
)
BUS_DELAY = 4
PAGE = 16


class RegisterFile(wiring.Component):
    """Has one member for each register but the constants: settings out, status in.

    Members
    -------
    bus : reads and writes.
    restore : strobe: put every setting back to its default.
    watching : a stored train has a threshold.
    least : for each register named in ``raised``, the lowest value that it accepts just now.
    written : for each writable register, a strobe in the first clock of a written value.
    """

    def __init__(self, registers: Mapping[str, Register], *, raised: Sequence[str] = ()) -> None:
        self._registers = registers
        members = {"bus": In(Bus), "restore": In(1), "watching": In(1)}
        for name, register in registers.items():
            if register.access is Access.STATUS:
                members[name] = In(register.bits)
            elif register.writable:
                members[name] = Out(register.bits, init=register.default)
        members["least"] = In(
            wiring.Signature({name: Out(registers[name].bits) for name in raised})
        )
        strobes = {name: Out(1) for name, register in registers.items() if register.writable}
        super().__init__({**members, "written": Out(wiring.Signature(strobes))})

    def __getitem__(self, name: str) -> Signal:
        register = self._registers[name]
        if register.access is Access.CONSTANT:
            return Const(register.default, register.bits)
        return getattr(self, name)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus, registers = self.bus, self._registers.values()

        # Decoding the address first, and reading a page at a time, keeps every wire short.
        addressed = {r.name: delayed(m, bus.address == r.address) for r in registers}

        def pick(values: Mapping[str, Value | int]) -> Value:
            """The value given for the addressed register, or zero; a clock later."""
            terms = [Mux(addressed[name], value, 0) for name, value in values.items()]
            return delayed(m, reduce(or_, terms, Const(0)))

        readable = [register for register in registers if register.access is not Access.ACTION]
        pages = [
            pick({r.name: self[r.name] for r in readable if r.address // PAGE == number})
            for number in range(ADDRESSES // PAGE)
        ]
        m.d.sync += bus.read_data.eq(reduce(or_, pages))

        writable = [register for register in registers if register.writable]
        exists = pick({r.name: 1 for r in writable})
        lowest = pick({r.name: getattr(self.least, r.name, r.lowest) for r in writable})
        highest = pick({r.name: r.highest for r in writable})
        too_low, too_high = Signal(), Signal()
        m.d.sync += [too_low.eq(bus.write_data < lowest), too_high.eq(bus.write_data > highest)]
        m.d.sync += bus.acceptable.eq(exists & ~too_low & ~too_high)
        always = pick({r.name: int(r.disarms) for r in writable if r.disarms})
        moves = pick({r.name: 1 for r in writable if r.moves_thresholds})
        m.d.sync += bus.disarms.eq(Mux(moves & self.watching, Cause.RECONFIGURED, always))

        for register in writable:
            value, written = self[register.name], getattr(self.written, register.name)
            selected = Signal(name=f"{register.name}_selected")
            m.d.sync += selected.eq(bus.write & addressed[register.name])
            m.d.sync += written.eq(selected)
            with m.If(selected):
                m.d.sync += value.eq(bus.write_data)
            if register.access is Access.SETTING:
                with m.If(self.restore):
                    m.d.sync += value.eq(register.default)
        return m
