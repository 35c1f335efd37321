"""What is proved of the guard's words. ``pins.py`` carries it on to the chips.

The properties see only the guard's ports. From its words a model of each chip works out one
electrode's current. The solver drives every input as it likes in every tick.
"""

from amaranth import Cat, Const, Elaboratable, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from nervelink_firmware.stimulation import ANSWER_TICKS
from nervelink_hdl.stim.guard import Guard
from nervelink_hdl.stim.pulse import ELECTRODES, LENGTH_BITS, LEVEL_BITS

#: So many frames of the shortest period may be missing between two starts, besides a part of one.
RATE_SLACK_FRAMES = 7


def longest_gap_beats(chips, low_voltage):
    words = 1 + len(chips.addresses(low_voltage))
    writing = words if low_voltage else words * chips.word_ticks
    return max(chips.ceilings(low_voltage).phase_beats, writing)


def longest_short_ticks(chips):
    return 2**chips.widths.short_bits - 1


def pulse_ticks(chips, low_voltage):
    beats = 3 * chips.ceilings(low_voltage).phase_beats + 2 * longest_gap_beats(chips, low_voltage)
    return beats * chips.frame_ticks if low_voltage else beats + longest_short_ticks(chips)


def rest_ticks(chips):
    """From disarming until both chips rest, the boosters are off and ``enable`` is low."""
    reading = (2 + len(chips.addresses(False))) * (ANSWER_TICKS + 1)
    closing = reading + 3 * chips.word_ticks + 4
    return max(pulse_ticks(chips, each) for each in (False, True)) + closing


def start_ticks(chips):
    """The low-voltage chip's registers are written a frame apart, so its starts are spread."""
    return len(chips.addresses(True)) * chips.frame_ticks


def stopwatch(m, name, restart, most, init=0):
    """0 after ``restart``, and then one more in each clock, up to ``most``."""
    count = Signal(range(most + 1), name=name, init=init)
    m.d.sync += count.eq(Mux(restart, 0, count + (count != most)))
    return count


def earlier(m, value):
    was = Signal(len(value))
    m.d.sync += was.eq(value)
    return was


class Electrode:
    """One output of one chip, and the charge that has passed through it."""

    def __init__(self, m, name, beat, level, negative, landing_ticks):
        """``level`` and ``negative`` are as the words of this tick leave them."""
        self.level = Signal(LEVEL_BITS, name=f"{name}_level")
        self.negative = Signal(name=f"{name}_negative")
        #: For how many beats the current has been as it is, but for this one.
        self.beats = Signal(16, name=f"{name}_beats")
        #: The sum of current times duration, over the currents that have ended.
        self.charge = Signal(signed(21), name=f"{name}_charge")
        self.changes = (level != self.level) | ((level != 0) & (negative != self.negative))
        self.starts = self.changes & (self.level == 0) & (self.charge == 0)
        self.length = (self.beats + 1)[:LENGTH_BITS]
        self.passed = self.level * self.length
        #: What the last current to end carried.
        self.carried = Signal.like(self.passed, name=f"{name}_carried")
        with m.If(self.changes):
            m.d.sync += self.carried.eq(self.passed)
            m.d.sync += [self.level.eq(level), self.negative.eq(negative), self.beats.eq(0)]
            m.d.sync += self.charge.eq(self.charge + Mux(self.negative, -self.passed, self.passed))
        with m.Elif(beat & ~self.beats.all()):
            m.d.sync += self.beats.eq(self.beats + 1)
        self.off_ticks = stopwatch(m, f"{name}_off", self.level != 0, landing_ticks, landing_ticks)
        #: The word that ended the last current has reached the chip.
        self.off_at_the_pins = (self.level == 0) & (self.off_ticks == landing_ticks)


