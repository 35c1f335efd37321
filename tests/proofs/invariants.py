"""How the guard's own state relates to the chips'. These are proved too, not assumed."""

from amaranth import Array, Cat, Const, Mux, Signal

from nervelink_firmware.stimulation import ANSWER_TICKS
from nervelink_hdl.stim.judge import judging_ticks
from nervelink_hdl.stim.pulse import ELECTRODES
from nervelink_hdl.stim.rules import GAPS, PHASES, Refusal, Segment
from tests.proofs.properties import longest_gap_beats, longest_short_ticks, rest_ticks
from tests.proofs.sby import given, implies


class Invariants:
    """Iterate over it for the facts."""

    def __init__(self, m, harness):
        self.begun, self.watch, self.guard = harness.begun, harness.watch, harness.guard
        self.chips, self.e = self.watch.chips, self.watch.electrode
        guard = self.guard
        self.timer, self.high, self.low = guard.timer, guard.high_voltage, guard.low_voltage
        self.pulse, self.segment = pulse, segment = guard.pulse, guard.segment

        # Kept for the proof alone: the segment before this one, the beats and ticks since, and the
        # frames that have ended since the pulse was taken.
        last, kept_before = Signal(Segment), Signal(Segment)
        kept_age, kept_ticks = Signal(16), Signal(16)
        self.before, self.age, self.ticks = Signal(Segment), Signal(16), Signal(16)
        m.d.comb += self.before.eq(Mux(segment != last, last, kept_before))
        m.d.comb += self.age.eq(Mux(segment != last, 0, kept_age))
        m.d.comb += self.ticks.eq(Mux(segment != last, 0, kept_ticks))
        beat = self.watch.frame_ends | ~pulse.low_voltage
        m.d.sync += [last.eq(segment), kept_before.eq(self.before), kept_ticks.eq(self.ticks + 1)]
        m.d.sync += kept_age.eq(self.age + (beat & ~self.age.all()))
        self.frames = Signal(3)
        m.d.sync += self.frames.eq(
            Mux(segment == Segment.REST, 0, self.frames) + self.watch.frame_ends
        )
        #: Until the high-voltage encoder has sent what it has to, and the last has landed.
        self.writing = self.high.wire_ticks_left + sum(self.high.wanted) * self.chips.word_ticks

    def __iter__(self):
        watch, guard, chips, e, pulse = self.watch, self.guard, self.chips, self.e, self.pulse
        timer, high, low, segment = self.timer, self.high, self.low, self.segment
        yield timer.tick < chips.frame_ticks
        yield (timer.tick == watch.tick) & (timer.frame_ends == watch.frame_ends)
        yield high.wire_ticks_left + watch.quiet_ticks == chips.word_ticks - 1
        yield implies(guard.armed, watch.allowed & guard.enable)
        yield implies(watch.tripped, guard.fault != 0)
        yield implies(guard.busy | high.boosting, guard.enable)
        untouched = Cat(out.carried for out in watch.outputs.values()) == 0
        yield implies(~self.begun, ~guard.enable & untouched & (watch.frames_owed == 0))
        yield implies(~pulse.electrodes[e], (pulse.first[e] == 0) & (pulse.second[e] == 0))

        for low_voltage, out in watch.outputs.items():
            chosen = pulse.low_voltage == low_voltage
            yield implies(~chosen, (out.level == 0) & (out.charge == 0))
            yield from given(chosen, self._judgement(low_voltage))
            yield from given(chosen, self._timing(low_voltage))
            yield from given(chosen, self._low_voltage() if low_voltage else self._high_voltage())
            yield from given(chosen, self._pace(low_voltage))
            yield from given(chosen, self._pulse_deadline(low_voltage))
        yield from self._between_pulses()
        yield from self._rest_deadline()
        yield from self._rests_for(watch.frames_owed - 1)

        opcodes, hv, lv = chips.opcodes, watch.outputs[False], watch.outputs[True]
        drives = watch.mask[e] & watch.opcode.matches(opcodes.cathodic, opcodes.anodic)
        yield hv.level == Mux(drives, watch.hv_code, 0)
        yield lv.level == watch.lv_code[:-1]
        yield implies(lv.level, lv.negative == (watch.lv_code[-1] == chips.lv_cathodic_sign))
        yield implies(~pulse.low_voltage, (low.pending == 0) & (watch.lv_code == 0))
        begun = segment.matches(*PHASES, *GAPS, Segment.SHORT) & ~pulse.low_voltage
        yield implies(~hv.off_at_the_pins, begun | high.reading)
        yield implies(
            high.reading & ~hv.off_at_the_pins,
            high.wanted[0] & (high.answer_ticks_left == 0) & (hv.off_ticks >= watch.quiet_ticks)
            | (hv.off_ticks == chips.word_ticks),
        )
        yield hv.off_ticks <= chips.word_ticks
        yield lv.off_ticks <= chips.frame_ticks + 1
        landing = low.in_flight[0] | (low.in_flight[1] & (watch.tick == 0))
        yield implies((lv.level == 0) & ~lv.off_at_the_pins, landing)
        yield implies(
            lv.level == 0,
            lv.off_ticks >= Mux(low.in_flight[0], watch.tick, chips.frame_ticks),
        )

    def _judgement(self, low_voltage):
        """What the judge has established, stage by stage, unless it has objected."""
        pulse, judge, segment, e = self.pulse, self.timer.judge, self.segment, self.e
        step, levels, charges = judge.step, judge.levels, judge.charges
        first, second = pulse.first[e], pulse.second[e]
        first_charge, second_charge = first * pulse.first_beats, second * pulse.second_beats
        steps = judging_ticks(self.chips.widths)
        yield (step < steps) & (judge.done == (step == steps - 1))
        yield implies(segment != Segment.PREPARE, judge.done)
        yield implies(
            segment == Segment.PREPARE, Mux(judge.done, self.ticks >= step, self.ticks == step)
        )
        playing = segment.matches(*PHASES, *GAPS) | self.low.pending.any()
        yield implies(playing, (judge.objections == 0) & ~self.timer.too_soon)
        yield judge.objections[: Refusal.CURRENT] == 0
        yield implies(step == e + 1, (levels[0] == first) & (levels[1] == second))
        yield implies(step == e + 2, (charges[0] == first_charge) & (charges[1] == second_charge))

        def within(name, *values):
            return Cat(self.watch.within(name, low_voltage, value) for value in values).all()

        sound = (playing | (segment == Segment.PREPARE)) & (judge.objections == 0)
        shortest = self.chips.shortest_phase_beats(low_voltage)
        yield implies(
            sound & (step >= 1),
            within("phase_beats", pulse.first_beats, pulse.second_beats)
            & (pulse.first_beats >= shortest)
            & (pulse.second_beats >= shortest)
            & (pulse.gap_beats <= self.chips.ceilings(low_voltage).phase_beats),
        )
        yield implies(
            sound & (step >= e + 2),
            within("level", first, second) & (judge.uneven | (first == second)),
        )
        balanced = Mux(pulse.triphasic, first_charge << 1, first_charge) == second_charge
        yield implies(
            sound & (step >= e + 3), balanced & within("charge", first_charge, second_charge)
        )
        yield implies(segment.matches(Segment.SECOND_GAP, Segment.THIRD), pulse.triphasic)

    def _beats(self, segment):
        pulse = self.pulse
        others = Mux(segment == Segment.SHORT, pulse.short_beats, pulse.first_beats)
        return Mux(
            segment == Segment.SECOND,
            pulse.second_beats,
            Mux(segment.matches(*GAPS), pulse.gap_beats, others),
        )

    def _timing(self, low_voltage):
        segment, left, last_beat = self.segment, self.timer.beats_left, self.timer.last_beat
        beats, age = self._beats(segment), self.age
        timed = segment.matches(*PHASES, *GAPS, Segment.SHORT)
        yield implies(timed & ~last_beat, (left + age == beats) & ((left >= 2) | (age == 0)))
        yield implies(segment.matches(*PHASES) & last_beat, age + 1 == beats)
        yield implies((segment == Segment.SHORT) & last_beat, age + 1 >= beats)
        yield implies(segment.matches(*GAPS), age < longest_gap_beats(self.chips, low_voltage))

    def _electrode(self, low_voltage, segment, age):
        """The electrode, ``age`` beats after the words of ``segment`` reached it."""
        pulse, e, out = self.pulse, self.e, self.watch.outputs[low_voltage]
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

    def _high_voltage(self):
        watch, chips, e, pulse, high = self.watch, self.chips, self.e, self.pulse, self.high
        segment, age, opcodes, word = self.segment, self.age, chips.opcodes, chips.word_ticks
        yield from self._electrode(False, segment, age)
        in_phase, shorting = segment.matches(*PHASES), segment == Segment.SHORT
        anodic = pulse.anodic_first ^ (segment == Segment.SECOND)
        driving = Mux(anodic, opcodes.anodic, opcodes.cathodic)
        yield watch.opcode == Mux(in_phase, driving, Mux(shorting, opcodes.short, opcodes.rest))
        yield implies(
            in_phase | shorting,
            (watch.mask == pulse.electrodes)
            & (watch.bipolar == pulse.bipolar)
            & (high.wire_ticks_left == Mux(age < word, word - 1 - age, 0))
            & (high.pending == 0),
        )
        yield implies(segment != Segment.REST, ~high.reading & (high.pending[:2] == 0))
        register = high.addresses.index(chips.hv_levels[e].address)
        loaded = pulse.electrodes[e] & ~high.pending[register]
        wanted = Mux(
            segment.matches(Segment.FIRST_GAP, Segment.SECOND), pulse.second[e], pulse.first[e]
        )
        yield implies(
            loaded & segment.matches(Segment.PREPARE, *PHASES, *GAPS), watch.hv_code == wanted
        )
        yield implies(segment.matches(*GAPS), age + self.writing < longest_gap_beats(chips, False))
        yield implies(
            watch.short_owed,
            pulse.electrodes[e]
            & segment.matches(*PHASES, *GAPS, Segment.SHORT)
            & (watch.short_owed + Mux(shorting, age, 0) <= pulse.short_beats),
        )

    def _between_pulses(self):
        """The high-voltage encoder, while it has no pulse to play."""
        watch, high, pulse, left = self.watch, self.high, self.pulse, self.high.answer_ticks_left
        yield implies(
            pulse.low_voltage,
            (watch.opcode == self.chips.opcodes.rest) & ~high.reading & (watch.short_owed == 0),
        )
        idle = pulse.low_voltage | (self.segment == Segment.REST)
        yield implies(idle & ~high.reading, high.pending[2:] == 0)
        yield implies(~high.boosting & ~(high.pending[1] & ~high.reading), watch.boosters == 0)
        landed_at = ANSWER_TICKS + 1 - self.chips.word_ticks
        yield implies(
            left,
            high.reading
            & high.wanted.any()
            & (left <= ANSWER_TICKS)
            & (high.wire_ticks_left == Mux(left > landed_at, left - landed_at, 0)),
        )

    def _low_voltage(self):
        chips, e, pulse, segment, before = self.chips, self.e, self.pulse, self.segment, self.before
        pending, age, places = self.low.pending, self.age, list(enumerate(chips.lv_levels))
        used = Cat(
            Cat(pulse.electrodes[n] for n, place in places if place.address == address).any()
            for address in chips.addresses(True)
        )
        yield segment != Segment.SHORT

        # A register a beat is written, lowest first.
        remaining = [used]
        for _ in used:
            remaining.append((remaining[-1] & remaining[-1] - 1)[: len(used)])
        after_edge = Mux(age < len(remaining), Array(remaining)[age[:3]], 0)
        edged = segment.matches(*PHASES, *GAPS) | ((segment == Segment.REST) & pending.any())
        yield pending == Mux(edged, after_edge, 0)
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

        register = chips.addresses(True).index(chips.lv_levels[e].address)
        out, waits = self.watch.outputs[True], pending[register]
        lag = sum(used[:register], Const(1))
        yield from given(~waits, self._electrode(True, segment, age - lag))
        *facts, _ = self._electrode(True, before, 0)
        yield from given(waits, facts)
        signed = pulse.electrodes[e] & Mux(waits, before, segment).matches(*PHASES)
        yield signed | (self.watch.lv_code == 0)
        flowing = waits & pulse.first[e].any()
        yield implies(
            flowing & before.matches(*PHASES), out.beats + lag == self._beats(before) + age
        )
        yield implies(
            flowing & before.matches(*GAPS), out.beats + lag <= longest_gap_beats(chips, True) + age
        )

    def _in_the_ring(self):
        """Whether the electrode's timer has had its turn in this frame, and its place's bits."""
        pacer, e, tick = self.timer.pacer, self.e, self.watch.tick
        places = [(e - min(t, ELECTRODES)) % ELECTRODES for t in range(self.chips.frame_ticks)]
        timer, starting, held = (
            Array(values[place] for place in places)[tick]
            for values in (pacer.timers, pacer.starting, pacer.held)
        )
        return tick > e, timer, starting & (tick <= e), held

    def _rests_for(self, frames):
        """The electrode goes on resting until so many more frames have ended."""
        pacer, e = self.timer.pacer, self.e
        turned, timer, starting, held = self._in_the_ring()
        yield implies(frames > 0, pacer.resting[e])
        counts = Mux(turned, held & (timer >= frames + 2), timer >= frames + 3)
        yield implies(frames > 1, counts & ~starting & ~pacer.used[e])

    def _pace(self, low_voltage):
        """Between the taking of a pulse and its first current, the electrode's rest begins."""
        watch, chips, e, pacer = self.watch, self.chips, self.e, self.timer.pacer
        segment, frames, ticks, frame = self.segment, self.frames, self.ticks, chips.frame_ticks
        turned, _, starting, _ = self._in_the_ring()
        preparing = waiting = segment == Segment.PREPARE
        taken_in_tick = frames * frame + watch.tick - ticks - 1
        yield implies(preparing, (taken_in_tick >= 0) & (taken_in_tick < frame))
        if low_voltage:
            judged = judging_ticks(chips.widths) - 1
            yield implies(preparing, ticks <= judged + watch.tick)
            register = chips.addresses(True).index(chips.lv_levels[e].address)
            unstarted = (segment == Segment.FIRST) & self.low.pending[register]
            yield implies(unstarted, (frames >= self.age + 2) & (frames <= self.age + 3))
            waiting |= unstarted
        else:
            most = len(chips.addresses(False)) * chips.word_ticks
            yield implies(preparing, ticks + self.writing <= most)
            yield implies(
                preparing & self.pulse.electrodes[e], ticks + self.writing >= chips.word_ticks
            )
        waiting &= self.pulse.electrodes[e] & ~self.timer.too_soon
        yield implies(waiting, (watch.frames_owed <= (frames == 0)) & pacer.resting[e])
        yield implies(waiting, pacer.used[e] == (frames == 0))
        yield implies(waiting & (frames == 1) & ~turned, starting)
        counting = (frames > 1) | ((frames == 1) & turned)
        yield from given(
            waiting & counting, self._rests_for(watch.period(low_voltage) - 1 - frames)
        )

    def _pulse_deadline(self, low_voltage):
        """While disarmed, no more ticks have gone by than the pulse has had."""
        chips, segment, ticks, stopped = (
            self.chips,
            self.segment,
            self.ticks,
            self.watch.stopped_ticks,
        )
        beat, tick = (chips.frame_ticks, self.watch.tick) if low_voltage else (1, 0)
        timed = segment.matches(*PHASES, *GAPS, Segment.SHORT)
        yield implies(timed, ticks == self.age * beat + tick)
        yield implies(segment == Segment.PREPARE, stopped <= ticks)
        longest = {
            **dict.fromkeys(PHASES, chips.ceilings(low_voltage).phase_beats * beat),
            **dict.fromkeys(GAPS, longest_gap_beats(chips, low_voltage) * beat),
            Segment.SHORT: longest_short_ticks(chips),
        }
        before = 0
        for each in sorted(longest):
            yield implies(segment == each, (ticks < longest[each]) & (stopped <= before + ticks))
            before += longest[each]

    def _rest_deadline(self):
        """After it, the ticks gone by and the most that can still be needed fit the promise."""
        watch, chips, high, low = self.watch, self.chips, self.high, self.low
        word, frame, left = chips.word_ticks, chips.frame_ticks, high.answer_ticks_left
        to_go = rest_ticks(chips) - Mux(watch.allowed, 0, watch.stopped_ticks)
        yield watch.stopped_ticks <= rest_ticks(chips)
        yield implies(watch.stopped_ticks == rest_ticks(chips), ~self.guard.busy & ~high.boosting)

        reads = sum(high.wanted) * (ANSWER_TICKS + 1)
        reading = Mux(left, left + reads - ANSWER_TICKS - 1, high.wire_ticks_left + reads)
        needed = Mux(high.reading, reading, self.writing) + Mux(high.boosting, 2 * word + 1, 0)
        idle = self.pulse.low_voltage | (self.segment == Segment.REST)
        yield implies(idle & (self.guard.enable | high.pending.any()), needed < to_go)
        yield implies(high.pending[1], watch.stopped_ticks < rest_ticks(chips))

        frames = Mux(low.pending, sum(low.pending) + 2, Mux(low.in_flight[0], 2, low.in_flight[1]))
        # A poll may have taken the other chip's wires just before the end.
        yield implies(frames, frames * frame - watch.tick + word < to_go)
