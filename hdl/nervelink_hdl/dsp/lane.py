"""One pipelined state-variable section, shared in time by several sections and channels."""

from amaranth import Array, Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..util import LUT_RAM, MULTIPLIER_BITS, delayed
from .design import SectionKind, WordLengths


def slot_layout(channels: int) -> data.StructLayout:
    """A channel's turn. ``fresh`` starts it from rest, ``keep`` passes its result on."""
    return data.StructLayout({"valid": 1, "fresh": 1, "keep": 1, "channel": range(channels)})


class Lane(wiring.Component):
    """Runs consecutive sections of one kind on a channel, one section a clock.

    A section's output never depends on its own multiplies in the same frame, so each section can
    take the result of the one before it a single clock later. A state is written back 8 clocks
    after it is read, which is just in time for 8 channels in one-clock slots.

    Costs two products of a state and a coefficient: four 18×18 multipliers by default.

    Members
    -------
    slot : starts a channel; slots are at least as many clocks apart as there are sections.
    x : that channel's input, ``X_DELAY`` clocks after its slot.
    next_slot, y : the same for the next lane, one clock a section later.
    c, k : coefficients, taken during fresh slots.
    """

    X_DELAY = 5

    def __init__(
        self,
        *,
        kind: SectionKind,
        channels: int,
        words: WordLengths,
        initial_c: tuple[int, ...],
        initial_k: tuple[int, ...],
    ) -> None:
        self._kind, self._channels, self._words = kind, channels, words
        self._initial_c, self._initial_k = initial_c, initial_k
        self._sections = len(initial_c)
        coefficients = In(words.coefficient_bits - 1).array(self._sections)
        super().__init__(
            {
                "slot": In(slot_layout(channels)),
                "x": In(signed(words.state_bits)),
                "next_slot": Out(slot_layout(channels)),
                "y": Out(signed(words.state_bits)),
                "c": coefficients,
                "k": coefficients,
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        kind, words, sections = self._kind, self._words, self._sections
        state = signed(words.state_bits)

        # A number after a name is the pipeline stage in which it is valid.
        job = Signal(
            data.StructLayout(
                {
                    "valid": 1,
                    "fresh": 1,
                    "section": range(sections),
                    "channel": range(self._channels),
                }
            )
        )
        with m.If(self.slot.valid):
            m.d.sync += [job.valid.eq(1), job.section.eq(0)]
            m.d.sync += [job.fresh.eq(self.slot.fresh), job.channel.eq(self.slot.channel)]
        with m.Elif(job.section == sections - 1):
            m.d.sync += job.valid.eq(0)
        with m.Else():
            m.d.sync += job.section.eq(job.section + 1)
        jobs = [job]
        for _ in range(7):
            jobs.append(delayed(m, jobs[-1]))
        m.d.comb += self.next_slot.eq(delayed(m, self.slot, sections))

        def store(name: str, value: Value, stage: int) -> Value:
            """Write ``value`` in ``stage``, and return what the last frame left, in stage 1."""
            m.submodules[name] = memory = Memory(
                shape=state, depth=sections * self._channels, init=[], attrs=LUT_RAM
            )
            write, read = memory.write_port(), memory.read_port(domain="comb")
            stored = Signal(state, name=f"{name}1", reset_less=True)
            m.d.sync += stored.eq(Mux(job.fresh, 0, read.data))
            m.d.comb += [
                read.addr.eq(Cat(job.section, job.channel)),
                write.addr.eq(Cat(jobs[stage].section, jobs[stage].channel)),
                write.en.eq(jobs[stage].valid),
                write.data.eq(value),
            ]
            return stored

        def coefficient(
            offered: list[Value], initial: tuple[int, ...], before: Value, at: Value
        ) -> Value:
            """The coefficient for the job ``at``, a clock later; ``before`` is the job behind."""
            active = [Signal(words.coefficient_bits - 1, init=word) for word in initial]
            with m.If(before.valid & before.fresh):
                m.d.sync += [mine.eq(new) for mine, new in zip(active, offered, strict=True)]
            return delayed(m, Value.cast(Array(active)[at.section]))

        low2, damped4, high5 = (
            Signal(state, name=name, reset_less=True) for name in ("low2", "damped4", "high5")
        )
        new_band7 = Signal(state)
        low1, band1 = store("low", low2, 2), store("band", new_band7, 7)

        m.d.sync += low2.eq(low1 + band1.shift_right(kind.shift))
        c1 = coefficient(self.c, self._initial_c, self.slot, job)
        c_band3 = _product(m, band1, c1, words.c_fraction_bits(kind), words.state_bits)
        low3 = delayed(m, low2)
        m.d.sync += damped4.eq(low3 + c_band3)
        m.d.sync += high5.eq(Mux(jobs[4].section == 0, self.x, self.y) - damped4)
        m.d.comb += self.y.eq(delayed(m, low3, 2) if kind.passes_low else high5)

        # The loop would multiply a floor's half-bit bias here by 1/k and leave it at the output.
        # So the product keeps one bit more, and the adder's spare low bit rounds it.
        k5 = coefficient(self.k, self._initial_k, jobs[3], jobs[4])
        k_high7 = _product(m, high5, k5, words.k_fraction_bits(kind) - 1, words.state_bits + 1)
        m.d.comb += new_band7.eq((Cat(1, delayed(m, band1, 6)) + k_high7)[1:])
        return m


def _product(m: Module, state: Value, coefficient: Value, shift: int, width: int) -> Value:
    """``state * coefficient >> shift`` two clocks later: multipliers, then their one adder."""
    lower = delayed(m, state[:MULTIPLIER_BITS] * coefficient)
    upper = delayed(m, state[MULTIPLIER_BITS:].as_signed() * coefficient)
    whole = Cat(lower[:MULTIPLIER_BITS], upper + lower[MULTIPLIER_BITS:]).as_signed()
    product = Signal(signed(width), reset_less=True)
    m.d.sync += product.eq(whole.shift_right(shift))
    return product
