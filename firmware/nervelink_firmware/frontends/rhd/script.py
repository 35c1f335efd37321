"""Decides what each word to the RHD2000 chips says."""

import math
from enum import IntEnum

from amaranth import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from nervelink_hdl.util import delayed

from ...clocks import SYSTEM_HZ
from . import description as rhd

#: Sampling points, half a clock apart: enough for the I/O cells and 5 m of cable, there and back.
TAPS = 32
#: The chips' least times, in whole clocks, add up to this.
SHORTEST_WORD_CLOCKS = 79


class Use(IntEnum):
    """What a reply is for."""

    NONE = 0
    #: In the probe: it must be ``value``; it is the chip's kind; it tells the streams apart.
    TRY, IDENTIFY, TRY_STREAMS = 1, 2, 3
    #: That sampling point has been tried.
    NEXT_TAP = 4
    #: After the probe: it must be ``value``.
    CHECK = 5
    #: ``value`` is the number of the amplifier, or of the sensor.
    SAMPLE, SENSOR = 6, 7


Purpose = data.StructLayout({"use": Use, "value": 16})


class Script(wiring.Component):
    """Probes, sets the chips up and calibrates them, and then converts frame after frame.

    A frame's spare word goes to a changed register if there is one. Otherwise each auxiliary input
    has every fourth, and the rest go in turn to the ROM, the supply, the ROM and register 0. That
    register is lost with the power, so a chip that has been off for a moment shows too.

    Members
    -------
    start, stop : strobes. A run ends with a whole frame, and two words that fetch its last replies.
    step : strobe, four clocks apart or more: the next ``command`` is wanted in the next clock.
    registers, changed : what the chips should hold; strobes, by address, to send one again.
    found : the probe's verdict, which is looked at after its last reply has come.
    busy, converting : it has words to send; they are those of frames.
    """

    def __init__(self, headstages: rhd.Headstages) -> None:
        self._headstages = headstages
        super().__init__(
            {
                **dict.fromkeys(("start", "stop", "step", "found"), In(1)),
                "registers": In(data.ArrayLayout(8, headstages.register_count)),
                "changed": In(headstages.register_count),
                "command": Out(16),
                "purpose": Out(Purpose),
                "busy": Out(1),
                "converting": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        headstages = self._headstages
        waking_words = math.ceil(rhd.WAKING_US * SYSTEM_HZ / 1e6 / SHORTEST_WORD_CLOCKS) + 2
        count, rounds, stopping = Signal(range(waking_words)), Signal(range(TAPS)), Signal()

        # The lowest stale register is looked up ahead of its word.
        stale, sent = Signal.like(self.changed), Signal.like(self.changed)
        address, value, any_stale = Signal(range(len(stale))), Signal(8), Signal()
        m.d.sync += stale.eq(stale & ~sent | self.changed)
        with m.If(self.start):
            m.d.sync += [stale.eq(-1), stopping.eq(0)]
        with m.If(self.stop):
            m.d.sync += stopping.eq(1)
        lowest = Signal.like(address)
        for number in reversed(range(len(stale))):
            with m.If(stale[number]):
                m.d.sync += lowest.eq(number)
        m.d.sync += [address.eq(lowest), value.eq(self.registers[lowest])]
        m.d.sync += any_stale.eq(stale.bit_select(lowest, 1))
        first_value = delayed(m, self.registers[0])

        def say(command: Value | int, use: Use = Use.NONE, about: Value | int = 0) -> None:
            m.d.sync += [self.command.eq(command), self.purpose.use.eq(use)]
            m.d.sync += self.purpose.value.eq(about)

        def read(register: int, use: Use = Use.NONE, expected: Value | int = 0) -> None:
            say(rhd.READ | register << 8, use, expected)

        def write() -> None:
            say(rhd.WRITE | Cat(value, address), Use.CHECK, 0xFF00 | value)
            m.d.comb += sent.eq(1 << address)

        def after(words: int, state: str) -> None:
            with m.If(count == words - 1):
                m.d.sync += count.eq(0)
                m.next = state

        with m.If(self.step):
            m.d.sync += count.eq(count + 1)
            read(rhd.ID_REGISTER)

        trials = [(register, Use.TRY, letter) for register, letter in rhd.SIGNATURE.items()]
        trials += [(rhd.ID_REGISTER, Use.IDENTIFY, 0), (rhd.STREAM_REGISTER, Use.TRY_STREAMS, 0)]
        trials += [(rhd.ID_REGISTER, Use.NEXT_TAP, 0), (rhd.ID_REGISTER, Use.NONE, 0)]
        with m.FSM() as fsm:
            with m.State("Idle"), m.If(self.start):
                m.d.sync += [count.eq(0), rounds.eq(0)]
                m.next = "Greet"
            with m.State("Greet"), m.If(self.step):
                after(2, "Probe")
            with m.State("Probe"), m.If(self.step):
                for number, trial in enumerate(trials):
                    with m.If(count == number):
                        read(*trial)
                with m.If(count == len(trials) - 1):
                    m.d.sync += [count.eq(0), rounds.eq(rounds + 1)]
                    with m.If(rounds == TAPS - 1):
                        m.next = "Await"
            with m.State("Await"), m.If(self.step):
                after(3, "Judge")
            with m.State("Judge"):
                m.next = "Idle"
                with m.If(self.found):
                    m.next = "Write"
            with m.State("Write"), m.If(self.step):
                m.d.sync += count.eq(0)
                with m.If(any_stale):
                    write()
                with m.Else():
                    m.next = "Wake"
            with m.State("Wake"), m.If(self.step):
                after(waking_words, "Calibrate")
            with m.State("Calibrate"), m.If(self.step):
                with m.If(count == 0):
                    say(rhd.CALIBRATE)
                after(1 + rhd.CALIBRATION_WORDS, "Convert")
            with m.State("Convert"), m.If(self.step):
                say(rhd.CONVERT | count << 8, Use.SAMPLE, count)
                after(headstages.frame_words - 1, "Spare")
            with m.State("Spare"), m.If(self.step):
                m.d.sync += count.eq(0)
                with m.If(any_stale):
                    write()
                with m.Else():
                    m.d.sync += rounds.eq(rounds + 1)
                    channels = Array(channel for channel, _ in rhd.SENSORS.values())
                    say(rhd.CONVERT | channels[rounds[:2]] << 8, Use.SENSOR, rounds[:2])
                    for turn, letter in zip((3, 11, 19, 27), rhd.SIGNATURE.items(), strict=False):
                        with m.If(rounds == turn):
                            read(letter[0], Use.CHECK, letter[1])
                    with m.If(rounds[:4] == 15):
                        read(0, Mux(stale[0], Use.NONE, Use.CHECK), first_value)
                m.next = "Convert"
                with m.If(stopping):
                    m.next = "Drain"
            with m.State("Drain"), m.If(self.step):
                after(2, "Idle")

        m.d.comb += self.busy.eq(~fsm.ongoing("Idle"))
        m.d.comb += self.converting.eq(fsm.ongoing("Convert") | fsm.ongoing("Spare"))
        return m
