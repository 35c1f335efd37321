"""How the guard's own state relates to the chips'. These are proved too, not assumed."""

from amaranth import Array, Cat, Const, Mux, Signal

from nervelink_hdl.stim.guard import Segment
from nervelink_hdl.stim.pulse import ELECTRODES, Refusal
from tests.proofs.properties import GAPS, PHASES, longest_gap_beats, rest_ticks


def implies(premise, conclusion):
    implication = ~premise.bool() | conclusion
    implication.src_loc = conclusion.src_loc  # so that a failure names the line of the fact
    return implication


def invariants(m, proof):
    guard, chips, e = proof.guard, proof.chips, proof.electrode
    pulse, segment = guard.pulse, guard.segment
    # Kept for the proof alone: the segment before this one, and the beats and ticks since.
    last, kept_before, kept_age = Signal(Segment, init=Segment.SHORT), Signal(Segment), Signal(16)
    before, age = Signal(Segment), Signal(16)
    m.d.comb += before.eq(Mux(segment != last, last, kept_before))
    m.d.comb += age.eq(Mux(segment != last, 0, kept_age))
    beat = guard.frame_ends | ~pulse.low_voltage
    m.d.sync += [last.eq(segment), kept_before.eq(before), kept_age.eq(age + (beat & ~age.all()))]

    kept_ticks, ticks = Signal(16), Signal(16)
    m.d.comb += ticks.eq(Mux(segment != last, 0, kept_ticks))
    m.d.sync += kept_ticks.eq(ticks + 1)

    yield guard.tick < chips.frame_ticks
    yield (guard.tick == proof.tick) & (guard.frame_ends == proof.frame_ends)
    yield guard.wire_ticks_left + proof.quiet_ticks == chips.word_ticks - 1
    yield implies(guard.armed, proof.allowed)
    yield proof.stopped_ticks <= rest_ticks(chips)
    yield implies(~guard.boosting, proof.boosters == 0)
    untouched = Cat(out.carried for out in proof.outputs.values()) == 0
    yield implies(~proof.begun, (segment == Segment.SHORT) & ~guard.armed & untouched)
    yield implies(~pulse.electrodes[e], (pulse.first[e] == 0) & (pulse.second[e] == 0))
    yield proof.selected == proof.mask[e]

    for low_voltage, out in proof.outputs.items():
        chosen = pulse.low_voltage == low_voltage
        yield implies(~chosen, (out.level == 0) & (out.charge == 0))
        facts = [
            *_inspection(proof, guard, chips, e, low_voltage),
            *_timer(guard, chips, low_voltage, age),
            *(_low_voltage if low_voltage else _high_voltage)(proof, guard, chips, e, before, age),
            *_deadline(proof, guard, chips, low_voltage, age, ticks),
        ]
        yield from (implies(chosen, fact) for fact in facts)

    opcodes, hv, lv = chips.opcodes, proof.outputs[False], proof.outputs[True]
    yield implies(pulse.low_voltage, proof.opcode == opcodes.rest)
    drives = proof.selected & proof.opcode.matches(opcodes.cathodic, opcodes.anodic)
    yield hv.level == Mux(drives, proof.hv_code, 0)
    yield lv.level == proof.lv_code[:-1]
    yield implies(lv.level, lv.negative == (proof.lv_code[-1] == chips.lv_cathodic_sign))


