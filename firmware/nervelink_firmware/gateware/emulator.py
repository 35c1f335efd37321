"""Stands in for the recording chip, so that a bare board has something to record."""

import math

from amaranth import Array, Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from nervelink_hdl.chips.modulator import INPUT_BITS, INPUT_FRACTION_BITS
from nervelink_hdl.spi.framing import Pins
from nervelink_hdl.util import MULTIPLIER_BITS, delayed

from ..chips import CHANNELS, PINS, RecordingChip
from ..clocks import CLOCKS_PER_FRAME, FRAME_HZ
from ..registers import CHIP_REGISTERS
from .chip_emulation import EmulatedChip

#: Every tone is a harmonic of the spacing, so one phase serves them all.
SPACING_HZ = 250
FIRST_HARMONIC = 6
#: The tone on each electrode pin, and the peak of them all.
TONES_HZ = tuple((FIRST_HARMONIC + pin) * SPACING_HZ for pin in range(PINS))
TONE_UV = 100

PHASE_BITS = 32
#: One block RAM holds two tables of this many address bits: half a sine, and each gain's peak.
TABLE_BITS = 9


class Tones(wiring.Component):
    """The chip's analogue side, with a sine on every electrode pin.

    It follows the gain, the bypass and the choice of electrodes. There is no pre-filter and no
    noise, so every tone reads ``TONE_UV``. Costs two multipliers and one block RAM.

    Members
    -------
    registers : the chip's.
    o : each modulator's input, renewed once a frame.
    """

    def __init__(self, chip: RecordingChip) -> None:
        self._chip = chip
        super().__init__(
            {
                "registers": In(chip.spi.data_bits).array(CHIP_REGISTERS),
                "o": Out(signed(INPUT_BITS)).array(CHANNELS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip, fields = self._chip, self._chip.fields

        def peak(gain_db: float) -> int:
            ratio = TONE_UV * 1e-6 * 10 ** (gain_db / 20) / chip.modulator.reference_v
            return min(round(ratio * 2**INPUT_FRACTION_BITS), (1 << INPUT_BITS - 1) - 1)

        # Both tables fit an 18×18 multiplier; a chip with more gains, or larger ones, loses bits.
        spare_code_bits = max(fields.gain.width - TABLE_BITS, 0)
        peaks = [peak(gain_db) for gain_db in chip.gains_db[:: 1 << spare_code_bits]]
        scale = max(max(peaks).bit_length() - MULTIPLIER_BITS, 0)
        angles = (math.pi * (n + 0.5) / 2**TABLE_BITS for n in range(2**TABLE_BITS))
        sines = [int(math.sin(angle) * 2**MULTIPLIER_BITS) for angle in angles]
        m.submodules.tables = tables = Memory(
            shape=MULTIPLIER_BITS,
            depth=2 << TABLE_BITS,
            init=[*sines, *(each >> scale for each in peaks)],
        )
        sine_port, peak_port = tables.read_port(), tables.read_port()

        gain, bypass, *electrodes = (
            field.of(self.registers[field.address])
            for field in (fields.gain, fields.bypass, *fields.electrode)
        )
        m.d.comb += peak_port.addr.eq(gain[spare_code_bits:] | 1 << TABLE_BITS)
        amplitude = delayed(m, Mux(bypass, peak(0) >> scale, peak_port.data))

        slot_clocks = CLOCKS_PER_FRAME // CHANNELS
        slot = Signal(slot_clocks, init=1)
        channel, phase = Signal(range(CHANNELS)), Signal(PHASE_BITS)
        m.d.sync += [slot.eq(slot.rotate_left(1)), channel.eq(channel + slot[-1])]
        with m.If(slot[-1] & (channel == CHANNELS - 1)):
            m.d.sync += phase.eq(phase + round(SPACING_HZ / FRAME_HZ * 2**PHASE_BITS))

        # A number after a name is the pipeline stage in which it is valid.
        harmonic1 = delayed(m, Value.cast(Array(electrodes)[channel]) + FIRST_HARMONIC)
        turns2 = delayed(m, phase[-MULTIPLIER_BITS:] * harmonic1)[:MULTIPLIER_BITS]
        m.d.comb += sine_port.addr.eq(turns2[-1 - TABLE_BITS : -1])
        sine4 = delayed(m, sine_port.data)
        magnitude5 = delayed(m, (sine4 * amplitude)[MULTIPLIER_BITS - scale :])
        # Inverting stands in for negating. It is off by one bit, a microvolt at the modulator.
        negative5 = delayed(m, turns2[-1], 3)
        value5 = Cat(magnitude5 ^ negative5.replicate(len(magnitude5)), negative5).as_signed()

        # A slot's first clock has reached stage 5 just as the next slot begins.
        assert slot_clocks == 5
        for number, output in enumerate(self.o):
            with m.If(slot[0] & (channel == (number + 1) % CHANNELS)):
                m.d.sync += output.eq(value5)
        return m


class Emulator(wiring.Component):
    """A whole recording chip, with its test signal. It takes the place of the chip's pins."""

    pins: In(Pins)

    def __init__(self, chip: RecordingChip) -> None:
        self._chip = chip
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.tones = tones = Tones(self._chip)
        m.submodules.chip = chip = EmulatedChip(self._chip)
        wiring.connect(m, wiring.flipped(self.pins), chip.pins)
        for sinks, sources in ((tones.registers, chip.registers), (chip.inputs, tones.o)):
            m.d.comb += [sink.eq(source) for sink, source in zip(sinks, sources, strict=True)]
        return m
