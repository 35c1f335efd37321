"""Whether pulses may start."""

from amaranth import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

#: As its user sees it. ``arm`` arms while ``switch`` is high; ``stop`` or a fault disarms. A
#: nonzero ``trip``, or a :class:`Refusal`, stays in ``fault`` until ``clear``. ``enable`` is high
#: from arming until the chips are at rest again.
Controls = wiring.Signature(
    {
        "switch": Out(1),
        "arm": Out(1),
        "stop": Out(1),
        "trip": Out(4),
        "clear": Out(1),
        "armed": In(1),
        "fault": In(4),
        "enable": In(1),
    }
)


class Interlock(wiring.Component):
    """A stop wins over an arming in the same tick, and a new fault over a clearing."""

    controls: In(Controls)
    refusal: In(4)
    at_rest: In(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        port = self.controls
        with m.If((port.fault == 0) | port.clear):
            m.d.sync += port.fault.eq(Mux(self.refusal != 0, self.refusal, port.trip))
        healthy = (port.fault | port.trip) == 0
        armed = (port.armed | port.arm) & port.switch & ~port.stop & healthy
        m.d.sync += port.armed.eq(armed)
        m.d.sync += port.enable.eq(armed | port.armed | (port.enable & ~self.at_rest))
        return m
