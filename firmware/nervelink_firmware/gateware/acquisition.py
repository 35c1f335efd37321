"""From the recording chip's pins to flagged samples."""

from amaranth import Cat, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nervelink_hdl.dsp.decimator import Decimator
from nervelink_hdl.dsp.flagger import Flagger
from nervelink_hdl.dsp.sample import sample_layout
from nervelink_hdl.spi.framing import Pins
from nervelink_hdl.spi.reader import ChipReader
from nervelink_hdl.util import delayed

from ..chips import CHANNELS, RecordingChip
from ..clocks import CLOCKS_PER_FRAME
from ..config import CoreConfig
from ..events import EventKind
from ..registers import CHIP_REGISTERS, FILTER_SECTIONS
from ..stimulation import MUTE_FRAMES
from .event_log import Report, report
from .register_file import RegisterFile
from .run import Timing

#: What is decided when a frame starts, and travels with it to the filter.
Tag = data.StructLayout({"first": 1, "load": 1, "record": 1, "artefact": 1})


def chip_reader(chip: RecordingChip) -> ChipReader:
    return ChipReader(
        framing=chip.spi.framing,
        writable=list(chip.defaults),
        currents=chip.current_registers,
        scratch_address=chip.scratch_register,
        scratch_mask=chip.mask_of(chip.scratch_register),
        bits_address=chip.fields.bits.address,
        bits_mask=chip.fields.bits.mask,
        tag=Tag,
    )


