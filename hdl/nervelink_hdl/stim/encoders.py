"""Turn judged pulses into the words of the two Cagliari stimulators."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from .pulse import ELECTRODES, LEVEL_BITS, Stimulators, Word
from .rules import GAPS, PHASES, Segment, course

Words = stream.Signature(Word, always_ready=True)


def level_words(chips: Stimulators, low_voltage: bool, fields: Sequence[Value]) -> list[Value]:
    """A word for each register that holds levels, given each electrode's field."""
    places = list(zip(chips.levels(low_voltage), fields, strict=True))
    return [
        reduce(or_, (field << at.lsb for at, field in places if at.address == address))
        for address in chips.addresses(low_voltage)
    ]


def used_registers(chips: Stimulators, low_voltage: bool, electrodes: Value) -> Value:
    """A bit for each of those registers: it holds the level of one of these electrodes."""
    return Cat(word.any() for word in level_words(chips, low_voltage, list(electrodes)))


def first_of(pending: Value, values: Sequence[Value | int]) -> Value:
    """The value that belongs to the lowest bit of ``pending``; the last if there is none."""
    chosen = Value.cast(values[-1])
    for bit, value in reversed(list(zip(pending[:-1], values[:-1], strict=True))):
        chosen = Mux(bit, value, chosen)
    return chosen


def without_first(pending: Value) -> Value:
    return Cat(bit & pending[:n].any() for n, bit in enumerate(pending))


class HighVoltageEncoder(wiring.Component):
    """An edge is one word to the control register. Levels are written while no current flows.

    After reset, and when the boosters are no longer wanted, it puts the chip at rest and then
    turns them off. With ``answer_ticks``, the time that a read takes, every pulse ends by reading
    back the control register, the boosters' and the levels that it used.

    Members
    -------
    boost, booster_word : between pulses and while ``boost``, the booster register has this word.
    poll : read the status. Only while the timer has a spare tick.
    answer : what a read gave, ``answer_ticks`` after its word.
    unanswered, misread : strobes: what came back is as from an open wire; it is otherwise wrong.
    """

    #: The bits of ``pending``. Those of the levels' registers follow.
    CONTROL, BOOSTERS, LEVELS = 1, 2, -4

    def __init__(self, chips: Stimulators, *, answer_ticks: int | None = None) -> None:
        self._chips, self.answer_ticks = chips, answer_ticks
        super().__init__(
            {
                "course": In(course(chips.widths.pulse(2))),
                "boost": In(1),
                "booster_word": In(16),
                "poll": In(1),
                "o": Out(Words),
                "answer": In(16),
                "unanswered": Out(1),
                "misread": Out(1),
            }
        )
        self.addresses = [chips.opcode.address, chips.booster_address, *chips.addresses(False)]
        # The proofs state invariants of these.
        self.pending = Signal(len(self.addresses), init=self.CONTROL | self.BOOSTERS)
        self.wanted = Signal(len(self.addresses))
        self.wire_ticks_left = Signal(range(chips.word_ticks))
        self.answer_ticks_left = Signal(range((answer_ticks or 0) + 1))
        self.reading, self.boosting = Signal(), Signal()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chips, port, pulse, wanted = self._chips, self.course, self.course.pulse, self.wanted
        m.d.comb += wanted.eq(
            self.pending & Cat(1, 1, used_registers(chips, False, pulse.electrodes))
        )
        wire_free = self.wire_ticks_left == 0
        written = wire_free & (wanted == 0)
        adjusts = (port.segment == Segment.REST) & (self.boost != self.boosting)
        m.d.comb += [port.beat.eq(1), port.free.eq(written & ~adjusts)]
        m.d.comb += port.at_rest.eq(written & ~self.boosting)

        with m.If(~wire_free):
            m.d.sync += self.wire_ticks_left.eq(self.wire_ticks_left - 1)
        with m.If(self.o.valid):
            m.d.sync += self.wire_ticks_left.eq(chips.word_ticks - 1)

        second = port.segment.matches(Segment.FIRST_GAP, Segment.SECOND)
        second |= self.reading & ~pulse.triphasic
        levels = [Mux(second, pulse.second[n], pulse.first[n]) for n in range(ELECTRODES)]
        rest, boosters = (
            self._control_word(Const(Segment.REST)),
            Mux(self.boosting, self.booster_word, 0),
        )
        word = first_of(wanted, [rest, boosters, *level_words(chips, False, levels)])
        address = first_of(wanted, self.addresses)

        with m.If(written):
            m.d.sync += [self.pending.eq(0), self.reading.eq(0)]
            with m.If(adjusts):
                m.d.sync += self.boosting.eq(self.boost)
                m.d.sync += self.pending.eq(self.BOOSTERS | Mux(self.boost, 0, self.CONTROL))
            with m.If(self.poll):
                self._send(m, chips.status_address, read=1)
        with m.Elif(wire_free & ~self.reading):
            self._send(m, address, word)
            m.d.sync += self.pending.eq(without_first(wanted))
        if self.answer_ticks:
            self._read_back(m, self.answer_ticks, wire_free, address, word)

        with m.If(port.entering):
            reloads = port.uneven & port.following.matches(*GAPS)
            with m.If((port.following == Segment.PREPARE) | reloads):
                m.d.sync += self.pending.eq(self.LEVELS)
            with m.If(port.following != Segment.PREPARE):
                self._send(m, chips.opcode.address, self._control_word(port.following))
            if self.answer_ticks:
                with m.If(port.following == Segment.REST):
                    m.d.sync += [self.pending.eq(-1), self.reading.eq(1)]
        return m

    def _send(self, m: Module, address: Value | int, word: Value | int = 0, read: int = 0) -> None:
        payload = self.o.payload
        m.d.comb += [self.o.valid.eq(1), payload.read.eq(read)]
        m.d.comb += [payload.address.eq(address), payload.data.eq(word)]

    def _control_word(self, segment: Value) -> Value:
        chips, pulse, opcodes = self._chips, self.course.pulse, self._chips.opcodes
        anodic = pulse.anodic_first ^ (segment == Segment.SECOND)
        opcode = Mux(
            segment == Segment.SHORT, opcodes.short, Mux(anodic, opcodes.anodic, opcodes.cathodic)
        )
        return Mux(
            segment.matches(*PHASES, Segment.SHORT),
            opcode << chips.opcode.lsb
            | pulse.electrodes << chips.mask.lsb
            | pulse.bipolar << chips.bipolar.lsb,
            opcodes.rest << chips.opcode.lsb,
        )

    def _read_back(
        self, m: Module, answer_ticks: int, wire_free: Value, address: Value, word: Value
    ) -> None:
        """One register at a time. Only the bits that are in a field need come back."""
        chips, wanted, left = self._chips, self.wanted, self.answer_ticks_left
        control = 3 << chips.opcode.lsb | 1 << chips.bipolar.lsb
        control |= (1 << ELECTRODES) - 1 << chips.mask.lsb
        levels = level_words(chips, False, [Const(2**LEVEL_BITS - 1)] * ELECTRODES)
        mask, expected, never_zero = Signal(16), Signal(16), Signal()
        m.d.sync += mask.eq(first_of(wanted, [control, chips.booster_mask, *levels]))
        m.d.sync += [expected.eq(word), never_zero.eq(wanted[:2].any())]

        m.d.sync += [self.unanswered.eq(0), self.misread.eq(0)]
        with m.If(left != 0):
            m.d.sync += left.eq(left - 1)
        with m.Elif(self.reading & wire_free & (wanted != 0)):
            self._send(m, address, read=1)
            m.d.sync += left.eq(answer_ticks)
        with m.If(left == 1):
            m.d.sync += self.pending.eq(without_first(wanted))
            answer = self.answer & mask
            open_wire = (answer == mask) | (never_zero & (answer == 0))
            with m.If(answer != expected & mask):
                m.d.sync += [self.unanswered.eq(open_wire), self.misread.eq(~open_wire)]


