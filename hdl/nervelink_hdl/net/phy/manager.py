"""Brings a PHY up, and watches its link."""

import math

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from .mdio import MDIO_PINS, MdioMaster, check_clock

_ADDRESSES = range(32)
_CONTROL, _STATUS, _ADVERTISEMENT, _GIGABIT_CONTROL = 0, 1, 4, 9
_LINK_UP_BIT = 2
_HOLD_TO_100_MBPS = (
    (_GIGABIT_CONTROL, 0x0000),  # offer no gigabit mode
    (_ADVERTISEMENT, 0x0101),  # offer only 100 Mb/s, full duplex
    (_CONTROL, 0x1200),  # negotiate again
)


class PhyManager(wiring.Component):
    """Resets a PHY, waits until it answers on MDIO, sets it up, and then polls its link.

    A PHY that stops answering is looked for again, and set up again when it returns.

    Parameters
    ----------
    clock_hz : the frequency of ``sync``.
    address : the PHY's MDIO address, or None to use the first that answers.
    gigabit : the PHY can do 1000 Mb/s, and has to be held to 100.
    reset_s : the length of the reset pulse.
    settle_s : the wait between the pulse and the first access.
    poll_s : the wait between reads of the link status.

    Members
    -------
    reset : high to reset the PHY, and high from power-up. Most PHYs need it inverted.
    mdc, mdio_o, mdio_oe, mdio_i : the management pins. MDIO needs a pull-up.
    link : the PHY reports a link.
    """

    def __init__(
        self,
        *,
        clock_hz: int,
        address: int | None = None,
        gigabit: bool = False,
        reset_s: float = 0.02,
        settle_s: float = 0.02,
        poll_s: float = 0.01,
    ) -> None:
        if address is not None and address not in _ADDRESSES:
            raise ValueError(f"address must be 0 to 31, or None to scan for it, not {address}")
        check_clock(clock_hz)
        times_s = {"reset_s": reset_s, "settle_s": settle_s, "poll_s": poll_s}
        for name, time_s in times_s.items():
            if not time_s > 0:
                raise ValueError(f"{name} must be positive, not {time_s}")
        self._clocks = [math.ceil(time_s * clock_hz) for time_s in times_s.values()]
        self._address = address
        self._writes = _HOLD_TO_100_MBPS if gigabit else ()
        self._clock_hz = clock_hz
        super().__init__(
            {
                "reset": Out(1, init=1),
                **MDIO_PINS,
                "link": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.bus = bus = MdioMaster(clock_hz=self._clock_hz)
        access, done = bus.access.payload, bus.access.ready
        address = Signal.like(access.address, init=self._address or 0)
        m.d.comb += [
            self.mdc.eq(bus.mdc),
            self.mdio_o.eq(bus.mdio_o),
            self.mdio_oe.eq(bus.mdio_oe),
            bus.mdio_i.eq(self.mdio_i),
            access.address.eq(address),
            access.register.eq(_STATUS),
        ]

        # The timer stops below zero, so its sign says that it has run out.
        reset_clocks, settle_clocks, poll_clocks = self._clocks
        timer = Signal(range(-1, max(self._clocks) + 1), init=reset_clocks)
        expired = timer[-1]
        with m.If(~expired):
            m.d.sync += timer.eq(timer - 1)

        # A status of zero offers no mode at all: that is a bus stuck low, not a PHY.
        present = bus.answered & bus.value.any()
        steps = [*(f"write {register}" for register, _ in self._writes), "poll"]
        with m.FSM():
            with m.State("reset"):
                with m.If(expired):
                    m.d.sync += [self.reset.eq(0), timer.eq(settle_clocks)]
                    m.next = "probe"
            with m.State("probe"):
                m.d.comb += bus.access.valid.eq(expired)
                with m.If(done & present):
                    m.next = steps[0]
                if self._address is None:
                    with m.Elif(done):
                        m.d.sync += address.eq(address + 1)
            for index, (register, value) in enumerate(self._writes):
                with m.State(steps[index]):
                    m.d.comb += [
                        bus.access.valid.eq(1),
                        access.write.eq(1),
                        access.register.eq(register),
                        access.value.eq(value),
                    ]
                    with m.If(done):
                        m.next = steps[index + 1]
            with m.State("poll"):
                m.d.comb += bus.access.valid.eq(expired)
                with m.If(done):
                    m.d.sync += [
                        self.link.eq(present & bus.value[_LINK_UP_BIT]),
                        timer.eq(poll_clocks),
                    ]
                    with m.If(~present):
                        m.next = "probe"
        return m