class Acquisition(wiring.Component):
    """Reader, decimator and flagger, under the control of ``registers``.

    A frame's bits arrive, and enter the filter, during the frame after it. ``time`` lags to match.

    Members
    -------
    urgent : the guard's words for the low-voltage stimulator.
    stimulating, artefact : a pulse is being prepared or played; its current is flowing.
    probe, probing, found : to the run control.
    lost : strobe: the chip has gone silent.
    mute : the chip was not found, or has been silent for ``MUTE_FRAMES``, whatever the host says.
    busy : a probe or a filter load is under way.
    time : the time of the frame that is entering the filter.
    bits, bits_recorded : one byte every frame, in a run or not; whether it belongs to one.
    kept, samples : a strobe for each kept frame, and then its samples.
    writes, loads : events.
    """

    def __init__(self, config: CoreConfig, registers: RegisterFile) -> None:
        self._config, self._registers = config, registers
        super().__init__(
            {
                "pins": Out(Pins),
                "timing": In(Timing),
                "urgent": In(stream.Signature(config.chip.recording.spi.framing.access)),
                "stimulating": In(1),
                "artefact": In(1),
                "probe": In(1),
                "probing": Out(1),
                "found": Out(1),
                "lost": Out(1),
                "mute": Out(1),
                "busy": Out(1),
                "time": Out(64),
                "bits": Out(stream.Signature(CHANNELS, always_ready=True)),
                "bits_recorded": Out(1),
                "kept": Out(1),
                "samples": Out(stream.Signature(sample_layout(CHANNELS), always_ready=True)),
                "decimation": Out(8),
                "writes": Out(Report),
                "loads": Out(Report),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        config, chip = self._config, self._config.chip.recording
        registers, timing = self._registers, self.timing

        m.submodules.reader = reader = chip_reader(chip)
        m.submodules.decimator = decimator = Decimator(
            initial=config.coefficients, words=config.words, lanes=config.lanes
        )
        m.submodules.flagger = flagger = Flagger(overload_run=chip.modulator.overload_run)
        wiring.connect(m, wiring.flipped(self.pins), reader.pins)
        wiring.connect(m, wiring.flipped(self.urgent), reader.urgent)
        wiring.connect(m, decimator.o, flagger.i)
        wiring.connect(m, flagger.o, wiring.flipped(self.samples))

        for address in range(CHIP_REGISTERS):
            m.d.comb += reader.shadow[address].eq(registers[f"chip{address}"])
            m.d.comb += reader.changed[address].eq(getattr(registers.written, f"chip{address}", 0))
        asked_to_probe = (
            registers.written.probe | delayed(m, registers.restore)
        ) & ~timing.streaming
        m.d.comb += [
            reader.tick.eq(timing.tick),
            reader.stream.eq(timing.streaming),
            reader.probe.eq(self.probe | asked_to_probe),
            reader.hold.eq(self.stimulating),
            reader.manual.eq(registers.spi_manual),
            reader.manual_tap.eq(registers.spi_manual_tap),
            registers.spi_tap.eq(reader.tap),
            registers.spi_window.eq(reader.window),
            registers.spi_mismatch.eq(reader.mismatch),
            self.probing.eq(reader.probing),
            self.found.eq(reader.found),
        ]

        # The host may write the next coefficients as soon as `busy` falls, so it stays high until
        # the loading frame has left the filter.
        load_waiting, loading_frames = Signal(), Signal(3)
        with m.If(timing.tick):
            m.d.sync += [
                load_waiting.eq(0),
                loading_frames.eq(Cat(reader.tag.load, loading_frames)),
            ]
        with m.If(registers.written.filter_load):
            m.d.sync += load_waiting.eq(1)
        m.d.sync += self.busy.eq(load_waiting | loading_frames.any() | reader.probing)
        m.d.comb += [
            reader.tag.first.eq(timing.first),
            reader.tag.load.eq(timing.first | load_waiting),
            reader.tag.record.eq(timing.recording),
            reader.tag.artefact.eq(self.artefact),
        ]

        frame = reader.o.payload
        bits = chip.fields.bits.of(frame.word)
        bits = bits if chip.fields.one_is_positive else ~bits
        path_changed = frame.stolen & frame.address.matches(*chip.signal_path_registers)
        m.d.comb += [
            decimator.i.valid.eq(reader.o.valid),
            decimator.i.payload.bits.eq(bits),
            decimator.i.payload.load.eq(frame.tag.load),
            decimator.i.payload.record.eq(frame.tag.record),
            decimator.amplitude.eq(registers.filter_amplitude),
            decimator.ratio.eq(registers.decimation),
            *(decimator.c[n].eq(registers[f"filter_c{n}"]) for n in range(FILTER_SECTIONS)),
            *(decimator.k[n].eq(registers[f"filter_k{n}"]) for n in range(FILTER_SECTIONS)),
            flagger.causes.valid.eq(reader.o.valid),
            flagger.causes.payload.bits.eq(bits),
            flagger.causes.payload.first.eq(frame.tag.first),
            flagger.causes.payload.stolen.eq(frame.stolen),
            flagger.causes.payload.settling.eq(path_changed | (frame.tag.load & ~frame.tag.first)),
            flagger.causes.payload.artefact.eq(frame.tag.artefact),
            flagger.kept.eq(decimator.kept),
            flagger.glitch_frames.eq(registers.glitch_frames),
            flagger.settle_frames.eq(registers.settle_frames),
            self.kept.eq(decimator.kept),
            self.decimation.eq(decimator.active_ratio),
            self.bits.payload.eq(bits),
            self.bits_recorded.eq(reader.o.valid & frame.tag.record),
        ]
        m.d.sync += self.bits.valid.eq(timing.clock == reader.latency % CLOCKS_PER_FRAME)
        with m.If(timing.clock == 0):
            m.d.sync += self.time.eq(timing.time)

        silence, gone = Signal(len(registers.silence_frames)), Signal()
        with m.If(~timing.streaming | ~reader.silent):
            m.d.sync += silence.eq(0)
        with m.Elif(reader.o.valid):
            m.d.sync += silence.eq(silence + 1)
        m.d.sync += self.lost.eq(
            reader.found & (silence != 0) & (silence == registers.silence_frames)
        )
        m.d.sync += self.mute.eq(~reader.found | (silence >= MUTE_FRAMES))
        m.d.sync += gone.eq((gone | self.lost) & ~reader.probing)
        m.d.comb += registers.chip_found.eq(reader.found & ~gone)

        wrote = reader.wrote.payload
        report(
            m,
            self.writes,
            reader.wrote.valid & ~wrote.address.matches(*chip.current_registers),
            EventKind.CHIP_WRITE,
            frame=timing.time,
            address=wrote.address,
            value=wrote.data,
        )
        report(
            m,
            self.loads,
            timing.tick & timing.streaming & load_waiting,
            EventKind.FILTER,
            frame=timing.time,
            decimation=registers.decimation,
            low_hz=registers.band_low_hz,
            high_hz=registers.band_high_hz,
        )
        return m
