"""The guard's heart, which knows no chip."""

from collections.abc import Sequence

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from .interlock import Controls, Interlock
from .judge import Judge, rule
from .pacer import Pacer
from .rules import Refusal, Rules, Segment, Widths, course


class Timer(wiring.Component):
    """Takes whole pulses, has them judged, and leads an encoder through each that is sound::

                      ┌─► judge, pacer ─► refusal ─► interlock
        pulse ─► PREPARE ─► FIRST ─► gap ─► SECOND ─► gap ─► THIRD ─► SHORT ─► REST

    It trusts no input. A pulse is examined before any current flows, and once begun it is
    finished whatever happens, its shorting too. So no pulse is ever left to repair. One clock is
    one tick, and there is an encoder for each of ``rules``.

    Members
    -------
    i : pulses. One that finds the guard disarmed is dropped.
    resting : electrodes that may not be used yet.
    pulse, segment : the latest pulse, and how far it has got.
    spare : every encoder is free, and no pulse is being taken.
    """

    def __init__(self, widths: Widths, rules: Sequence[Rules], *, frame_ticks: int) -> None:
        for each in rules:
            widths.check(each.ceilings)
        self._rules, self._frame_ticks = rules, frame_ticks
        pulse = widths.pulse(len(rules))
        super().__init__(
            {
                "controls": In(Controls),
                "limits": In(widths.limits),
                "i": In(stream.Signature(pulse)),
                "resting": Out(widths.electrodes),
                "encoders": Out(course(pulse)).array(len(rules)),
                "pulse": Out(pulse),
                "segment": Out(Segment),
                "spare": Out(1),
            }
        )
        # The proofs state invariants of these.
        self.judge = Judge(widths, rules)
        self.pacer = Pacer(
            electrodes=widths.electrodes, period_bits=widths.period_bits, frame_ticks=frame_ticks
        )
        self.beats_left = Signal(max(widths.length_bits, widths.short_bits))
        self.last_beat, self.too_soon = Signal(init=1), Signal()
        self.tick, self.frame_ends = Signal(range(frame_ticks)), Signal()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pulse, segment, armed = self.pulse, self.segment, self.controls.armed
        m.submodules.judge = judge = self.judge
        m.submodules.interlock = interlock = Interlock()
        wiring.connect(m, wiring.flipped(self.controls), interlock.controls)
        m.d.comb += [judge.pulse.eq(pulse), judge.limits.eq(self.limits)]
        m.d.sync += self.frame_ends.eq(self.tick == self._frame_ticks - 2)
        m.d.sync += self.tick.eq(Mux(self.frame_ends, 0, self.tick + 1))
        self._pace(m)

        entering, following, taking = Signal(), Signal(Segment), Signal()
        for number, encoder in enumerate(self.encoders):
            chosen = Mux(taking, self.i.payload.stimulator, pulse.stimulator) == number
            m.d.comb += [
                encoder.pulse.eq(pulse),
                encoder.uneven.eq(judge.uneven),
                encoder.segment.eq(Mux(pulse.stimulator == number, segment, Segment.REST)),
                encoder.entering.eq(entering & chosen),
                encoder.following.eq(following),
                encoder.frame_ends.eq(self.frame_ends),
            ]
        beats, frees, rests = (
            Cat(getattr(encoder, name) for encoder in self.encoders)
            for name in ("beat", "free", "at_rest")
        )
        # A pulse for a stimulator that does not exist has no encoder to wait for, and is refused.
        beat, free = (~(~each).bit_select(pulse.stimulator, 1) for each in (beats, frees))
        m.d.comb += interlock.at_rest.eq((segment == Segment.REST) & rests.all())
        m.d.comb += [judge.start.eq(taking), self.spare.eq(self.i.ready & ~taking)]

        with m.If(beat & ~self.last_beat):
            m.d.sync += self.beats_left.eq(self.beats_left - 1)
            m.d.sync += self.last_beat.eq(self.beats_left <= 2)

        def enter(part: Segment, beats: Value | int = 0) -> None:
            m.d.comb += [entering.eq(1), following.eq(part)]
            m.d.sync += [segment.eq(part), self.beats_left.eq(beats), self.last_beat.eq(0)]

        def finish() -> None:
            with m.If((pulse.short_beats != 0) & rule(self._rules, pulse, lambda r: r.shorts)):
                enter(Segment.SHORT, pulse.short_beats)
            with m.Else():
                enter(Segment.REST)

        reloads = judge.uneven & rule(self._rules, pulse, lambda r: r.rests_to_change)
        gapped, over = (pulse.gap_beats != 0) | reloads, beat & self.last_beat
        with m.Switch(segment):
            with m.Case(Segment.REST), m.If(frees.all()):
                m.d.comb += [self.i.ready.eq(1), taking.eq(self.i.valid & armed)]
                with m.If(taking):
                    self._take(m)
                    enter(Segment.PREPARE)

            with m.Case(Segment.PREPARE), m.If(judge.done & free & beat):
                objections = Cat(judge.objections, self.too_soon)
                for cause in reversed(Refusal):
                    with m.If(objections[cause]):
                        m.d.comb += interlock.refusal.eq(cause)
                with m.If(armed & (objections == 0)):
                    enter(Segment.FIRST, pulse.first_beats)
                with m.Else():
                    m.d.sync += segment.eq(Segment.REST)

            with m.Case(Segment.FIRST), m.If(over):
                with m.If(gapped):
                    enter(Segment.FIRST_GAP, pulse.gap_beats)
                with m.Else():
                    enter(Segment.SECOND, pulse.second_beats)

            with m.Case(Segment.FIRST_GAP), m.If(over & free):
                enter(Segment.SECOND, pulse.second_beats)

            with m.Case(Segment.SECOND), m.If(over):
                with m.If(~pulse.triphasic):
                    finish()
                with m.Elif(gapped):
                    enter(Segment.SECOND_GAP, pulse.gap_beats)
                with m.Else():
                    enter(Segment.THIRD, pulse.first_beats)

            with m.Case(Segment.SECOND_GAP), m.If(over & free):
                enter(Segment.THIRD, pulse.first_beats)

            with m.Case(Segment.THIRD), m.If(over):
                finish()

            with m.Case(Segment.SHORT), m.If(over & free):
                enter(Segment.REST)
        return m

    def _take(self, m: Module) -> None:
        offered = self.i.payload
        m.d.sync += self.pulse.eq(offered)
        for electrode, used in enumerate(offered.electrodes):
            with m.If(~used):
                m.d.sync += [self.pulse.first[electrode].eq(0), self.pulse.second[electrode].eq(0)]
        m.d.sync += self.too_soon.eq((offered.electrodes & self.resting).any())
        # A refused pulse must not put its own, perhaps shorter, rest in the place of one that runs.
        m.d.comb += self.pacer.use.eq(offered.electrodes & ~self.resting)

    def _pace(self, m: Module) -> None:
        m.submodules.pacer = pacer = self.pacer
        ceiling = rule(self._rules, self.pulse, lambda rules: rules.ceilings.period_frames)
        asked = self.limits.period_frames
        m.d.comb += [
            pacer.period_frames.eq(Mux(asked > ceiling, asked, ceiling)),
            pacer.tick.eq(self.tick),
            pacer.frame_ends.eq(self.frame_ends),
            self.resting.eq(pacer.resting),
        ]
