"""The management bus of IEEE 802.3, clause 22."""

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import cdc, data, stream, wiring
from amaranth.lib.wiring import In, Out

#: An access to one register of one PHY. ``value`` has meaning only with ``write``.
MdioAccess = data.StructLayout({"write": 1, "address": 5, "register": 5, "value": 16})

MDIO_PINS = {"mdc": Out(1), "mdio_o": Out(1), "mdio_oe": Out(1), "mdio_i": In(1)}

MAX_MDC_HZ = 2_500_000

# Bit times within a frame: 32 of preamble, 14 of command, 2 of turnaround, 16 of data, 1 idle.
_COMMAND = 32
_TURNAROUND = 46
_IDLE = 64
_START, _READ, _WRITE, _WRITE_TURNAROUND = 0b01, 0b10, 0b01, 0b10


def check_clock(clock_hz: int) -> None:
    """Refuses a clock whose synchroniser takes more than the 100 ns that a PHY leaves over."""
    if clock_hz < 10 * MAX_MDC_HZ:
        raise ValueError(f"clock_hz must be {10 * MAX_MDC_HZ} or more, not {clock_hz}")


class MdioMaster(wiring.Component):
    """Makes one register access at a time, with MDC at 2.5 MHz or just below.

    MDIO changes as MDC falls, and is read as MDC rises, when the PHY has had nearly a whole
    period to drive it.

    Members
    -------
    access : the access to make. It is taken when it is over.
    value, answered : as a read is taken: the register's value, and whether any PHY drove the bus.
    mdc, mdio_o, mdio_oe, mdio_i : the pins. MDIO needs a pull-up.
    """

    def __init__(self, *, clock_hz: int) -> None:
        check_clock(clock_hz)
        self._half_period_clocks = -(-clock_hz // (2 * MAX_MDC_HZ))
        super().__init__(
            {
                "access": In(stream.Signature(MdioAccess)),
                "value": Out(16),
                "answered": Out(1),
                **MDIO_PINS,
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        access = self.access.payload
        mdio = Signal()
        m.submodules.synchroniser = cdc.FFSynchronizer(self.mdio_i, mdio)

        frame = Cat(
            access.value,
            Const(_WRITE_TURNAROUND, 2),
            access.register,
            access.address,
            Mux(access.write, _WRITE, _READ),
            Const(_START, 2),
        )
        bit = Signal(range(_IDLE + 1))
        timer = Signal(range(self._half_period_clocks))
        heard = Signal(len(self.value) + 1)
        m.d.comb += [self.value.eq(heard), self.answered.eq(~heard[-1])]

        m.d.sync += self.access.ready.eq(0)
        with m.If(self.access.valid & ~self.access.ready):
            m.d.sync += [
                timer.eq(timer + 1),
                self.mdio_o.eq((bit < _COMMAND) | frame.bit_select(~bit[:5], 1)),
            ]
            with m.If(bit == 0):
                m.d.sync += self.mdio_oe.eq(1)
            with m.If((bit == _IDLE) | ((bit == _TURNAROUND) & ~access.write)):
                m.d.sync += self.mdio_oe.eq(0)

            with m.If(timer == self._half_period_clocks - 1):
                m.d.sync += [timer.eq(0), self.mdc.eq(~self.mdc)]
                with m.If(bit == _IDLE):
                    with m.If(self.mdc):
                        m.d.sync += [bit.eq(0), self.access.ready.eq(1)]
                with m.Elif(self.mdc):
                    m.d.sync += bit.eq(bit + 1)
                with m.Else():
                    m.d.sync += heard.eq(Cat(mdio, heard))
        return m
