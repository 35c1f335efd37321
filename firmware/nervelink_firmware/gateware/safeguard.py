"""All that stands between a request for a pulse and the pins. It is what the proofs are about."""

from amaranth import Cat, EnableInserter, Module, Mux, ResetSignal, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from nervelink_hdl.spi.framing import Pins
from nervelink_hdl.spi.master import SpiMaster
from nervelink_hdl.stim.guard import Guard
from nervelink_hdl.stim.interlock import Controls

from ..config import CoreConfig
from ..stimulation import ANSWER_TICKS, HEARTBEAT_FRAMES, TICK_CLOCKS, Fault, edge_ticks
from .arming import Arming
from .run import Timing


class Safeguard(wiring.Component):
    """The guard, on its own clock enable, with what arms it and what carries its words::

        arming ─► guard ─┬─► SPI master ◄═► high-voltage chip
                         ├─► low_voltage, for the recording chip's reader
                         └─► marker, enable, heartbeat

    The guard's ticks are placed so that every edge lands on a whole tick of the recording's clock.
    The parent drives the other inputs of ``guard`` and ``arming`` itself.

    Members
    -------
    turn : counts the clocks of a tick, which ends with turn 0.
    trip : a :class:`Fault` that the parent has found.
    tap : where MISO is sampled.
    statuses : the answers to polls.
    marker : ``guard.flowing``, as it is at the electrodes.
    enable : high from arming until the chips are at rest, and never in reset.
    heartbeat : a square wave, for as long as the guard's clock runs.
    busy : any part of a pulse is still to come, or to be read back.
    """

    def __init__(self, config: CoreConfig) -> None:
        chip = config.chip
        self.guard = Guard(config.stimulators, answer_ticks=ANSWER_TICKS)
        self.arming = Arming()
        self.master = SpiMaster(framing=chip.stimulator.spi.framing, bit_clocks=TICK_CLOCKS)
        self._status_address = chip.stimulator.status_address
        super().__init__(
            {
                "pins": Out(Pins),
                "low_voltage": Out(stream.Signature(chip.recording.spi.framing.access)),
                "timing": In(Timing),
                "turn": Out(range(TICK_CLOCKS), init=2),
                "trip": In(4),
                "tap": self.master.signature.members["tap"],
                "statuses": Out(stream.Signature(16, always_ready=True)),
                "marker": Out(1),
                "enable": Out(1),
                "heartbeat": Out(1),
                "busy": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        guard, tick = self.guard, self.arming.tick
        m.d.sync += [self.turn.eq(self.turn + 1), tick.eq(self.turn == TICK_CLOCKS - 1)]
        m.submodules.guard = EnableInserter(tick)(guard)
        m.submodules.arming = arming = self.arming
        m.submodules.master = master = self.master
        connect(m, flipped(self.timing), arming.timing)
        connect(m, master.pins, flipped(self.pins))
        for name, member in Controls.members.items():
            mine, its = getattr(arming.guard, name), getattr(guard, name)
            m.d.comb += its.eq(mine) if member.flow == Out else mine.eq(its)

        m.d.sync += [master.i.valid.eq(tick & guard.hv.valid), _copy(master.i, guard.hv)]
        with m.If(tick & guard.lv.valid):
            m.d.sync += [self.low_voltage.valid.eq(1), _copy(self.low_voltage, guard.lv)]
        with m.Elif(self.low_voltage.ready):
            m.d.sync += self.low_voltage.valid.eq(0)

        access, polls = master.i.payload, Signal(master.latency)
        polling = master.i.valid & access.read & (access.address == self._status_address)
        m.d.sync += polls.eq(Cat(polling, polls))
        with m.If(master.o.valid):
            m.d.sync += guard.answer.eq(master.o.payload)
        read_back = Mux(guard.unanswered, Fault.NO_STIMULATOR, Mux(guard.misread, Fault.MISREAD, 0))
        m.d.comb += [
            master.tap.eq(self.tap),
            self.statuses.valid.eq(polls[-1]),
            self.statuses.payload.eq(master.o.payload),
            arming.trip.eq(Mux(self.trip.any(), self.trip, read_back)),
            self.enable.eq(guard.enable & ~ResetSignal(allow_reset_less=True)),
        ]

        late, frames = Signal(edge_ticks(True)), Signal(range(HEARTBEAT_FRAMES))
        with m.If(tick):
            m.d.sync += late.eq(Cat(guard.flowing, late))
            hv_tap, lv_tap = (late[edge_ticks(each) - 2] for each in (False, True))
            m.d.sync += self.marker.eq(Mux(guard.pulse.low_voltage, lv_tap, hv_tap))
            m.d.sync += frames.eq(frames + guard.timer.frame_ends)
        m.d.comb += self.heartbeat.eq(frames[-1])
        # What a read-back finds takes two ticks to become a fault.
        ending = Signal(2)
        with m.If(tick):
            m.d.sync += ending.eq(Cat(guard.busy, ending))
        m.d.sync += self.busy.eq(guard.busy | ending.any())
        return m


def _copy(port: stream.Interface, words: stream.Interface) -> list[object]:
    """The guard's words are as wide as the wider chip's."""
    return [port.payload[name].eq(words.payload[name]) for name in ("read", "address", "data")]
