"""One RHD2000 chip's MISO: finds where to sample it, and watches what it says."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from nervelink_hdl.spi.listener import Listener
from nervelink_hdl.spi.reader import MIN_WINDOW

from . import description as rhd
from .script import TAPS, Purpose, Use


class Line(wiring.Component):
    """The probe tries every sampling point, and settles in the middle of the first that work.

    Members
    -------
    start : strobe: a probe begins.
    purpose : what the reply that is coming in is for.
    chip_id : the kind of chip that the probe found; 0 for none.
    tap, window : the sampling point, and how many worked.
    unplugged : since then, a reply has not been what it must be.
    """

    start: In(1)
    purpose: In(Purpose)
    chip_id: Out(8)
    tap: Out(range(TAPS))
    window: Out(range(TAPS + 1))
    unplugged: Out(1)

    def __init__(self) -> None:
        super().__init__()
        self.listener = Listener(word_bits=16, taps=TAPS)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.listener = listener = self.listener
        m.d.comb += listener.tap.eq(self.tap)
        first, second = listener.words
        doubled = [part.chip_id for part in rhd.PARTS.values() if part.streams == 2]

        heard, wrong, marked = Signal(), Signal(), Signal()
        m.d.sync += [heard.eq(listener.done), wrong.eq(first != self.purpose.value)]
        m.d.sync += marked.eq((first == rhd.STREAM_MARKS[0]) & (second == rhd.STREAM_MARKS[1]))

        works, closed, choosing = Signal(), Signal(), Signal()
        latest_id, kept_id, first_tap = Signal(8), Signal(8), Signal.like(self.tap)
        m.d.sync += choosing.eq(0)
        with m.If(heard), m.Switch(self.purpose.use):
            with m.Case(Use.TRY):
                m.d.sync += works.eq(works & ~wrong)
            with m.Case(Use.IDENTIFY):
                m.d.sync += latest_id.eq(first)
            with m.Case(Use.TRY_STREAMS):
                # Half a bit late, the other stream can pass for the first.
                m.d.sync += works.eq(works & (marked | ~latest_id.matches(*doubled)))
            with m.Case(Use.NEXT_TAP):
                m.d.sync += [
                    works.eq(1),
                    self.tap.eq(self.tap + 1),
                    choosing.eq(self.tap == TAPS - 1),
                ]
                with m.If(works & ~closed):
                    m.d.sync += [self.window.eq(self.window + 1), kept_id.eq(latest_id)]
                    m.d.sync += first_tap.eq(Mux(self.window == 0, self.tap, first_tap))
                with m.Elif(self.window >= MIN_WINDOW):
                    m.d.sync += closed.eq(1)
                with m.Else():
                    m.d.sync += self.window.eq(0)
            with m.Case(Use.CHECK):
                m.d.sync += self.unplugged.eq(self.unplugged | wrong)
        with m.If(choosing):
            m.d.sync += self.tap.eq(first_tap + self.window[1:])
            m.d.sync += self.chip_id.eq(Mux(self.window >= MIN_WINDOW, kept_id, 0))
        with m.If(self.start):
            cleared = (self.tap, self.window, self.chip_id, self.unplugged, closed)
            m.d.sync += [works.eq(1), *(each.eq(0) for each in cleared)]
        return m
