"""From triggers to the stimulators' pins."""

from amaranth import Cat, EnableInserter, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out, connect, flipped

from nervelink_hdl.dsp.sample import sample_layout
from nervelink_hdl.spi.framing import Pins
from nervelink_hdl.spi.master import SpiMaster
from nervelink_hdl.stim.guard import Guard, Segment
from nervelink_hdl.stim.sequencer import Sequencer
from nervelink_hdl.stim.train import TRAINS
from nervelink_hdl.util import delayed

from ..chips import CHANNELS
from ..config import CoreConfig
from ..events import PULSE_FIELDS, EventKind
from ..stimulation import TICK_CLOCKS, TRAIN_WORDS, Cause, Fault, edge_ticks
from .boosters import BoosterWatch
from .digital_inputs import DigitalInputs
from .event_log import Report, report
from .pins import PanelPins
from .register_file import RegisterFile
from .run import Timing

#: The clock of a frame just before the first channel's sample can leave the filter.
BEFORE_SAMPLES = 29
#: From the last channel's sample until every train has judged it.
JUDGING_CLOCKS = 9
#: Each has a port in ``reports``. The log takes them in this order.
REPORTED = (
    EventKind.GUARD,
    EventKind.PULSE,
    EventKind.DROPPED,
    EventKind.DETECTION,
    EventKind.INPUT,
)


