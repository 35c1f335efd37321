"""Takes in words from a MISO line, however long its cable."""

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..util import delayed


class Listener(wiring.Component):
    """Follows a mode 0 master that deselects between words. Several may follow one master.

    It samples after both edges of SCK, since some chips send two words at once.

    Members
    -------
    cs, sck, miso : as in ``Pins``.
    tap : how many half clocks after an edge MISO is sampled.
    done : strobe, ``taps // 2 + 2`` clocks after ``cs`` falls.
    words : with ``done``: what followed the rising edges, and the falling ones; first bit highest.
    """

    def __init__(self, *, word_bits: int, taps: int) -> None:
        self._taps = taps
        super().__init__(
            {
                "cs": In(1),
                "sck": In(1),
                "miso": In(2),
                "tap": In(range(taps)),
                "done": Out(1),
                "words": Out(word_bits).array(2),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        seen = Signal(self._taps, reset_less=True)
        m.d.sync += seen.eq(Cat(seen[2:], self.miso))
        picked = delayed(m, seen.bit_select(self.tap, 1))
        wires = delayed(m, Cat(self.cs, self.sck), self._taps // 2 + 1)
        (cs, sck), (last_cs, last_sck) = wires, delayed(m, wires)
        for word, edge in zip(self.words, (sck & ~last_sck, ~sck & last_sck), strict=True):
            with m.If(edge):
                m.d.sync += word.eq(Cat(picked, word))
        m.d.sync += self.done.eq(last_cs & ~cs)
        return m
