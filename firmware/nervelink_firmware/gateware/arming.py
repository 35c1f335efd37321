"""Gathers every reason to arm and to disarm."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from nervelink_hdl.stim.interlock import Controls
from nervelink_hdl.stim.train import TRAINS
from nervelink_hdl.util import delayed

from ..stimulation import CLOSING_TICK, Cause, Fault, last_start_tick
from .run import Timing

#: What hosts ask for, as strobes. A ``hold`` is a stop that latches; ``reconfigure`` is one on
#: behalf of a write. Bit n of ``fire`` is for train n.
Orders = data.StructLayout(
    {"arm": 1, "clear": 1, "halt": 1, "hold": 1, "reconfigure": 1, "fire": TRAINS}
)


class Arming(wiring.Component):
    """Drives the guard's interlock. Orders take effect in the first tick of a frame, so that the
    twin can follow them exactly; everything else does in the next tick.

    Members
    -------
    tick : the guard's clock enable.
    orders, pending, granted : an order has yet to take effect; those that do in this clock.
    owned, quiet_ms, watchdog_ms : the lease, and how long its owner may be silent.
    trip : a :class:`Fault`; one clock is enough.
    cause : why the guard was last disarmed.
    """

    guard: Out(Controls)
    timing: In(Timing)
    tick: In(1)
    arm_switch: In(1)
    orders: In(Orders)
    pending: Out(1)
    granted: Out(Orders)
    owned: In(1)
    quiet_ms: In(16)
    watchdog_ms: In(16)
    low_voltage: In(1)
    trip: In(4)
    cause: Out(range(len(Cause)))

    def __init__(self) -> None:
        super().__init__()
        self.waiting = Signal(Orders)  # The proofs state invariants of it.

    def elaborate(self, platform: object) -> Module:
        m = Module()
        guard, timing, granted = self.guard, self.timing, self.granted
        m.submodules.switch = FFSynchronizer(self.arm_switch, guard.switch)

        waiting, orders = self.waiting.as_value(), self.orders.as_value()
        m.d.sync += granted.eq(Mux(timing.tick, waiting, 0))
        m.d.sync += waiting.eq(Mux(timing.tick, 0, waiting) | orders)
        m.d.sync += self.pending.eq(waiting.any() | orders.any())

        def until_tick(name: str, value: Value) -> Signal:
            held = Signal(len(value), name=name)
            m.d.sync += held.eq(Mux(value.any() | self.tick, value, held))
            return held

        # No pulse may reach its electrode after the run's last sample.
        lengths = [last_start_tick(each) - CLOSING_TICK for each in (False, True)]
        closing_ticks = Signal(range(max(lengths) + 1))
        with m.If(~timing.closing):
            m.d.sync += closing_ticks.eq(0)
        with m.Elif(self.tick & (closing_ticks != max(lengths))):
            m.d.sync += closing_ticks.eq(closing_ticks + 1)
        silent = ~self.owned | (self.quiet_ms >= self.watchdog_ms)
        stops = {
            Cause.RUN_ENDED: delayed(m, closing_ticks >= Mux(self.low_voltage, *lengths[::-1])),
            Cause.HOST_SILENT: until_tick("silent", silent),
            Cause.RECONFIGURED: granted.reconfigure,
            Cause.COMMANDED: granted.halt,
        }
        trip = until_tick("trip", self.trip)
        m.d.comb += [
            guard.stop.eq(Cat(stops.values()).any()),
            guard.arm.eq(granted.arm),
            guard.clear.eq(granted.clear),
            guard.trip.eq(Mux(granted.hold, Fault.STOPPED, trip)),
        ]
        causes = {**stops, Cause.SWITCH: ~guard.switch, Cause.FAULT: (guard.fault | trip).any()}
        for cause, applies in causes.items():
            with m.If(self.tick & guard.armed & applies):
                m.d.sync += self.cause.eq(cause)
        return m
