"""From triggers to the stimulators' pins."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from nervelink_hdl.dsp.sample import sample_layout
from nervelink_hdl.spi.framing import Pins
from nervelink_hdl.stim.guard import Guard, Segment
from nervelink_hdl.stim.sequencer import Sequencer
from nervelink_hdl.stim.train import TRAINS
from nervelink_hdl.util import delayed

from ..chips import CHANNELS
from ..config import CoreConfig
from ..events import PULSE_FIELDS, EventKind
from ..stimulation import FIRST_CAUSES, FIRST_FAULTS, TRAIN_WORDS, Fault
from .arming import Arming
from .boosters import BoosterWatch
from .digital_inputs import DigitalInputs
from .event_log import Report, report
from .pins import PanelPins
from .register_file import RegisterFile
from .run import Timing
from .safeguard import Safeguard

#: The clock of a frame in which a host's command reaches every train in ``TICK_OF_CUE``.
FIRING_CLOCK = 3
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

        samples, inputs ─► sequencer ─► safeguard ═► pins
                               ▲            │
                               └─ booster watch

    Members
    -------
    low_voltage : words for the recording chip's reader.
    halt, hold, reconfigure, pending : as for :class:`Arming`.
    overtaken : the write that is under way is older than a stop.
    owned, quiet_ms, unsafe_climate, chip_mute : more reasons to disarm.
    kept, filter_time, samples : from the acquisition.
    flowing, busy : a pulse's current is flowing; any part of a pulse is still to come.
    settled : besides, there is nothing more to report.
    """

    def __init__(self, config: CoreConfig, registers: RegisterFile) -> None:
        self._config, self._registers = config, registers
        super().__init__(
            {
                "pins": Out(Pins),
                "panel": Out(PanelPins),
                "low_voltage": Out(stream.Signature(config.chip.recording.spi.framing.access)),
                "timing": In(Timing),
                **dict.fromkeys(("halt", "hold", "reconfigure", "overtaken"), In(1)),
                "pending": Out(1),
                "owned": In(1),
                "quiet_ms": In(16),
                "unsafe_climate": In(1),
                "chip_mute": In(1),
                "kept": In(1),
                "filter_time": In(32),
                "samples": In(stream.Signature(sample_layout(CHANNELS), always_ready=True)),
                "flowing": Out(1),
                "busy": Out(1),
                "settled": Out(1),
                "reports": Out(Report).array(len(REPORTED)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        registers, timing, chip = self._registers, self.timing, self._config.chip.stimulator

        m.submodules.safeguard = safeguard = Safeguard(self._config)
        m.submodules.sequencer = sequencer = Sequencer()
        m.submodules.boosters = boosters = BoosterWatch(chip)
        m.submodules.inputs = inputs = DigitalInputs()
        guard = safeguard.guard
        connect(m, flipped(self.timing), safeguard.timing, boosters.timing, inputs.timing)
        connect(m, flipped(self.samples), sequencer.samples)
        connect(m, sequencer.o, guard.i)
        connect(m, safeguard.pins, flipped(self.pins))
        connect(m, safeguard.low_voltage, flipped(self.low_voltage))
        connect(m, safeguard.statuses, boosters.answers)
        connect(m, inputs.report, flipped(self._port(EventKind.INPUT)))

        live, high_voltage = guard.armed & timing.cued, ~registers.stim_low_voltage
        m.d.comb += [
            inputs.pins.eq(self.panel.inputs),
            sequencer.turn.eq(safeguard.turn),
            sequencer.live.eq(live),
            sequencer.train.eq(Cat(registers[f"train{n}"] for n in range(TRAIN_WORDS))),
            sequencer.store.eq(registers.written.train_store << registers.train_store),
            sequencer.forget.eq(registers.restore),
            sequencer.low_voltage.eq(registers.stim_low_voltage),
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
            guard.boost.eq(delayed(m, timing.streaming & high_voltage)),
            guard.booster_word.eq(registers.stim_boosters),
            *(
                guard.limits[name].eq(registers[f"limit_{name}"])
                for name, _ in guard.limits.shape()
            ),
            safeguard.tap.eq(registers.stim_tap),
            registers.watching.eq(sequencer.watching),
            registers.stim_recovering.eq(sequencer.recovering),
            self.panel.marker.eq(safeguard.marker),
            self.panel.stim_enable.eq(safeguard.enable),
            self.panel.heartbeat.eq(safeguard.heartbeat),
            self.flowing.eq(guard.flowing),
            self.busy.eq(safeguard.busy),
        ]
        mute = Mux(live & ~high_voltage & self.chip_mute, Fault.NO_STIMULATOR, boosters.trip)
        m.d.comb += safeguard.trip.eq(Mux(delayed(m, self.unsafe_climate), Fault.CLIMATE, mute))

        self._arm(m, safeguard.arming)
        self._fire(m, safeguard.arming, sequencer)
        self._blank(m, sequencer)
        self._report_guard(m, guard)
        self._report_pulses(m, guard, sequencer, boosters)
        self._report_triggers(m, sequencer)
        return m

    def _port(self, kind: EventKind) -> stream.Interface:
        return self.reports[REPORTED.index(kind)]

    def _arm(self, m: Module, arming: Arming) -> None:
        registers, orders = self._registers, arming.orders

        def ordered(name: str) -> Value:
            return Mux(getattr(registers.written, name) & ~self.overtaken, registers[name], 0)

        m.d.comb += [
            orders.arm.eq(ordered("stim_arm")),
            orders.clear.eq(ordered("stim_clear")),
            orders.fire.eq(ordered("stim_command")),
            orders.halt.eq(self.halt),
            orders.hold.eq(self.hold),
            orders.reconfigure.eq(self.reconfigure),
            arming.arm_switch.eq(self.panel.arm_switch),
            arming.owned.eq(self.owned),
            arming.quiet_ms.eq(self.quiet_ms),
            arming.watchdog_ms.eq(registers.watchdog_ms),
            arming.low_voltage.eq(registers.stim_low_voltage),
            self.pending.eq(arming.pending),
            registers.stim_cause.eq(arming.cause),
            *(
                registers[f"stim_{name}"].eq(getattr(arming.guard, name))
                for name in ("switch", "armed", "fault", "enable")
            ),
        ]

    def _fire(self, m: Module, arming: Arming, sequencer: Sequencer) -> None:
        """A command that comes while the run warms up is kept for its first frame."""
        asked, timing = Signal(TRAINS), self.timing
        firing = delayed(m, timing.clock == FIRING_CLOCK - 1) & timing.recording
        kept = Mux(firing, 0, asked) | arming.granted.fire
        m.d.sync += asked.eq(Mux(arming.guard.armed & timing.streaming, kept, 0))
        m.d.comb += sequencer.command.eq(Mux(firing, asked, 0))
        m.d.comb += self._registers.stim_active.eq(Cat(sequencer.active | asked, self.busy))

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

    def _report_guard(self, m: Module, guard: Guard) -> None:
        """That the end of a run disarms goes without saying, but its last pulse may yet fail."""
        timing, cause = self.timing, self._registers.stim_cause
        armed, fault = Signal(), Signal.like(guard.fault)
        logging = timing.cued | timing.closing
        news = logging & ((guard.fault != fault) | ((guard.armed != armed) & ~timing.closing))
        with m.If(timing.tick):
            m.d.sync += Cat(armed, fault).eq(Mux(logging, Cat(guard.armed, guard.fault), 0))
        m.d.sync += self.settled.eq(~self.busy & ~news)
        report(
            m,
            self._port(EventKind.GUARD),
            timing.tick & news,
            EventKind.GUARD,
            frame=timing.time,
            armed=guard.armed,
            cause=_translated(cause, FIRST_CAUSES),
            fault=_translated(guard.fault, FIRST_FAULTS),
            exact_cause=cause,
            exact_fault=guard.fault,
        )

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


def _translated(code: Value, table: Mapping[Any, int]) -> Value:
    told = code
    for exact, nearest in table.items():
        told = Mux(code == exact, nearest, told)
    return told