class Watch(Elaboratable):
    """Stands beside a guard, and keeps the chips' side of one electrode. A clock is a tick."""

    def __init__(self, guard, chips, electrode):
        self.guard, self.chips, self.electrode = guard, chips, electrode
        self.module = m = Module()
        #: The host's limits wander as they like, within these.
        self.bounds = Signal(chips.widths.limits)

        self.tick = Signal(range(chips.frame_ticks))
        self.frame_ends = self.tick == chips.frame_ticks - 1
        m.d.sync += self.tick.eq(Mux(self.frame_ends, 0, self.tick + 1))
        most = chips.word_ticks - 1
        self.quiet_ticks = stopwatch(m, "quiet_ticks", guard.hv.valid, most, most)
        self._watch_orders(m)
        self._watch_chips(m)
        self._watch_debts(m)

    def elaborate(self, platform):
        return self.module

    def _watch_orders(self, m):
        guard = self.guard
        self.allowed, self.tripped = Signal(), Signal()
        m.d.sync += self.tripped.eq((self.tripped & ~guard.clear) | guard.trip.any())
        forbidden = ~guard.switch | guard.stop | guard.trip.any() | self.tripped
        m.d.sync += self.allowed.eq((self.allowed | guard.arm) & ~forbidden)
        self.stopped_ticks = stopwatch(m, "stopped_ticks", self.allowed, rest_ticks(self.chips))
        self.last_fault, self.cleared = earlier(m, guard.fault), earlier(m, guard.clear)
        self.ever_allowed = Signal()
        m.d.sync += self.ever_allowed.eq(self.ever_allowed | self.allowed)

    def _watch_chips(self, m):
        guard, chips, e, opcodes = self.guard, self.chips, self.electrode, self.chips.opcodes

        def field(port, address, lsb, width, init=0):
            """A register's field before this tick, and after it."""
            held, word = Signal(width, init=init), port.payload
            written = port.valid & ~word.read & (word.address == address)
            after = Mux(written, word.data[lsb : lsb + width], held)
            m.d.sync += held.eq(after)
            return held, after

        self.opcode, opcode = field(guard.hv, *chips.opcode, 2, opcodes.rest)
        self.hv_code, hv_code = field(guard.hv, *chips.hv_levels[e], LEVEL_BITS)
        self.lv_code, lv_code = field(guard.lv, *chips.lv_levels[e], LEVEL_BITS)
        self.boosters, _ = field(guard.hv, chips.booster_address, 0, 16, 0xFFFF)
        # In a bipolar pulse the sign also depends on the rest of the mask.
        self.mask, mask = field(guard.hv, *chips.mask, ELECTRODES)
        self.bipolar, bipolar = field(guard.hv, *chips.bipolar, 1)
        drives = mask[e] & opcode.matches(opcodes.cathodic, opcodes.anodic)
        negative = (opcode == opcodes.cathodic) ^ (bipolar & mask[:e].any())
        lv_negative = lv_code[-1] == chips.lv_cathodic_sign
        self.outputs = {
            False: Electrode(
                m, "hv", Const(1), Mux(drives, hv_code, 0), negative, chips.word_ticks
            ),
            True: Electrode(
                m, "lv", self.frame_ends, lv_code[:-1], lv_negative, chips.frame_ticks + 1
            ),
        }

    def _watch_debts(self, m):
        """A pulse owes its electrode a shorting, and a rest."""
        self.short_owed = Signal(self.chips.widths.short_bits)
        shorted = self.mask[self.electrode] & (self.opcode == self.chips.opcodes.short)
        with m.If(self.outputs[False].level):
            m.d.sync += self.short_owed.eq(self.guard.pulse.short_beats)
        with m.Elif(shorted & self.short_owed.any()):
            m.d.sync += self.short_owed.eq(self.short_owed - 1)

        self.frames_owed = Signal(self.chips.widths.period_bits)
        with m.If(self.frame_ends & self.frames_owed.any()):
            m.d.sync += self.frames_owed.eq(self.frames_owed - 1)
        for low_voltage, out in self.outputs.items():
            with m.If(out.starts):
                m.d.sync += self.frames_owed.eq(self.period(low_voltage) - RATE_SLACK_FRAMES)

    def period(self, low_voltage):
        ceiling, asked = self.chips.ceilings(low_voltage).period_frames, self.bounds.period_frames
        return Mux(asked > ceiling, asked, ceiling)

    def within(self, name, low_voltage, value):
        ceiling = getattr(self.chips.ceilings(low_voltage), name)
        return (value <= ceiling) & (value <= self.bounds[name])

    def properties(self):
        guard, chips = self.guard, self.chips

        def each(condition):
            return Cat(condition(*item) for item in self.outputs.items()).all()

        lately = ~self.allowed & (self.stopped_ticks < start_ticks(chips))
        at_rest = each(lambda _, out: out.level == 0) & (self.opcode == chips.opcodes.rest)
        return {
            "no current starts while disarmed": each(
                lambda lv, out: ~out.starts | self.allowed | (lately & lv)
            ),
            "no phase outlasts its limit": each(
                lambda lv, out: (out.level == 0) | self.within("phase_beats", lv, out.beats + 1)
            ),
            "net charge is zero at every return to rest": each(
                lambda lv, out: (
                    (out.charge == 0)
                    | (out.level != 0)
                    | (guard.busy & (out.beats < longest_gap_beats(chips, lv)))
                )
            ),
            "current and charge keep their limits": each(
                lambda lv, out: (
                    self.within("level", lv, out.level) & self.within("charge", lv, out.carried)
                )
            ),
            "pulses keep the rate limit": each(
                lambda _, out: ~out.starts | (self.frames_owed == 0)
            ),
            "shorting is finished": (self.short_owed == 0) | (~guard.i.ready & guard.enable),
            "a fault disarms, and stays until it is cleared": (self.last_fault == 0)
            | (~guard.armed & ((guard.fault == self.last_fault) | self.cleared)),
            "rest follows a stop": (self.stopped_ticks != rest_ticks(chips))
            | (at_rest & (self.boosters == 0) & (~guard.enable | self.allowed)),
            "enable is high from arming until the chips rest": Mux(
                guard.enable,
                self.allowed | self.ever_allowed,
                ~guard.armed & at_rest & each(lambda _, out: out.off_at_the_pins),
            ),
            "an idle guard has left no current on": guard.busy | (at_rest & (self.lv_code == 0)),
            "words leave time for each other": (
                (~guard.hv.valid | (self.quiet_ticks == chips.word_ticks - 1))
                & (~guard.lv.valid | self.frame_ends)
            ),
        }

    def covers(self):
        """For each property, what must come about for it to mean anything."""
        guard, stopped = self.guard, ~self.allowed & self.ever_allowed

        def each(condition):
            return [condition(*item) for item in self.outputs.items()]

        return {
            "no current starts while disarmed": each(lambda _, out: out.starts),
            "no phase outlasts its limit": each(
                lambda lv, out: out.level.any() & ~self.within("phase_beats", lv, out.beats + 2)
            ),
            "net charge is zero at every return to rest": each(
                lambda _, out: (out.level == 0) & (out.charge != 0) & stopped
            ),
            "current and charge keep their limits": each(
                lambda _, out: out.level.any() & (out.level == self.bounds.level)
            )
            + each(lambda _, out: out.carried.any() & (out.carried == self.bounds.charge)),
            "pulses keep the rate limit": [
                self.frames_owed == 1,
                *each(lambda _, out: out.starts & out.carried.any()),
            ],
            "shorting is finished": [(self.short_owed == 1) & stopped],
            "a fault disarms, and stays until it is cleared": [
                self.last_fault.any() & guard.arm,
                self.last_fault.any() & (guard.fault == 0),
            ],
            "rest follows a stop": [(self.stopped_ticks == rest_ticks(self.chips)) & stopped],
            "enable is high from arming until the chips rest": [
                *each(lambda _, out: out.level.any() & ~guard.armed),
                ~guard.enable & stopped,
            ],
            "an idle guard has left no current on": each(
                lambda _, out: ~guard.busy & out.carried.any()
            ),
            "words leave time for each other": [guard.hv.valid, guard.lv.valid],
        }

    def hints(self, m):
        """All that the induction is told of multiplication, whose circuits would take it hours:
        equal factors give equal products, and a product is zero just if a factor is."""
        pulse, e = self.guard.pulse, self.electrode
        phases = ((pulse.first[e], pulse.first_beats), (pulse.second[e], pulse.second_beats))
        for (level, beats), judged in zip(phases, self.guard.timer.judge.levels, strict=True):
            product = level * beats
            others = [[earlier(m, value) for value in (level, beats, product)]]
            others += [(judged, beats, judged * beats)]
            others += [(out.level, out.length, out.passed) for out in self.outputs.values()]
            yield (product == 0) == ((level == 0) | (beats == 0))
            for other_level, other_beats, other_product in others:
                yield (other_level != level) | (other_beats != beats) | (other_product == product)
        for out in self.outputs.values():
            yield (out.level != 0) | (out.passed == 0)


