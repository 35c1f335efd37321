"""Datagrams as 32-bit little-endian words, to and from the network's octets."""

from collections.abc import Sequence

from amaranth import Cat, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from .interfaces import Octet

#: ``ragged`` marks a last word that the datagram did not fill.
Word = data.StructLayout({"data": 32, "last": 1, "ragged": 1})


class WordGatherer(wiring.Component):
    """Joins octets into words, one word in five clocks."""

    i: In(stream.Signature(Octet))
    o: Out(stream.Signature(Word))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        word, count = self.o.payload, Signal(2)
        m.d.comb += self.i.ready.eq(~self.o.valid)
        with m.If(self.o.valid):
            m.d.sync += self.o.valid.eq(~self.o.ready)
        with m.Elif(self.i.valid):
            m.d.sync += [word.data.eq(Cat(word.data[8:], self.i.payload.data)), count.eq(count + 1)]
            m.d.sync += [word.last.eq(self.i.payload.last), word.ragged.eq(count != 3)]
            with m.If(self.i.payload.last | (count == 3)):
                m.d.sync += [self.o.valid.eq(1), count.eq(0)]
        return m


class WordScatterer(wiring.Component):
    """Sends whole datagrams from several sources as octets, one word in five clocks.

    Between datagrams the first source that has one wins. A source that has seen its word taken
    has four clocks to offer the next without slowing anything.
    """

    def __init__(self, *, sources: int) -> None:
        super().__init__(
            {"i": In(stream.Signature(Word)).array(sources), "o": Out(stream.Signature(Octet))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        sources: Sequence[stream.Interface] = self.i
        granted = Signal(len(sources))
        word, last, count = Signal(32, reset_less=True), Signal(), Signal(2)
        m.d.comb += [self.o.payload.data.eq(word), self.o.payload.last.eq(last & (count == 3))]

        with m.If(granted == 0):
            for number, source in reversed(list(enumerate(sources))):
                with m.If(source.valid):
                    m.d.sync += granted.eq(1 << number)

        for number, source in enumerate(sources):
            m.d.comb += source.ready.eq(granted[number] & ~self.o.valid)
            with m.If(source.valid & source.ready):
                m.d.sync += [word.eq(source.payload.data), last.eq(source.payload.last)]
                m.d.sync += [self.o.valid.eq(1), granted[number].eq(~source.payload.last)]

        with m.If(self.o.valid & self.o.ready):
            m.d.sync += [word.eq(word[8:]), count.eq(count + 1), self.o.valid.eq(count != 3)]
        return m
