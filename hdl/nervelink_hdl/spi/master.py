"""The SPI master."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..util import delayed
from .framing import Framing, Pins

#: Sampling points, half a clock apart: the FPGA's own I/O cells take up to 8, and the rest is for
#: the cable.
TAPS = 20


class SpiMaster(wiring.Component):
    """Sends frames, back to back if they are offered in time, and returns what MISO carried.

    A frame's first bit is on the pins a clock after it is accepted. The chip is selected at least
    a clock before SCK's first edge, and stays so for a clock after the last bit. In modes 1 and 3 a
    bit begins with an edge, so ``cs`` follows ``i.valid`` without a clock between them. All other
    outputs come straight from flip-flops.

    Members
    -------
    i : accesses. Ready when idle, and in the last clock of a frame.
    o : the data bits of every frame, writes too. They come ``latency`` clocks after the access
        was accepted, whatever ``tap`` is, so nothing downstream depends on the cable.
    tap : how many half clocks after the start of a bit MISO is sampled.
    """

    def __init__(self, *, framing: Framing, bit_clocks: int) -> None:
        if bit_clocks < 2 or bit_clocks % 2:
            raise ValueError(f"a bit takes an even number of clocks, not {bit_clocks}")
        self._framing, self._bit_clocks = framing, bit_clocks
        self.frame_clocks = framing.frame_bits * bit_clocks
        self.latency = self.frame_clocks - bit_clocks + TAPS // 2 + 3
        super().__init__(
            {
                "i": In(stream.Signature(framing.access)),
                "o": Out(stream.Signature(framing.data_bits, always_ready=True)),
                "tap": In(range(TAPS)),
                "pins": Out(Pins),
            }
        )
        # The proofs state invariants of these.
        self.busy, self.clock = Signal(), Signal(range(bit_clocks))
        self.bits_left, self.sending = Signal(range(framing.frame_bits)), Signal(framing.frame_bits)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        framing, pins = self._framing, self.pins

        busy, clock, bits_left, sending = self.busy, self.clock, self.bits_left, self.sending
        ready, sck = Signal(init=1), Signal(init=framing.idle_sck)
        m.d.comb += [pins.sck.eq(sck), pins.mosi.eq(sending[0]), self.i.ready.eq(ready)]

        starting = self.i.valid & ready
        selected = Signal()
        m.d.sync += selected.eq(starting | busy)
        m.d.comb += pins.cs.eq(selected | starting if framing.mode & 1 else selected)
        with m.If(starting):
            m.d.sync += [busy.eq(1), ready.eq(0), clock.eq(0), sck.eq(1 - framing.sampling_sck)]
            m.d.sync += bits_left.eq(framing.frame_bits - 1)
            m.d.sync += sending.eq(framing.encode(self.i.payload))
        with m.Elif(ready):
            m.d.sync += [busy.eq(0), sck.eq(framing.idle_sck)]
        with m.Elif(clock == self._bit_clocks - 1):
            m.d.sync += [clock.eq(0), sck.eq(1 - framing.sampling_sck)]
            m.d.sync += [bits_left.eq(bits_left - 1), sending.eq(sending[1:])]
        with m.Else():
            m.d.sync += clock.eq(clock + 1)
            m.d.sync += ready.eq((bits_left == 0) & (clock == self._bit_clocks - 2))
            m.d.sync += sck.eq(Mux(clock == self._bit_clocks // 2 - 1, framing.sampling_sck, sck))

        # TAPS / 2 clocks after a bit starts, `seen[n]` is MISO as it was n half clocks into it.
        seen = Signal(TAPS, reset_less=True)
        m.d.sync += seen.eq(Cat(seen[2:], pins.miso))
        picked = delayed(m, seen.bit_select(self.tap, 1))
        bit_starts = busy & (clock == 0)
        shift, last = delayed(m, Cat(bit_starts, bits_left == 0), TAPS // 2 + 1)

        received = Signal(framing.data_bits, reset_less=True)
        with m.If(shift):
            m.d.sync += received.eq(Cat(received[1:], picked))
        m.d.sync += self.o.valid.eq(shift & last)
        m.d.comb += self.o.payload.eq(framing.ordered(received))
        return m
