"""The guard's examination of a pulse."""

from collections.abc import Callable, Sequence

from amaranth import Array, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from .rules import Refusal, Rules, Widths


def rule(rules: Sequence[Rules], pulse: data.View, fact: Callable[[Rules], int]) -> Value:
    """A fact about the stimulator that ``pulse`` is for. One that does not exist has zeros."""
    facts = [Const(int(fact(each))) for each in rules]
    return Value.cast(Array(facts)[pulse.stimulator]) if len(facts) > 1 else facts[0]


def judging_ticks(widths: Widths) -> int:
    return widths.electrodes + 3


class Judge(wiring.Component):
    """Works out each electrode's charge in each phase, an electrode a tick, and judges the pulse.

    Costs two multipliers of a level by a length.

    Members
    -------
    start : strobe, as ``pulse`` takes a new value; it must then hold.
    limits : the host's. They count only where they are below the ceilings.
    done : :func:`judging_ticks` after ``start``, and until the next.
    objections : with ``done``: bit n is set if :class:`Refusal` n applies.
    uneven : with ``done``: the phases differ in level.
    """

    def __init__(
        self, widths: Widths, rules: Sequence[Rules], *, selector: str = "stimulator"
    ) -> None:
        self._widths, self._rules, self._ticks = widths, rules, judging_ticks(widths)
        super().__init__(
            {
                "start": In(1),
                "pulse": In(widths.pulse(len(rules), selector)),
                "limits": In(widths.limits),
                "done": Out(1, init=1),
                "objections": Out(Refusal.CHARGE + 1),
                "uneven": Out(1),
            }
        )
        # The proofs state invariants of these.
        self.step = Signal(range(self._ticks), init=self._ticks - 1)
        self.levels = [Signal(widths.level_bits, name=f"level{n}") for n in range(2)]
        self.charges = [Signal.like(self.limits.charge, name=f"charge{n}") for n in range(2)]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pulse = data.View(self._widths.pulse(len(self._rules)), self.pulse)
        lengths = pulse.first_beats, pulse.second_beats
        electrode = self.step[: (self._widths.electrodes - 1).bit_length()]

        def ceiling(name: str) -> Value:
            return rule(self._rules, pulse, lambda rules: getattr(rules.ceilings, name))

        def over(name: str, value: Value) -> Value:
            return (value > self.limits[name]) | (value > ceiling(name))

        def object_if(refusal: Refusal, condition: Value) -> None:
            with m.If(condition):
                m.d.sync += self.objections[refusal].eq(1)

        with m.If(self.start):
            m.d.sync += [self.step.eq(0), self.done.eq(0), self.objections.eq(0), self.uneven.eq(0)]
            m.d.sync += [stage.eq(0) for stage in (*self.levels, *self.charges)]
        with m.Elif(~self.done):
            m.d.sync += [self.step.eq(self.step + 1), self.done.eq(self.step == self._ticks - 2)]
            shortest = rule(self._rules, pulse, lambda rules: rules.shortest_phase_beats)
            for levels, length, level, charge in zip(
                (pulse.first, pulse.second), lengths, self.levels, self.charges, strict=True
            ):
                m.d.sync += [level.eq(levels[electrode]), charge.eq(level * length)]
                object_if(Refusal.CURRENT, over("level", level))
                object_if(Refusal.PHASE, over("phase_beats", length) | (length < shortest))
            object_if(Refusal.PHASE, pulse.gap_beats > ceiling("phase_beats"))

            first, second = self.charges
            object_if(Refusal.BALANCE, Mux(pulse.triphasic, first << 1, first) != second)
            # In balance, no other phase carries more than the second, and nor does the net charge.
            object_if(Refusal.CHARGE, over("charge", second))
            with m.If(self.levels[0] != self.levels[1]):
                m.d.sync += self.uneven.eq(1)
        return m