class Stimulation(wiring.Component):
    """The stimulators under the control of ``registers``::

        samples, inputs ─► sequencer ─► guard ─┬─► SPI master ◄═► high-voltage chip
                               ▲               └─► low_voltage       │
                               └────────── booster watch ◄───────────┘

    The guard's ticks are placed so that every edge lands on a whole tick of the recording's clock.

    Members
    -------
    low_voltage : words for the recording chip's reader.
    halt, owned, quiet_ms, unsafe_climate : reasons to disarm.
    kept, filter_time, samples : from the acquisition.
    flowing, busy : a pulse's current is flowing; any part of a pulse is still to come.
    """

    def __init__(self, config: CoreConfig, registers: RegisterFile) -> None:
        self._config, self._registers = config, registers
        super().__init__(
            {
                "pins": Out(Pins),
                "panel": Out(PanelPins),
                "low_voltage": Out(stream.Signature(config.chip.recording.spi.framing.access)),
                "timing": In(Timing),
                "halt": In(1),
                "owned": In(1),
                "quiet_ms": In(16),
                "unsafe_climate": In(1),
                "kept": In(1),
                "filter_time": In(32),
                "samples": In(stream.Signature(sample_layout(CHANNELS), always_ready=True)),
                "flowing": Out(1),
                "busy": Out(1),
                "reports": Out(Report).array(len(REPORTED)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        registers, timing, chip = self._registers, self.timing, self._config.chip.stimulator

        turn, tick = Signal(range(TICK_CLOCKS), init=2), Signal()
        m.d.sync += [turn.eq(turn + 1), tick.eq(turn == TICK_CLOCKS - 1)]
        guard = Guard(self._config.stimulators)
        m.submodules.guard = EnableInserter(tick)(guard)
        m.submodules.sequencer = sequencer = Sequencer()
        m.submodules.master = master = SpiMaster(framing=chip.spi.framing, bit_clocks=TICK_CLOCKS)
        m.submodules.boosters = boosters = BoosterWatch(chip)
        m.submodules.inputs = inputs = DigitalInputs()
        connect(m, flipped(self.timing), boosters.timing, inputs.timing)
        connect(m, flipped(self.samples), sequencer.samples)
        connect(m, sequencer.o, guard.i)
        connect(m, master.pins, flipped(self.pins))
        connect(m, inputs.report, flipped(self._port(EventKind.INPUT)))

        live, high_voltage = guard.armed & timing.cued, ~registers.stim_low_voltage
        written = registers.written
        m.d.comb += [
            inputs.pins.eq(self.panel.inputs),
            sequencer.turn.eq(turn),
            sequencer.live.eq(live),
            sequencer.train.eq(Cat(registers[f"train{n}"] for n in range(TRAIN_WORDS))),
            sequencer.store.eq(written.train_store << registers.train_store),
            sequencer.forget.eq(registers.restore),
            sequencer.low_voltage.eq(registers.stim_low_voltage),
            sequencer.command.eq(Mux(written.stim_command, registers.stim_command, 0)),
            sequencer.rising.eq(inputs.rising),
            sequencer.falling.eq(inputs.falling),
            sequencer.resting.eq(guard.resting),
            sequencer.ready.eq(guard.i.ready),
            sequencer.charged.eq(boosters.charged),
            sequencer.warm.eq(boosters.warm),
            sequencer.patience_ticks.eq(registers.stim_patience_ticks),
            sequencer.want_poll.eq(boosters.want_poll),
            boosters.enabled.eq(live & high_voltage),
            boosters.flowing.eq(self.flowing),
            guard.poll.eq(sequencer.poll),
            guard.boost.eq(timing.streaming & high_voltage),
            guard.booster_word.eq(registers.stim_boosters),
            guard.trip.eq(Mux(delayed(m, self.unsafe_climate), Fault.CLIMATE, boosters.trip)),
            *(
                guard.limits[name].eq(registers[f"limit_{name}"])
                for name, _ in guard.limits.shape()
            ),
            master.tap.eq(registers.stim_tap),
            registers.stim_armed.eq(guard.armed),
            registers.stim_fault.eq(guard.fault),
            registers.stim_active.eq(Cat(sequencer.active, self.busy)),
            self.flowing.eq(guard.flowing),
        ]

        m.d.sync += [master.i.valid.eq(tick & guard.hv.valid), _copy(master.i, guard.hv)]
        with m.If(tick & guard.lv.valid):
            m.d.sync += [self.low_voltage.valid.eq(1), _copy(self.low_voltage, guard.lv)]
        with m.Elif(self.low_voltage.ready):
            m.d.sync += self.low_voltage.valid.eq(0)
        polls = Signal(master.latency)
        m.d.sync += polls.eq(Cat(master.i.valid & master.i.payload.read, polls))
        m.d.comb += [
            boosters.answers.valid.eq(polls[-1]),
            boosters.answers.payload.eq(master.o.payload),
        ]

        # The marker is `flowing` as it will be at the electrodes.
        late = Signal(edge_ticks(True))
        with m.If(tick):
            m.d.sync += late.eq(Cat(guard.flowing, late))
            hv_tap, lv_tap = (late[edge_ticks(each) - 2] for each in (False, True))
            m.d.sync += self.panel.marker.eq(Mux(guard.pulse.low_voltage, lv_tap, hv_tap))
        m.d.sync += self.busy.eq(
            (guard.segment != Segment.REST) | guard.unwritten.any() | late.any()
        )

        self._arm(m, guard, tick)
        self._blank(m, sequencer)
        self._report_pulses(m, guard, sequencer, boosters)
        self._report_triggers(m, sequencer)
        return m

    def _port(self, kind: EventKind) -> stream.Interface:
        return self.reports[REPORTED.index(kind)]

    def _arm(self, m: Module, guard: Guard, tick: Value) -> None:
        registers, timing, written = self._registers, self.timing, self._registers.written
        m.submodules.switch = FFSynchronizer(self.panel.arm_switch, guard.switch)
        m.d.comb += registers.stim_switch.eq(guard.switch)

        def until_tick(strobe: Value) -> Signal:
            held = Signal()
            m.d.sync += held.eq(strobe | (held & ~tick))
            return held

        stops = {
            Cause.RUN_ENDED: until_tick(delayed(m, timing.streaming) & ~timing.streaming),
            Cause.HOST_SILENT: until_tick(~self.owned | (self.quiet_ms >= registers.watchdog_ms)),
            Cause.COMMANDED: until_tick(self.halt | written.train_store),
        }
        m.d.comb += [
            guard.stop.eq(Cat(stops.values()).any()),
            guard.arm.eq(until_tick(written.stim_arm & registers.stim_arm)),
            guard.clear.eq(until_tick(written.stim_clear & registers.stim_clear)),
        ]
        causes = {
            **stops,
            Cause.SWITCH: ~guard.switch,
            Cause.FAULT: (guard.fault | guard.trip).any(),
        }
        for cause, applies in causes.items():
            with m.If(tick & guard.armed & applies):
                m.d.sync += registers.stim_cause.eq(cause)

        state, logged = Cat(guard.armed, guard.fault), Signal(1 + len(guard.fault))
        with m.If(timing.tick):
            m.d.sync += logged.eq(Mux(timing.cued, state, 0))
        report(
            m,
            self._port(EventKind.GUARD),
            timing.tick & timing.cued & (state != logged),
            EventKind.GUARD,
            frame=timing.time,
            armed=guard.armed,
            cause=registers.stim_cause,
            fault=guard.fault,
        )

    def _blank(self, m: Module, sequencer: Sequencer) -> None:
        frames_left = Signal(len(self._registers.stim_blanking_frames))
        over = delayed(m, frames_left == 0)
        with m.If(~self.timing.cued):
            m.d.sync += frames_left.eq(0)
        with m.Elif(self.timing.tick & self.flowing):
            m.d.sync += frames_left.eq(self._registers.stim_blanking_frames)
        with m.Elif(self.timing.tick & ~over):
            m.d.sync += frames_left.eq(frames_left - 1)
        with m.If(self.timing.clock == BEFORE_SAMPLES):
            m.d.sync += sequencer.listening.eq(over)

    def _report_pulses(
        self, m: Module, guard: Guard, sequencer: Sequencer, boosters: BoosterWatch
    ) -> None:
        pulse, timing, marker = guard.pulse, self.timing, self.panel.marker
        voltage_ok = Signal()
        with m.If(guard.segment == Segment.PREPARE):
            m.d.sync += voltage_ok.eq(boosters.charged | pulse.low_voltage)
        report(
            m,
            self._port(EventKind.PULSE),
            marker & ~delayed(m, marker),
            EventKind.PULSE,
            frame=timing.time,
            clock=timing.clock[2:] << 2,
            levels=pulse.first,
            train=sequencer.number,
            voltage_ok=voltage_ok,
            waited_ticks=sequencer.waited_ticks,
            **{name: pulse[name] for name in PULSE_FIELDS},
        )

        earlier = Signal(TRAINS)
        dropped = earlier | sequencer.dropped
        m.d.sync += earlier.eq(Mux(timing.tick, 0, dropped))
        when = timing.tick & dropped.any()
        report(
            m,
            self._port(EventKind.DROPPED),
            when,
            EventKind.DROPPED,
            frame=timing.time,
            trains=dropped,
        )

    def _report_triggers(self, m: Module, sequencer: Sequencer) -> None:
        frame, trains = Signal(32), Signal(TRAINS)
        channels = [Signal(3, name=f"channel{n}") for n in range(TRAINS)]
        m.d.sync += trains.eq(trains | sequencer.detected)
        for detected, channel in zip(sequencer.detected, channels, strict=True):
            with m.If(self.kept | detected):
                m.d.sync += channel.eq(Mux(self.kept, 0, sequencer.channel))
        with m.If(self.kept):
            m.d.sync += [frame.eq(self.filter_time), trains.eq(0)]
        last = self.samples.valid & (self.samples.payload.channel == CHANNELS - 1)
        report(
            m,
            self._port(EventKind.DETECTION),
            delayed(m, last, JUDGING_CLOCKS) & trains.any(),
            EventKind.DETECTION,
            frame=frame,
            trains=trains,
            channels=Cat(channels),
        )


def _copy(port: stream.Interface, words: stream.Interface) -> list[object]:
    """The guard's words are as wide as the wider chip's."""
    return [port.payload[name].eq(words.payload[name]) for name in ("read", "address", "data")]