class Harness(wiring.Component):
    """A guard with all its inputs free, and a :class:`Watch`.

    ``check`` is called with the module and the harness, and adds what is to be checked.
    """

    def __init__(self, chips, electrode, check):
        self.guard, self._check = Guard(chips, answer_ticks=ANSWER_TICKS), check
        self.watch = Watch(self.guard, chips, electrode)
        members = self.guard.signature.members.items()
        inputs = {name: member for name, member in members if member.is_port and member.flow == In}
        offer = {"valid": In(1), "pulse": In(self.guard.i.payload.shape())}
        super().__init__({**inputs, **offer, "bounds": In(chips.widths.limits)})
        self._inputs = list(inputs)

    def elaborate(self, platform):
        m = Module()
        m.submodules.guard = guard = self.guard
        m.submodules.watch = watch = self.watch
        m.d.comb += [getattr(guard, name).eq(getattr(self, name)) for name in self._inputs]
        m.d.comb += [guard.i.valid.eq(self.valid), guard.i.payload.eq(self.pulse)]

        # The solver picks the bounds in the first tick.
        self.begun = Signal()
        m.d.sync += self.begun.eq(1)
        with m.If(~self.begun):
            m.d.sync += watch.bounds.eq(self.bounds)
        kept = [
            self.limits[name] <= watch.bounds[name] for name in ("level", "charge", "phase_beats")
        ]
        kept += [self.limits.period_frames >= watch.bounds.period_frames]
        self.assumptions = [~self.begun | Cat(kept).all(), *watch.hints(m)]
        self._check(m, self)
        return m
