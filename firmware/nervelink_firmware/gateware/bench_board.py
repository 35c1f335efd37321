"""The test board: references, sine, test-point converter and climate."""

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from nervelink_hdl.bench.converter import WORD_BITS, Converter
from nervelink_hdl.bench.references import References
from nervelink_hdl.bench.sht25 import SensorState, Sht25
from nervelink_hdl.bench.sine import BIT_CLOCKS, Sine
from nervelink_hdl.util import delayed

from ..chips.bench_board import REFERENCES, BenchBoardFacts
from ..clocks import CLOCKS_PER_FRAME, FRAMES_PER_MS, FRAMES_PER_US
from ..events import CLIMATE_LOG_FRAMES, EventKind
from ..registers import RunState
from .event_log import Report, report
from .pins import TestBoardPins
from .register_file import RegisterFile
from .run import Timing


class BenchBoard(wiring.Component):
    """The four drivers, under the control of ``registers``.

    The sine plays between runs too, for an oscilloscope. It falls silent while a run is starting,
    and begins again with the run's first frame, so that every run hears the same wave.

    Members
    -------
    capturing : clock the converter.
    words : the converter's, one in each frame while ``capturing``.
    climate : events: the last reading, as a recording begins and then every second.
    unsafe : it is too hot or too damp, or the sensor has been lost.
    """

    def __init__(self, facts: BenchBoardFacts, registers: RegisterFile) -> None:
        self._facts, self._registers = facts, registers
        super().__init__(
            {
                "pins": Out(TestBoardPins),
                "timing": In(Timing),
                "capturing": In(1),
                "words": Out(stream.Signature(WORD_BITS, always_ready=True)),
                "climate": Out(Report),
                "unsafe": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pins, timing, registers = self.pins, self.timing, self._registers

        m.submodules.references = references = References(
            outputs=self._facts.reference_outputs, bit_clocks=BIT_CLOCKS
        )
        names = [f"reference_{name}" for name in REFERENCES]
        written = Cat(getattr(registers.written, name) for name in names)
        m.d.comb += [
            references.tick.eq(timing.tick),
            references.changed.eq(written.any() | delayed(m, registers.restore)),
            *(code.eq(registers[name]) for code, name in zip(references.codes, names, strict=True)),
            pins.reference_cs.eq(references.pins.cs),
            pins.reference_sck.eq(references.pins.sck),
            pins.reference_mosi.eq(references.pins.mosi),
        ]

        m.submodules.sine = sine = Sine()
        starting = registers.run_state.matches(RunState.PROBING, RunState.WARMING)
        m.d.comb += [
            sine.tick.eq(timing.tick),
            sine.step.eq(registers.sine_step),
            sine.amplitude.eq(registers.sine_amplitude),
            sine.hold.eq(starting & ~timing.streaming),
            pins.sine_cs.eq(sine.cs),
            pins.sine_sck.eq(sine.sck),
            pins.sine_mosi.eq(sine.mosi),
            pins.attenuate.eq(registers.attenuate == self._facts.attenuate_level),
        ]

        m.submodules.converter = converter = Converter(frame_clocks=CLOCKS_PER_FRAME)
        wiring.connect(m, converter.o, wiring.flipped(self.words))
        m.d.comb += [
            converter.position.eq(timing.clock),
            converter.enable.eq(self.capturing),
            converter.data.eq(pins.adc_data),
            pins.adc_clock.eq(converter.clock),
        ]

        self._watch_climate(m)
        return m

    def _watch_climate(self, m: Module) -> None:
        pins, timing, registers = self.pins, self.timing, self._registers
        m.submodules.sensor = sensor = Sht25()

        frames = Signal(range(FRAMES_PER_MS))
        last_frame = frames == FRAMES_PER_MS - 1
        with m.If(timing.tick):
            m.d.sync += frames.eq(frames + 1)
            with m.If(last_frame):
                m.d.sync += frames.eq(0)
        m.d.sync += [
            sensor.quarter.eq(timing.tick & (frames[: exact_log2(FRAMES_PER_US)] == 0)),
            sensor.millisecond.eq(timing.tick & last_frame),
        ]

        too_hot = delayed(m, sensor.temperature > registers.max_temperature)
        too_damp = delayed(m, sensor.humidity > registers.max_humidity)
        m.d.sync += self.unsafe.eq(too_hot | too_damp | (sensor.state == SensorState.LOST))
        m.d.comb += [
            pins.scl_low.eq(sensor.pins.scl_low),
            pins.sda_low.eq(sensor.pins.sda_low),
            sensor.pins.sda.eq(pins.sda),
            registers.sensor_state.eq(sensor.state),
            registers.temperature.eq(sensor.temperature),
            registers.humidity.eq(sensor.humidity),
            registers.climate_unsafe.eq(self.unsafe),
        ]
        with m.If(sensor.failed):
            m.d.sync += registers.sensor_failures.eq(registers.sensor_failures + 1)

        frames_left = Signal(range(-1, CLIMATE_LOG_FRAMES), init=-1)
        due = frames_left[-1]
        with m.If(~timing.recording):
            m.d.sync += frames_left.eq(-1)
        with m.Elif(timing.tick & due):
            m.d.sync += frames_left.eq(CLIMATE_LOG_FRAMES - 2)
        with m.Elif(timing.tick):
            m.d.sync += frames_left.eq(frames_left - 1)
        report(
            m,
            self.climate,
            timing.tick & timing.recording & due & (sensor.state == SensorState.PRESENT),
            EventKind.CLIMATE,
            frame=timing.time,
            temperature=sensor.temperature,
            humidity=sensor.humidity,
        )
