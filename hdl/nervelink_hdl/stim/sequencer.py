"""Decides when each train's pulses are due, and which goes first."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..dsp.decimator import CHANNELS
from ..dsp.sample import sample_layout
from ..util import delayed, noted
from .pulse import ELECTRODES, LEVEL_BITS, Pulse
from .train import HIGH_BITS, INPUTS, TRAINS, Source, Train

#: A longer wait is told as all ones.
WAIT_BITS = 25

#: A train that will be due within this many ticks keeps polls off the wire.
NEAR_TICKS = 32

#: Where a train has got to. ``ticks`` counts from its trigger, and then from its last due pulse.
#: ``early``: that pulse fell due before the stimulator was ready. ``inside``: the last sample was
#: not beyond the threshold.
Progress = data.StructLayout(
    {
        "running": 1,
        "begun": 1,
        "pausing": 1,
        "waiting": 1,
        "early": 1,
        "inside": 1,
        "ticks": 32 + HIGH_BITS,
        "refractory_left": 32 + HIGH_BITS,
        "pulse": 24,
        "burst": 16,
        "ramp": 16,
        "first_added": LEVEL_BITS,
        "second_added": LEVEL_BITS,
    }
)


class Sequencer(wiring.Component):
    """Runs four trains, one in each clock of a tick, through one four-stage ring of logic.

    A trigger in one tick makes the first pulse due ``start_ticks + 1`` later, and it is offered
    in the tick after that if nothing is in its way. Of the trains that wait, the lowest goes
    first. A pulse that still waits when its train's next is due is dropped. Later pulses keep
    their times either way.

    No pulse is lost to a stimulator that is not ready yet: whose boosters have not risen, or whose
    electrodes still rest from an earlier arming. The trains that start on arming stand still
    together, just short of the first pulse. Any other counts on from when its first pulse goes.

    Members
    -------
    turn : counts the clocks of a tick: the train that is in the last stage.
    live : armed, and in a run. All progress is forgotten while it is low.
    store, train, forget : a strobe for each train, to take ``train``, which must hold for a tick;
        a strobe to remove them all.
    command, rising, falling : strobes.
    samples, listening : samples, five clocks apart or more; whether they may trigger.
    resting, ready : from the guard, whose tick ends with turn 0.
    charged, warm, patience_ticks : the voltage is there; it has been; how long a pulse waits for
        it then.
    want_poll, poll : a poll is wanted in this tick; it is granted.
    o, number, waited_ticks : the pulse, its train and its delay.
    detected, dropped : a strobe for each train. ``channel`` comes with ``detected``.
    active, recovering : for each train: it has pulses to come; it is in its refractory time.
    watching : a stored train has a threshold.
    """

    turn: In(range(TRAINS))
    live: In(1)
    store: In(TRAINS)
    train: In(Train)
    forget: In(1)
    low_voltage: In(1)
    command: In(TRAINS)
    rising: In(INPUTS)
    falling: In(INPUTS)
    samples: In(stream.Signature(sample_layout(CHANNELS), always_ready=True))
    listening: In(1)
    resting: In(ELECTRODES)
    ready: In(1)
    charged: In(1)
    warm: In(1)
    patience_ticks: In(WAIT_BITS)
    want_poll: In(1)
    poll: Out(1)
    o: Out(stream.Signature(Pulse))
    number: Out(range(TRAINS))
    waited_ticks: Out(WAIT_BITS)
    detected: Out(TRAINS)
    channel: Out(range(CHANNELS))
    dropped: Out(TRAINS)
    active: Out(TRAINS)
    recovering: Out(TRAINS)
    watching: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        last_turn = self.turn == TRAINS - 1

        def for_a_tick(strobes: Value) -> Value:
            """Every train meets each strobe once."""
            once = [strobes, *(delayed(m, strobes, clocks) for clocks in range(1, TRAINS))]
            return delayed(m, once[0] | once[1] | once[2] | once[3])

        # A number after a name is the stage in which it is valid.
        def number(stage: int) -> Value:
            return (self.turn + 3 - stage)[:2]

        m.submodules.table = table = Memory(shape=Train, depth=TRAINS, init=[])
        write, read = table.write_port(), table.read_port(domain="comb")
        address = noted(m, "address", number(-1))
        storing, stored = for_a_tick(self.store), Signal(TRAINS)
        m.d.sync += stored.eq(Mux(self.forget, 0, stored | storing))
        m.d.comb += [write.addr.eq(address), read.addr.eq(address), write.data.eq(self.train)]
        m.d.comb += write.en.eq(storing.bit_select(address, 1))
        thresholds = Signal(TRAINS)
        with m.If(write.en):
            on_samples = self.train.source.matches(Source.BELOW, Source.ABOVE)
            m.d.sync += thresholds.bit_select(address, 1).eq(on_samples)
        m.d.sync += self.watching.eq((thresholds & stored).any())
        train1 = delayed(m, read.data)
        train2 = delayed(m, train1)
        train3 = delayed(m, train2)
        at0, at1, at2, at3 = (Signal(Progress, name=f"at{stage}") for stage in range(4))
        m.d.sync += [at1.eq(at0), at2.eq(at1), at3.eq(at2)]

        # Stage 1: comparisons.
        sample = Signal.like(self.samples.payload)
        with m.If(self.samples.valid):
            m.d.sync += sample.eq(self.samples.payload)
        sampled2 = noted(
            m, "sampled2", for_a_tick(self.samples.valid) & (sample.channel == train1.channel)
        )
        clean2 = noted(m, "clean2", (sample.flags == 0) & self.listening)
        below2 = noted(m, "below2", sample.value < train1.threshold)
        equal2 = noted(m, "equal2", sample.value == train1.threshold)
        rose2, fell2 = (
            noted(m, name, for_a_tick(edges).bit_select(train1.channel[:2], 1))
            for name, edges in (("rose2", self.rising), ("fell2", self.falling))
        )
        told2 = noted(m, "told2", for_a_tick(self.command).bit_select(number(1), 1))
        recovered2 = noted(m, "recovered2", at1.refractory_left[1:] == 0)
        interval = Mux(at1.pausing, _long(train1, "pause"), train1.period_ticks)
        target2 = noted(m, "target2", Mux(at1.begun, interval, _long(train1, "start")))
        patient2 = noted(m, "patient2", at1.ticks < self.patience_ticks)

        # Stage 2: does the train start, and how far off is its next pulse?
        live, fresh = Signal(), Signal()
        with m.If(number(2) == TRAINS - 1):
            m.d.sync += [live.eq(self.live), fresh.eq(self.live & ~live)]
        source = train2.source
        beyond = Mux(source == Source.BELOW, below2, ~below2 & ~equal2)
        crossed = sampled2 & clean2 & beyond & at2.inside
        crossed &= source.matches(Source.BELOW, Source.ABOVE)
        cued = (
            crossed
            | (source == Source.ARMING) & fresh
            | (source == Source.COMMAND) & told2
            | (source == Source.RISING) & rose2
            | (source == Source.FALLING) & fell2
        )
        live3 = noted(m, "live3", live & stored.bit_select(number(2), 1))
        starts3 = noted(m, "starts3", cued & recovered2 & ~at2.running & ~at2.waiting)
        crossed3, recovered3 = noted(m, "crossed3", crossed), noted(m, "recovered3", recovered2)
        with m.If(sampled2):
            m.d.sync += at3.inside.eq(~beyond)
        counting3 = noted(m, "counting3", at2.running & ~at2.early)
        due3 = noted(m, "due3", at2.ticks == target2)
        distance3 = noted(m, "distance3", (target2 - at2.ticks)[: len(target2)])
        timed2 = (source == Source.ARMING) & ~at2.early
        timed3, held_ticks = noted(m, "timed3", timed2), Signal(WAIT_BITS)
        waited3 = noted(m, "waited3", at2.ticks[:WAIT_BITS] + Mux(timed2, held_ticks, 0))
        overdue3 = noted(m, "overdue3", at2.ticks[WAIT_BITS:].any())
        burst_ends3 = noted(m, "burst_ends3", at2.pulse == train2.pulses)
        last_burst3 = noted(m, "last_burst3", at2.burst == train2.bursts)
        steps3 = noted(m, "steps3", at2.ramp == train2.ramp_pulses)

        # What the trains compete on changes between ticks alone, so that the lowest always wins.
        resting, charged, warm = Signal(ELECTRODES), Signal(), Signal()
        inherited = Signal(ELECTRODES)
        with m.If(number(2) == TRAINS - 1):
            m.d.sync += [resting.eq(self.resting), charged.eq(self.charged), warm.eq(self.warm)]
            m.d.sync += inherited.eq(self.resting & Mux(live, inherited, -1))
        tired2 = stored.bit_select(number(2), 1) & (source != Source.NONE)
        tired2 &= (train2.electrodes & inherited).any()
        unready3 = noted(m, "unready3", ~live | ~(self.low_voltage | warm) | tired2)
        was_live = delayed(m, live)
        powered = self.low_voltage | charged | ~patient2
        eligible3 = noted(
            m, "eligible3", at2.waiting & powered & ~(train2.electrodes & resting).any()
        )

        # Stage 3: move on.
        def in_this_tick(name: str, value: Value) -> Value:
            """At the last turn: ``value`` held for any train."""
            earlier = Signal(name=name)
            m.d.sync += earlier.eq((earlier | value) & ~last_turn)
            return earlier | value

        busy, primed, stalled = Signal(), Signal(), Signal()
        counts = counting3 & ~(stalled & timed3)
        near = counts & (distance3 < NEAR_TICKS)
        hushed, unready = in_this_tick("hushed", near), in_this_tick("unready", unready3)
        stalls = in_this_tick("stalls", near & timed3)
        with m.If(last_turn):
            m.d.sync += [primed.eq(~unready), stalled.eq((stalled | stalls) & ~primed)]
            m.d.sync += held_ticks.eq(held_ticks + stalled)
        offers = eligible3 & live3 & primed & ~busy
        with m.If(offers & timed3):
            m.d.sync += held_ticks.eq(0)
        with m.If(last_turn & ~was_live):
            m.d.sync += [stalled.eq(0), held_ticks.eq(0)]

        mine = 1 << self.turn
        m.d.sync += [at0.eq(at3), self.detected.eq(0), self.dropped.eq(0)]
        m.d.sync += at0.ticks.eq(at3.ticks + ~(stalled & timed3))
        m.d.sync += at0.refractory_left.eq(at3.refractory_left - ~recovered3)
        with m.If(offers):
            m.d.sync += [at0.waiting.eq(0), at0.early.eq(0)]
            with m.If(at3.early):
                m.d.sync += at0.ticks.eq(1)
        with m.If(~live3):
            m.d.sync += at0.eq(0)
        with m.Elif(starts3):
            m.d.sync += [at0.eq(0), at0.running.eq(1), at0.inside.eq(at3.inside)]
            m.d.sync += at0.refractory_left.eq(_long(train3, "refractory"))
            m.d.sync += [self.detected.eq(Mux(crossed3, mine, 0)), self.channel.eq(train3.channel)]
        with m.Elif(due3 & counts):
            m.d.sync += [at0.ticks.eq(0), at0.begun.eq(1), at0.waiting.eq(1), at0.early.eq(~primed)]
            m.d.sync += self.dropped.eq(Mux(at3.waiting & ~offers, mine, 0))
            m.d.sync += [at0.pausing.eq(burst_ends3), at0.pulse.eq(at3.pulse + 1)]
            with m.If(burst_ends3):
                m.d.sync += [at0.pulse.eq(0), at0.burst.eq(at3.burst + 1)]
                m.d.sync += at0.running.eq(~last_burst3)
            with m.If(at3.begun & steps3):
                m.d.sync += [
                    at0.ramp.eq(0),
                    at0.first_added.eq(at3.first_added + train3.first_step),
                ]
                m.d.sync += at0.second_added.eq(at3.second_added + train3.second_step)
            with m.Elif(at3.begun):
                m.d.sync += at0.ramp.eq(at3.ramp + 1)
        m.d.sync += self.active.bit_select(self.turn, 1).eq(at3.running | at3.waiting)
        m.d.sync += self.recovering.bit_select(self.turn, 1).eq(~recovered3)

        with m.If(self.turn == 0):
            m.d.sync += self.poll.eq(0)
            with m.If(self.o.ready):
                m.d.sync += self.o.valid.eq(0)
        with m.If(offers):
            m.d.sync += [busy.eq(1), self.o.valid.eq(1)]
        with m.Elif(last_turn & ~busy & self.want_poll & ~hushed):
            m.d.sync += [busy.eq(1), self.poll.eq(1)]
        with m.Elif(last_turn & self.ready & ~self.o.valid):
            m.d.sync += busy.eq(0)

        # Until an offer is made, the pulse follows whichever train is passing.
        with m.If(~busy):
            pulse = self.o.payload
            m.d.sync += self.number.eq(self.turn)
            m.d.sync += self.waited_ticks.eq(Mux(overdue3 | waited3[-1], -1, waited3))
            m.d.sync += pulse.low_voltage.eq(self.low_voltage)
            for name in sorted(Pulse.members.keys() & Train.members.keys() - {"first", "second"}):
                m.d.sync += pulse[name].eq(train3[name])
            for name, added in (("first", at3.first_added), ("second", at3.second_added)):
                levels = (train3[name].word_select(n, LEVEL_BITS) for n in range(ELECTRODES))
                m.d.sync += pulse[name].eq(Cat((level + added)[:LEVEL_BITS] for level in levels))
        return m


def _long(train: data.View, name: str) -> Value:
    return Cat(train[f"{name}_ticks"], train[f"{name}_high"])
