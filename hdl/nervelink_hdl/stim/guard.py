"""The guard: the only source of words that can make a current flow."""

from amaranth import Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from .encoders import HighVoltageEncoder, LowVoltageEncoder, Words
from .interlock import Controls
from .pulse import ELECTRODES, Stimulators
from .pulse import Word as Word
from .rules import GAPS, PHASES
from .rules import Segment as Segment
from .timer import Timer


class Guard(wiring.Component):
    """The timer, with an encoder for each of the two Cagliari stimulators::

        pulses ─► timer ─┬─► high-voltage encoder ─► hv
                         └─► low-voltage encoder ──► lv

    One clock is one tick. It has the members of ``Controls``, ``i``, ``limits``, ``resting`` and
    ``pulse`` as in :class:`Timer`, and the rest as in :class:`HighVoltageEncoder`.

    Members
    -------
    boost : counts only while armed.
    poll : is taken like a pulse, but after one.
    hv, lv : words. Those for ``lv`` come in a frame's last tick.
    flowing : the pulse is between the start of its first phase and the end of its last.
    busy : any part of a pulse is still to come, or to be read back.
    """

    def __init__(self, chips: Stimulators, *, answer_ticks: int | None = None) -> None:
        pulse = chips.widths.pulse(2, "low_voltage")
        super().__init__(
            {
                **Controls.flip().members,
                "limits": In(chips.widths.limits),
                "i": In(stream.Signature(pulse)),
                "resting": Out(ELECTRODES),
                "boost": In(1),
                "booster_word": In(16),
                "poll": In(1),
                "hv": Out(Words),
                "lv": Out(Words),
                "answer": In(16),
                "unanswered": Out(1),
                "misread": Out(1),
                "pulse": Out(pulse),
                "flowing": Out(1),
                "busy": Out(1),
            }
        )
        self.timer = Timer(chips.widths, chips.rules, frame_ticks=chips.frame_ticks)
        self.high_voltage = HighVoltageEncoder(chips, answer_ticks=answer_ticks)
        self.low_voltage = LowVoltageEncoder(chips)
        self.segment = self.timer.segment

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.timer = timer = self.timer
        m.submodules.high_voltage = high = self.high_voltage
        m.submodules.low_voltage = low = self.low_voltage
        connect(m, timer.encoders[0], high.course)
        connect(m, timer.encoders[1], low.course)
        connect(m, high.o, flipped(self.hv))
        connect(m, low.o, flipped(self.lv))
        for name, member in Controls.members.items():
            mine, its = getattr(self, name), getattr(timer.controls, name)
            m.d.comb += its.eq(mine) if member.flow == Out else mine.eq(its)
        m.d.comb += [
            timer.limits.eq(self.limits),
            timer.i.valid.eq(self.i.valid),
            timer.i.payload.eq(self.i.payload.as_value()),
            self.i.ready.eq(timer.i.ready),
            self.resting.eq(timer.resting),
            self.pulse.eq(timer.pulse.as_value()),
            high.boost.eq(self.boost & self.armed),
            high.booster_word.eq(self.booster_word),
            high.poll.eq(self.poll & timer.spare),
            high.answer.eq(self.answer),
            self.unanswered.eq(high.unanswered),
            self.misread.eq(high.misread),
            self.flowing.eq(timer.segment.matches(*PHASES, *GAPS)),
            self.busy.eq((timer.segment != Segment.REST) | high.reading | ~low.course.at_rest),
        ]
        return m
