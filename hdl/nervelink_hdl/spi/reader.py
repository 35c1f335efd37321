"""Finds the recording chip, keeps its registers up to date, and streams its bits."""

from collections.abc import Sequence
from enum import IntEnum

from amaranth import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ..util import delayed
from .framing import Framing, Pins
from .master import TAPS, SpiMaster

#: Read back at each sampling point. None equals itself shifted, and together they hold the
#: fastest toggling and the lone bits that a slow cable spoils first.
PATTERNS = (0xA5C9, 0x5A36, 0x7F41)
#: That holds of so many of their middle bits.
PATTERN_BITS = 6

#: A probe takes this many frames at each sampling point: a write and a read for each pattern,
#: and two to let the last answer in.
PROBE_STEPS = 2 * len(PATTERNS) + 2

#: One working point alone may be luck, at the very edge of the bit.
MIN_WINDOW = 2


class Mismatch(IntEnum):
    """Why a chip that answers a probe is not trusted."""

    NONE = 0
    #: It answers reads, but no pattern comes back.
    MODE = 1
    #: It answers writes.
    READ_LEVEL = 2
    #: The modulators' bits come at the other end of the word.
    BIT_ORDER = 3
    #: They are all zero, so their place cannot be told.
    NO_BITS = 4


class ChipReader(wiring.Component):
    """Runs the recording chip's SPI, one frame a ``tick``.

    A probe, which also follows a reset, writes every register, in the order of ``writable``. It
    then reads patterns back from the bits ``scratch_mask`` of ``scratch_address`` at every sampling
    point, and settles on the middle of those that work.

    A chip whose framing is not as described may take a word for one of its ``currents``. So if it
    has any, the probe begins with zeros to those alone, and all else waits until the patterns have
    come back and the modulators' bits have been seen at ``bits_mask``.

    A frame goes to ``urgent`` first, then to a changed register, and then to the stream. A write
    takes the place of the modulators' bits, so that frame repeats the ones before it.

    Members
    -------
    tick : starts a frame. Ticks are exactly one SPI frame apart.
    shadow : what each register should hold, by address.
    changed : strobes, by address: send that register again.
    urgent : a write that cannot wait, taken at a tick.
    hold : ``urgent`` is playing a pulse, so no probe starts and nothing else goes to ``currents``.
    probe, probing : start a probe; it is under way.
    found, tap, window : the last probe's result: whether a chip answered, the sampling point
        chosen, and how many worked.
    mismatch : if none did, a :class:`Mismatch`.
    manual, manual_tap : sample at this point instead, if it worked.
    stream : read the modulators in this frame. ``tag`` comes back with the result.
    o : each streamed frame, ``latency`` clocks after its tick. It holds until the next.
    wrote : each write made while streaming, a clock after its tick.
    silent : with ``o``: the last read was all zeros or all ones, as from an open wire.
    """

    def __init__(
        self,
        *,
        framing: Framing,
        writable: Sequence[int],
        scratch_address: int,
        bits_address: int,
        tag: data.Layout,
        currents: Sequence[int] = (),
        scratch_mask: int = -1,
        bits_mask: int = -1,
    ) -> None:
        self._framing, self._writable, self._currents = framing, writable, currents
        # Bits that a chip with the other bit order keeps too, so that it can be told as such.
        either_way = scratch_mask & self._mirrored(scratch_mask)
        enough = either_way.bit_count() >= PATTERN_BITS
        self._scratch_mask, self._bits_mask = either_way if enough else scratch_mask, bits_mask
        self._scratch_address, self._bits_address = scratch_address, bits_address
        self.master = SpiMaster(framing=framing, bit_clocks=2)
        self.latency = self.master.latency + 2
        registers = 2**framing.address_bits
        result = data.StructLayout(
            {"word": framing.data_bits, "stolen": 1, "address": framing.address_bits, "tag": tag}
        )
        super().__init__(
            {
                "pins": Out(Pins),
                "tick": In(1),
                "shadow": In(framing.data_bits).array(registers),
                "changed": In(registers),
                "urgent": In(stream.Signature(framing.access)),
                "hold": In(1),
                "probe": In(1),
                "probing": Out(1, init=1),
                "found": Out(1),
                "mismatch": Out(range(len(Mismatch))),
                "tap": Out(range(TAPS)),
                "window": Out(range(TAPS + 1)),
                "manual": In(1),
                "manual_tap": In(range(TAPS)),
                "stream": In(1),
                "tag": In(tag),
                "o": Out(stream.Signature(result, always_ready=True)),
                "wrote": Out(stream.Signature(framing.access, always_ready=True)),
                "silent": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.master = master = self.master
        wiring.connect(m, wiring.flipped(self.pins), master.pins)
        access = master.i.payload

        # What the frame on the wire is for. Its answer comes during the next frame.
        purpose = data.StructLayout(
            {"streams": 1, "checks": 2, "access": self._framing.access, "tag": self.tag.shape()}
        )
        # `checks` is one more than the number of the pattern that should come back.
        streams, checks, tag = Signal(), Signal(2), Signal.like(self.tag)
        answered = Signal(purpose)

        all_registers = sum(1 << address for address in self._writable)
        stale = Signal.like(self.changed, init=all_registers)
        sent = Signal(len(stale))
        restale = Signal(len(stale))
        m.d.sync += stale.eq((stale & ~sent | self.changed | restale) & all_registers)

        currents = sum(1 << address for address in self._currents)
        judged = Signal()
        trusted = (self.found & judged) | (not currents)
        allowed = Mux(trusted, all_registers & ~currents, 0) | Mux(self.hold, 0, currents)
        due = stale & allowed

        scanning, listening, as_write = Signal(), Signal(), Signal()
        step = Signal(range(PROBE_STEPS))
        mask = 2**self._framing.data_bits - 1
        # A chip that samples a bit early takes the first bit of data for the last of the address.
        # So that bit repeats it, and a frame is only ever misread as one for a harmless register.
        first_bit = 1 << (len(access.data) - 1) * self._framing.msb_first
        patterns = [word & mask & self._scratch_mask & ~first_bit for word in PATTERNS]
        last_bit = self._bits_address >> (len(access.address) - 1) * (not self._framing.msb_first)

        def send(read: object, address: int, word: object) -> None:
            m.d.sync += [master.i.valid.eq(1), access.read.eq(read)]
            m.d.sync += [access.address.eq(address), access.data.eq(word)]

        m.d.comb += self.urgent.ready.eq(self.tick)
        m.d.sync += master.i.valid.eq(0)
        with m.If(self.tick):
            m.d.sync += answered.eq(Cat(streams, checks, access, tag))
            m.d.sync += [streams.eq(self.stream), checks.eq(0), tag.eq(self.tag)]
            with m.If(self.urgent.valid):
                m.d.sync += [master.i.valid.eq(1), access.eq(self.urgent.payload)]
            with m.Elif(scanning):
                with m.If(step < 2 * len(PATTERNS)):
                    send(step[0], self._scratch_address, Mux(step[0], 0, Array(patterns)[step[1:]]))
                    m.d.sync += checks.eq(Mux(step[0], step[1:] + 1, 0))
            with m.Elif(listening):
                with m.If(step < 2 * len(PATTERNS)):
                    send(
                        ~as_write, self._bits_address, Mux(as_write, 0, first_bit * (last_bit & 1))
                    )
            for address in self._writable:
                with m.Elif(due[address]):
                    send(0, address, 0 if address in self._currents else self.shadow[address])
                    m.d.comb += sent[address].eq(1)
            with m.Elif(self.stream):
                send(1, self._bits_address, 0)
        m.d.comb += [
            self.wrote.valid.eq(master.i.valid & streams & ~access.read),
            self.wrote.payload.eq(access),
        ]

        m.d.sync += self.o.valid.eq(master.o.valid & answered.streams)
        with m.If(master.o.valid & answered.streams):
            result = self.o.payload
            m.d.sync += [result.stolen.eq(~answered.access.read), result.tag.eq(answered.tag)]
            m.d.sync += result.address.eq(answered.access.address)
            with m.If(answered.access.read):
                m.d.sync += result.word.eq(master.o.payload)
                m.d.sync += self.silent.eq(master.o.payload.matches(0, mask))

        works, window_closed, manual_works = Signal(), Signal(), Signal()
        first = Signal.like(self.tap)
        m.d.comb += master.tap.eq(self.tap)
        differs = (master.o.payload ^ Array([0, *patterns])[answered.checks]) & self._scratch_mask
        with m.If(delayed(m, master.o.valid & answered.checks.any() & differs.any())):
            m.d.sync += works.eq(0)
        heard = master.o.valid & (answered.access.address == self._bits_address)
        lively, order = self._listen(m, heard, listening)
        with m.If(self.tick & (scanning | listening)):
            m.d.sync += step.eq(Mux(step == PROBE_STEPS - 1, 0, step + 1))
        last_step = self.tick & (step == PROBE_STEPS - 1)

        with m.FSM(init="Configure"):
            with m.State("Idle"):
                with m.If(self.probe & ~self.hold):
                    m.d.comb += restale.eq(all_registers)
                    m.d.sync += [self.probing.eq(1), judged.eq(0)]
                    m.next = "Configure"
            with m.State("Configure"):
                m.d.sync += [self.tap.eq(0), self.window.eq(0), step.eq(0)]
                m.d.sync += [works.eq(1), window_closed.eq(0), manual_works.eq(0)]
                with m.If(due == 0):
                    m.next = "Scan"
            with m.State("Scan"):
                m.d.comb += scanning.eq(1)
                with m.If(last_step):
                    m.d.sync += [self.tap.eq(self.tap + 1), works.eq(1)]
                    with m.If(works & (self.tap == self.manual_tap)):
                        m.d.sync += manual_works.eq(1)
                    with m.If(works & ~window_closed):
                        m.d.sync += self.window.eq(self.window + 1)
                        m.d.sync += first.eq(Mux(self.window == 0, self.tap, first))
                    with m.Elif(self.window != 0):
                        m.d.sync += window_closed.eq(1)
                    with m.If(self.tap == TAPS - 1):
                        m.next = "Choose"
            with m.State("Choose"):
                m.d.comb += restale[self._scratch_address].eq(1)
                m.d.sync += [
                    works.eq(Mux(self.manual, manual_works, self.window >= MIN_WINDOW)),
                    self.tap.eq(Mux(self.manual, self.manual_tap, first + self.window[1:])),
                    as_write.eq(0),
                ]
                m.next = "Listen" if currents else "Judge"
            with m.State("Listen"):
                m.d.comb += listening.eq(1)
                with m.If(last_step & (self.window == 0) & ~lively & ~as_write):
                    m.d.sync += as_write.eq(1)
                with m.Elif(last_step):
                    m.next = "Judge"
            with m.State("Judge"):
                unheard = Mux(as_write, Mismatch.READ_LEVEL, Mismatch.MODE)
                mismatch = Mux(works, order, Mux((self.window == 0) & lively, unheard, 0))
                m.d.sync += self.mismatch.eq(mismatch if currents else 0)
                m.d.sync += self.found.eq(works & (order == Mismatch.NONE if currents else 1))
                m.d.sync += judged.eq(1)
                m.next = "Restore"
            with m.State("Restore"):
                # A whole frame with nothing to send ends the probe, so the chip is deselected.
                with m.If(self.tick & (due == 0)):
                    m.d.sync += self.probing.eq(0)
                    m.next = "Idle"
        return m

    def _mirrored(self, mask: int) -> int:
        width = self._framing.data_bits
        return int(f"{mask % (1 << width):0{width}b}"[::-1], 2)

    def _listen(self, m: Module, heard: Value, listening: Value) -> tuple[Value, Value]:
        """Whether anything came back while ``listening``; and what its place says of the order."""
        word = self.master.o.payload
        here, there = self._bits_mask % (1 << len(word)), self._mirrored(self._bits_mask)
        # Bits in the very middle of the word are in the same place either way, so they pass.
        places = here & ~there or here, there & ~here
        news = [((word & place).any(), (~word & place).any()) for place in places]
        seen = Signal(5)
        with m.If(~listening):
            m.d.sync += seen.eq(0)
        with m.Elif(heard):
            m.d.sync += seen.eq(seen | Cat(*news, word.any() & ~word.all()))
        one_here, zero_here, one_there, zero_there, lively = seen
        # Bits that a register does not have may read as zeros or as ones.
        mirrored = one_there & (~one_here | (~zero_here & zero_there))
        order = Mux(mirrored, Mismatch.BIT_ORDER, Mux(one_here, Mismatch.NONE, Mismatch.NO_BITS))
        return lively, order