class LowVoltageEncoder(wiring.Component):
    """An edge is a word to each register that the pulse uses, in the last ticks of as many frames.

    The recording chip's reader zeroes these registers after reset.
    """

    def __init__(self, chips: Stimulators) -> None:
        self._chips = chips
        super().__init__({"course": In(course(chips.widths.pulse(2))), "o": Out(Words)})
        # The proofs state invariants of these. A word has landed two frames after it was sent.
        self.pending = Signal(len(chips.addresses(True)))
        self.in_flight = Signal(2)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chips, port, pulse, pending = self._chips, self.course, self.course.pulse, self.pending
        m.d.comb += [port.beat.eq(port.frame_ends), port.free.eq(pending == 0)]
        m.d.comb += port.at_rest.eq(port.free & (self.in_flight == 0))

        second, fields = port.segment == Segment.SECOND, []
        for electrode in range(ELECTRODES):
            level = Mux(second, pulse.second[electrode], pulse.first[electrode])
            returns = pulse.bipolar & pulse.electrodes[:electrode].any()
            sign = pulse.anodic_first ^ second ^ returns ^ chips.lv_cathodic_sign
            driven = port.segment.matches(*PHASES) & pulse.electrodes[electrode]
            fields.append(Mux(driven, Cat(level[: LEVEL_BITS - 1], sign), 0))
        m.d.comb += [
            self.o.valid.eq(port.frame_ends & pending.any()),
            self.o.payload.address.eq(first_of(pending, chips.addresses(True))),
            self.o.payload.data.eq(first_of(pending, level_words(chips, True, fields))),
        ]

        with m.If(port.frame_ends):
            m.d.sync += pending.eq(without_first(pending))
            m.d.sync += self.in_flight.eq(Cat(self.o.valid, self.in_flight))
        with m.If(port.entering & (port.following != Segment.PREPARE)):
            m.d.sync += pending.eq(used_registers(chips, True, pulse.electrodes))
        return m