def _inspection(proof, guard, chips, e, low_voltage):
    """What the inspector has established, stage by stage, unless it has objected."""
    pulse, inspector, segment = guard.pulse, guard.inspector, guard.segment
    step, levels, charges = inspector.step, inspector.levels, inspector.charges
    first, second = pulse.first[e], pulse.second[e]
    first_charge, second_charge = first * pulse.first_beats, second * pulse.second_beats
    yield (step < inspector.TICKS) & (inspector.done == (step == inspector.TICKS - 1))
    yield implies(segment != Segment.PREPARE, inspector.done)
    playing = segment.matches(*PHASES, *GAPS)
    if low_voltage:
        playing |= (segment == Segment.REST) & guard.unwritten.any()
    yield implies(playing, inspector.objections == 0)
    yield inspector.objections[: Refusal.CURRENT] == 0
    yield implies(step == e + 1, (levels[0] == first) & (levels[1] == second))
    yield implies(step == e + 2, (charges[0] == first_charge) & (charges[1] == second_charge))

    def within(name, *values):
        return Cat(proof.within(name, low_voltage, value) for value in values).all()

    sound = (playing | (segment == Segment.PREPARE)) & (inspector.objections == 0)
    shortest = chips.shortest_phase_beats(low_voltage)
    yield implies(
        sound & (step >= 1),
        within("phase_beats", pulse.first_beats, pulse.second_beats)
        & (pulse.first_beats >= shortest)
        & (pulse.second_beats >= shortest)
        & (pulse.gap_beats <= chips.ceilings(low_voltage).phase_beats),
    )
    yield implies(
        sound & (step >= e + 2),
        within("level", first, second) & (inspector.uneven | (first == second)),
    )
    balanced = Mux(pulse.triphasic, first_charge << 1, first_charge) == second_charge
    yield implies(sound & (step >= e + 3), balanced & within("charge", first_charge, second_charge))
    yield implies(segment.matches(Segment.SECOND_GAP, Segment.THIRD), pulse.triphasic)


def _beats(pulse, segment):
    return Mux(
        segment == Segment.SECOND,
        pulse.second_beats,
        Mux(segment.matches(*GAPS), pulse.gap_beats, pulse.first_beats),
    )


def _timer(guard, chips, low_voltage, age):
    segment, left = guard.segment, guard.beats_left
    beats = _beats(guard.pulse, segment)
    timed = segment.matches(*PHASES, *GAPS)
    yield implies(timed & ~guard.last_beat, (left + age == beats) & ((left >= 2) | (age == 0)))
    yield implies(segment.matches(*PHASES) & guard.last_beat, age + 1 == beats)
    yield implies(segment.matches(*GAPS), age < longest_gap_beats(chips, low_voltage))
    usable = sum(1 << address for address in chips.addresses(low_voltage))
    yield guard.unwritten & (0xFF ^ usable) == 0


def _electrode(out, guard, chips, e, low_voltage, segment, age):
    """The electrode, ``age`` beats after the words of ``segment`` reached it."""
    pulse = guard.pulse
    first, second = pulse.first[e], pulse.second[e]
    level = Mux(segment == Segment.SECOND, second, Mux(segment.matches(*PHASES), first, 0))
    starts_negative = ~pulse.anodic_first ^ (pulse.bipolar & pulse.electrodes[:e].any())
    charge = first * pulse.first_beats
    owed = Mux(
        starts_negative ^ segment.matches(Segment.SECOND_GAP, Segment.THIRD), -charge, charge
    )
    yield out.level == level
    yield implies(level, out.negative == starts_negative ^ (segment == Segment.SECOND))
    midway = segment.matches(*GAPS, Segment.SECOND, Segment.THIRD)
    yield out.charge == Mux(midway, owed, 0)
    yield implies(first.any() & segment.matches(*PHASES, *GAPS), out.beats == age)


def _high_voltage(proof, guard, chips, e, before, age):
    pulse, segment, opcodes = guard.pulse, guard.segment, chips.opcodes
    yield from _electrode(proof.outputs[False], guard, chips, e, False, segment, age)
    in_phase = segment.matches(*PHASES)
    anodic = pulse.anodic_first ^ (segment == Segment.SECOND)
    yield implies(
        in_phase,
        (proof.opcode == Mux(anodic, opcodes.anodic, opcodes.cathodic))
        & (proof.mask == pulse.electrodes)
        & (proof.bipolar == pulse.bipolar)
        & (guard.wire_ticks_left == Mux(age < chips.word_ticks, chips.word_ticks - 1 - age, 0)),
    )
    shorting = (segment == Segment.SHORT) & (proof.opcode == opcodes.short)
    yield implies(~in_phase, (proof.opcode == opcodes.rest) | shorting)
    yield implies(~segment.matches(Segment.PREPARE, *GAPS), guard.unwritten == 0)
    loaded = pulse.electrodes[e] & ~guard.unwritten[chips.hv_levels[e].address]
    wanted = Mux(
        segment.matches(Segment.FIRST_GAP, Segment.SECOND), pulse.second[e], pulse.first[e]
    )
    yield implies(
        loaded & segment.matches(Segment.PREPARE, *PHASES, *GAPS), proof.hv_code == wanted
    )
    writing = guard.wire_ticks_left + sum(guard.unwritten) * chips.word_ticks
    yield implies(segment.matches(*GAPS), age + writing < longest_gap_beats(chips, False))


