"""The digital inputs."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from nervelink_hdl.stim.train import INPUTS

from ..events import EventKind
from ..stimulation import INPUT_HOLD_FRAMES
from .event_log import Report, report
from .run import Timing

SAMPLING_CLOCK = 20


class DigitalInputs(wiring.Component):
    """Looks at each pin once in every recorded frame. An input that is high at the first look is
    reported, but that is no edge.

    Members
    -------
    rising, falling : strobes.
    """

    timing: In(Timing)
    pins: In(INPUTS)
    rising: Out(INPUTS)
    falling: Out(INPUTS)
    report: Out(Report)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pins, levels, looking = Signal(INPUTS), Signal(INPUTS), Signal()
        m.submodules.synchroniser = FFSynchronizer(self.pins, pins)
        m.d.sync += looking.eq(self.timing.clock == SAMPLING_CLOCK - 1)
        changed, looked = Signal(INPUTS), Signal()
        m.d.sync += [self.rising.eq(0), self.falling.eq(0), changed.eq(0)]
        m.d.sync += looked.eq(self.timing.recording & (looked | looking))

        for line, (pin, level) in enumerate(zip(pins, levels, strict=True)):
            hold = Signal(range(INPUT_HOLD_FRAMES), name=f"hold{line}")
            with m.If(~self.timing.recording):
                m.d.sync += [level.eq(0), hold.eq(0)]
            with m.Elif(looking & ((hold != 0) | (pin != level))):
                m.d.sync += hold.eq(hold - 1)
                with m.If(hold == 0):
                    m.d.sync += [level.eq(pin), hold.eq(INPUT_HOLD_FRAMES - 1)]
                    m.d.sync += [self.rising[line].eq(pin & looked), self.falling[line].eq(~pin)]
                    m.d.sync += changed[line].eq(1)

        report(
            m,
            self.report,
            changed.any(),
            EventKind.INPUT,
            frame=self.timing.time,
            changed=changed,
            levels=levels,
        )
        return m
