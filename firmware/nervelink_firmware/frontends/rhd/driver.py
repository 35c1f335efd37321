"""From the RHD2000 chips' pins to samples."""

from amaranth import Array, Cat, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nervelink_hdl.dsp.sample import FLAG_BITS, Flag
from nervelink_hdl.spi.framing import Framing
from nervelink_hdl.spi.master import SpiMaster
from nervelink_hdl.util import delayed, times

from ...clocks import SYSTEM_HZ
from . import description as rhd
from .line import Line
from .script import Purpose, Script, Use

#: A flag, beside those of :class:`Flag`: the chip has failed a check since the run began.
UNPLUGGED = 0x10


class Driver(wiring.Component):
    """Runs one to four chips at any whole rate, exactly: each word is within a clock of its time::

        pace ─► script ─► SPI master ═► chips ═► a line each ─► samples, sensors

    Members
    -------
    cs, sck, mosi, miso : as in ``Pins``, with a MISO for each chip.
    start, stop, registers, changed, converting : as in :class:`Script`. ``start`` counts only
        while it is not ``busy``, and a run follows only if every chip is of the right kind.
    rate_hz : must hold while ``busy``.
    chip_ids, taps, unplugged : for each chip, as in :class:`Line`.
    samples : in the order of conversion, which is not that of ``channel``. ``last`` ends a frame.
    sensors : each chip's auxiliary inputs and supply, numbered as in ``SENSORS``.
    """

    def __init__(self, headstages: rhd.Headstages) -> None:
        self._headstages, chips = headstages, headstages.chips
        self._script, self._lines = Script(headstages), [Line() for _ in range(chips)]
        sample = {"flags": FLAG_BITS, "value": signed(16), "channel": range(headstages.channels)}
        sensor = {"value": 16, "sensor": range(len(rhd.SENSORS)), "chip": range(chips)}
        self._passed = ("stop", "registers", "changed", "converting")
        super().__init__(
            {
                **dict.fromkeys(("cs", "sck", "mosi", "busy"), Out(1)),
                "miso": In(2).array(chips),
                "start": In(1),
                "rate_hz": In(15),
                **{name: self._script.signature.members[name] for name in self._passed},
                "chip_ids": Out(8).array(chips),
                "taps": self._lines[0].signature.members["tap"].array(chips),
                "unplugged": Out(chips),
                "samples": Out(_strobed({**sample, "last": 1})),
                "sensors": Out(_strobed(sensor)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.script = script = self._script
        for name in self._passed:
            mine, its = getattr(self, name), getattr(script, name)
            m.d.comb += its.eq(mine) if self.signature.members[name].flow == In else mine.eq(its)
        start = delayed(m, self.start & ~self.busy)
        m.d.comb += [script.start.eq(start), script.step.eq(self._pace(m))]

        m.submodules.master = master = SpiMaster(
            framing=Framing(address_bits=7, data_bits=8), bit_clocks=4
        )
        m.d.sync += master.i.valid.eq(script.step)
        m.d.comb += master.i.payload.eq(script.command)
        # The chips want two clocks from the last edge to the end of the select.
        m.d.sync += [self.sck.eq(master.pins.sck), self.mosi.eq(master.pins.mosi)]
        m.d.sync += self.cs.eq(master.pins.cs | delayed(m, master.pins.cs))

        asked, answering = [Signal(Purpose, name=f"asked{n}") for n in range(2)], Signal(Purpose)
        with m.If(delayed(m, self.cs) & ~self.cs):
            m.d.sync += Cat(*asked, answering).eq(Cat(script.purpose, *asked))
        for number, line in enumerate(self._lines):
            m.submodules[f"line{number}"] = line
            m.d.comb += [
                line.start.eq(start),
                line.purpose.eq(answering),
                line.listener.cs.eq(self.cs),
                line.listener.sck.eq(self.sck),
                line.listener.miso.eq(self.miso[number]),
                self.chip_ids[number].eq(line.chip_id),
                self.taps[number].eq(line.tap),
                self.unplugged[number].eq(line.unplugged),
            ]
        right = Cat(line.chip_id == self._headstages.part.chip_id for line in self._lines)
        m.d.sync += script.found.eq(right.all())
        self._deliver(m, answering)

        # It lasts until the last word's reply has left, which is also time enough between words.
        lingering = Signal(7)
        m.d.sync += lingering.eq(Mux(script.busy | self.start, -1, lingering - lingering.any()))
        m.d.comb += self.busy.eq(lingering.any())
        return m

    def _pace(self, m: Module) -> Signal:
        """A strobe for each word."""
        word_hz = delayed(m, times(self.rate_hz, self._headstages.frame_words))
        overshoot = delayed(m, word_hz - SYSTEM_HZ)
        phase, step = Signal(range(-SYSTEM_HZ, SYSTEM_HZ), init=-SYSTEM_HZ), Signal()
        m.d.sync += phase.eq(phase + Mux(phase < 0, word_hz, overshoot))
        m.d.sync += step.eq((phase >= 0) & self._script.busy)
        return step

    def _deliver(self, m: Module, answering: data.View) -> None:
        """A word of each stream of each chip, one a clock."""
        headstages, part = self._headstages, self._headstages.part
        words = [word for line in self._lines for word in line.listener.words[: part.streams]]
        held, left = Signal(16 * len(words)), Signal(len(words))
        number = Signal(range(len(words)))
        m.d.sync += [held.eq(held[16:]), left.eq(left[1:]), number.eq(number + 1)]
        with m.If(self._lines[0].listener.done):
            m.d.sync += [held.eq(Cat(words)), left.eq(-1), number.eq(0)]

        converts, chip = headstages.frame_words - 1, number >> part.streams - 1
        value, sample = Cat(held[:15], ~held[15]).as_signed(), self.samples.payload
        linear = round(rhd.LINEAR_UV / rhd.UV_PER_COUNT)
        m.d.sync += [
            self.samples.valid.eq(left[0] & (answering.use == Use.SAMPLE)),
            sample.value.eq(value),
            sample.channel.eq(times(number, converts) | answering.value),
            sample.last.eq((left == 1) & (answering.value == converts - 1)),
            sample.flags.eq(
                Mux((value > linear) | (value < -linear), Flag.OVERLOAD.value, 0)
                | Mux(Array(self.unplugged)[chip], UNPLUGGED, 0)
            ),
            self.sensors.valid.eq(
                left[0] & (answering.use == Use.SENSOR) & (number[: part.streams - 1] == 0)
            ),
            self.sensors.payload.value.eq(held[:16]),
            self.sensors.payload.sensor.eq(answering.value),
            self.sensors.payload.chip.eq(chip),
        ]


def _strobed(fields: dict[str, object]) -> stream.Signature:
    return stream.Signature(data.StructLayout(fields), always_ready=True)