def _low_voltage(proof, guard, chips, e, before, age):
    pulse, segment, address = guard.pulse, guard.segment, chips.lv_levels[e].address
    used = Cat(
        Cat(pulse.electrodes[n] for n in range(ELECTRODES) if chips.lv_levels[n].address == a).any()
        for a in range(8)
    )
    idle = (segment == Segment.REST) & (guard.unwritten == 0)
    yield (segment != Segment.SHORT) & (idle | (guard.wire_ticks_left == 0))

    # A register a beat is written, lowest first.
    remaining = [used]
    for _ in chips.addresses(True):
        remaining.append((remaining[-1] & remaining[-1] - 1)[:8])
    after_edge = Mux(age < len(remaining), Array(remaining)[age[:3]], 0)
    ending = (segment == Segment.REST) & guard.unwritten.any()
    edged = segment.matches(*PHASES, *GAPS) | ending
    yield guard.unwritten == Mux(edged, after_edge, 0)
    gapped = pulse.gap_beats != 0
    previous = {
        Segment.FIRST: Segment.PREPARE,
        Segment.FIRST_GAP: Segment.FIRST,
        Segment.SECOND: Mux(gapped, Segment.FIRST_GAP, Segment.FIRST),
        Segment.SECOND_GAP: Segment.SECOND,
        Segment.THIRD: Mux(gapped, Segment.SECOND_GAP, Segment.SECOND),
        Segment.REST: Mux(pulse.triphasic, Segment.THIRD, Segment.SECOND),
    }
    for each, expected in previous.items():
        yield implies(edged & (segment == each), before == expected)
    yield implies(segment.matches(*GAPS), gapped)

    out, waits = proof.outputs[True], guard.unwritten[address]
    lag = sum(used[:address], Const(1))
    yield from (
        implies(~waits, fact) for fact in _electrode(out, guard, chips, e, True, segment, age - lag)
    )
    *facts, _ = _electrode(out, guard, chips, e, True, before, 0)
    yield from (implies(waits, fact) for fact in facts)
    flowing = waits & pulse.first[e].any()
    yield implies(flowing & before.matches(*PHASES), out.beats + lag == _beats(pulse, before) + age)
    yield implies(
        flowing & before.matches(*GAPS), out.beats + lag <= longest_gap_beats(chips, True) + age
    )


def _deadline(proof, guard, chips, low_voltage, age, ticks):
    """While disarmed, the ticks gone by and the most that can still be needed fit the promise."""
    segment, word = guard.segment, chips.word_ticks
    phase, gap = chips.ceilings(low_voltage).phase_beats, longest_gap_beats(chips, low_voltage)
    beat = chips.frame_ticks if low_voltage else 1
    to_beat = chips.frame_ticks - guard.tick if low_voltage else 1
    unwritten = sum(guard.unwritten)
    writing = guard.wire_ticks_left + (
        Mux(unwritten, (unwritten - 1) * beat + to_beat, 0) if low_voltage else unwritten * word
    )
    needed = {
        Segment.REST: Mux(guard.boosting | unwritten, writing + guard.boosting, 0),
        Segment.SHORT: writing + word + 2,
        Segment.PREPARE: writing
        + 2
        + to_beat
        + beat * (guard.inspector.TICKS - guard.inspector.step),
    }
    for each, most in needed.items():
        yield implies(segment == each, proof.stopped_ticks + most <= rest_ticks(chips))

    yield implies(
        segment.matches(*PHASES, *GAPS), ticks == age * beat + (guard.tick if low_voltage else 0)
    )
    earlier = 0
    for each in sorted((*PHASES, *GAPS)):
        longest = (gap if each in GAPS else phase) * beat
        yield implies(segment == each, ticks < longest)
        yield implies(segment == each, proof.stopped_ticks <= earlier + ticks)
        earlier += longest
