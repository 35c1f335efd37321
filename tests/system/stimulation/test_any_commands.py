"""Any sequence of commands does the same to both engines, and nothing unsafe to the gateware.

The gateware goes first. The twin's commands take no time, so it gets each as much later as that
kind of command takes the gateware.
"""

from collections import Counter
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from nervelink_firmware.events import EventKind
from nervelink_firmware.protocol import RUN, Command, Stream
from nervelink_hdl.stim.train import Source
from nervelink_sim.scene import InputEdge
from tests.support.raw_host import Capture, connect, pairs, span_of
from tests.system.stimulation.rig import Outcome, raw_train

COMPARED = (EventKind.PULSE, EventKind.DROPPED, EventKind.GUARD, EventKind.STOPPED)
ORDERS = ("stim_arm", "stim_clear", "stim_command")
EDGES = [InputEdge(0.0003 * n, 0, n % 2) for n in range(1, 30)]
WARMUP_FRAMES = 300
#: More than a command takes to arrive, or a run to start.
MARGIN_FRAMES = 40


def kind_of(name):
    return "order" if name in ORDERS else name if name.isupper() else "setting"


class Bench:
    def __init__(self, engine):
        self.host = host = connect(engine, inputs=EDGES)
        self.engine, self.stranger = host.engine, host.stranger()
        host.claim()
        host.write(warmup_frames=WARMUP_FRAMES, stim_boosters=0x300)
        self.runs = 0

    def prepare(self, name, value):
        if name == "START":
            self.host.write(**span_of(value))
        elif name == "train_store":
            self.host.write(**raw_train(**value[1]))

    def do(self, name, value):
        if name == "SWITCH":
            self.engine.scene.arm_switch = value
        elif name == "HALT":
            (self.stranger if value else self.host).ask(Command.HALT)
        elif name == "START":
            self.runs += 1
            self.host.ask(Command.START, RUN.encode(streams=0, run=self.runs))
        elif name == "STOP":
            # Behind this it arrives in mid-frame, clear of the clock at which runs give notice.
            self.host.send(b"")
            self.host.ask(Command.STOP)
        else:
            value = value[0] if name == "train_store" else value
            self.host.ask(Command.WRITE, body=pairs(**{name: value}))

    def results(self):
        self.host.wait(1000)
        packets = [packet for packet in self.host.packets if packet.stream == Stream.EVENTS]
        runs = [Capture([p for p in packets if p.run == n + 1]) for n in range(self.runs)]
        return SimpleNamespace(
            events=[{kind: run.events(kind) for kind in COMPARED} for run in runs],
            currents=self.engine.take_currents(),
            status=[self.host.read(f"stim_{name}") for name in ("armed", "fault", "cause")],
        )


def on_the_gateware(script):
    """Its results, and when each step was sent. None is while a run closes, or starts another."""
    bench, sent, end = Bench("rtl"), [], None
    host, engine = bench.host, bench.engine
    with engine:
        for wait_frames, name, value in [*script, (8000, "STOP", 0)]:
            host.wait(wait_frames)
            if end and (name == "START" or engine.frames > end - 4 * MARGIN_FRAMES):
                host.wait_for(lambda: not host.read("run_state"), 40_000, step=200)
                end = None
            bench.prepare(name, value)
            # The PHY's clock and the frames line up in every other frame.
            host.wait(MARGIN_FRAMES + engine.frames % 2)
            sent.append((engine.frames, name, value))
            bench.do(name, value)
            if name in ("START", "STOP"):
                end = engine.frames + WARMUP_FRAMES + value - MARGIN_FRAMES if value else None
        return bench.results(), sent


def on_the_twin(sent, late_frames):
    bench = Bench("model")
    for frame, name, value in sent:
        bench.host.wait(frame + late_frames[kind_of(name)] - bench.engine.frames)
        bench.prepare(name, value)
        bench.do(name, value)
    return bench.results()


@cache
def lateness():
    """Measured by the times of one run's events. The switch is seen at once."""
    steps = [("SWITCH", False), ("HALT", False), ("stim_tap", 10)]
    script = [(0, "START", 10**6), (1000, "stim_low_voltage", 1)]
    for step in steps:
        script += [(100, "stim_arm", 1), (100, *step), (100, "SWITCH", True)]
    gateware, sent = on_the_gateware(script)
    (real,), (twin,) = gateware.events, on_the_twin(sent, Counter()).events
    events = zip(
        *(run[EventKind.GUARD] + run[EventKind.STOPPED] for run in (real, twin)), strict=True
    )
    order, switch, _, halt, _, setting, stop = (a.time - b.time for a, b in events)
    late = {"order": order, "SWITCH": switch, "HALT": halt, "setting": setting, "STOP": stop}
    return {kind: frames - switch for kind, frames in {**late, "START": 0}.items()}


@st.composite
def trains(draw):
    level, beats = draw(st.integers(1, 15)), draw(st.sampled_from([16, 40, 200]))
    levels = level * 0x0842108421
    return {
        "source": draw(st.sampled_from([Source.ARMING, Source.COMMAND, Source.RISING])),
        "electrodes": draw(st.sampled_from([0x01, 0x02, 0x30, 0x81, 0xFF])),
        "first": levels,
        "second": levels,
        "first_beats": beats,
        "second_beats": beats + draw(st.sampled_from([0] * 9 + [1])),
        "gap_beats": draw(st.sampled_from([0, 30])),
        "short_beats": draw(st.sampled_from([0, 0, 3000])),
        "pulses": draw(st.integers(0, 3)),
        "start_ticks": 10 * draw(st.integers(40, 400)),
        "period_ticks": draw(st.sampled_from([30_000, 70_000])),
    }


def steps(*choices):
    wait_frames = st.one_of(st.integers(0, 60), st.integers(0, 3000))
    return st.one_of(st.tuples(wait_frames, st.just(name), values) for name, values in choices)


ARM, START = ("stim_arm", st.just(1)), ("START", st.sampled_from([500, 3000, 9000, 16_000]))
STORE = ("train_store", st.tuples(st.integers(0, 3), trains()))
CHOOSE = ("stim_low_voltage", st.integers(0, 1))
FIRE = ("stim_command", st.integers(1, 15))
UPSETS = steps(
    *(STORE, CHOOSE, START, FIRE, ARM),
    ("HALT", st.booleans()),
    ("SWITCH", st.booleans()),
    ("STOP", st.just(0)),
    ("limit_level", st.sampled_from([7, 31])),
    ("limit_period_frames", st.sampled_from([0, 9000, 20_000])),
)
MENDS = [(0, "SWITCH", True), (0, "stim_clear", 1), (0, "stim_arm", 1)]


@st.composite
def scripts(draw):
    """Mostly armed and running, or there would be little to compare."""
    script = [draw(steps(CHOOSE)), *draw(st.lists(steps(STORE), min_size=1, max_size=3))]
    script += draw(st.permutations([draw(steps(ARM)), (0, "START", 20_000)]))
    for _ in range(draw(st.integers(1, 4))):
        script += [draw(steps(FIRE)), *draw(st.lists(UPSETS, min_size=1, max_size=3)), *MENDS]
        script += [(2500, "stim_command", 15), *draw(st.lists(steps(START), max_size=1))]
    return script


def compare(script):
    gateware, sent = on_the_gateware(script)
    outcome = Outcome(None, None, None, [], gateware.currents)
    pulses = [pulse for run in gateware.events for pulse in run[EventKind.PULSE]]
    for electrode in range(8):
        phases = outcome.phases(electrode)
        assert len(phases) == 2 * sum(pulse.levels >> 5 * electrode & 31 > 0 for pulse in pulses)
        charges = np.reshape([us * ua for _, us, ua in phases], (-1, 2))
        assert not charges.sum(axis=1).round(6).any() and (abs(charges) <= 45_000).all()
    assert on_the_twin(sent, lateness()) == gateware
    return len(pulses)


ONE = {"source": Source.ARMING, "electrodes": 1, "first": 3, "second": 3, "start_ticks": 400}
ONE |= {"first_beats": 40, "second_beats": 40}
TWO_RUNS = [(0, "stim_low_voltage", 1), (0, "train_store", (0, ONE))]
TWO_RUNS += [(0, "stim_arm", 1), (0, "START", 500), (2000, "stim_arm", 1), (0, "START", 7000)]


def test_both_engines_remember_the_rate_limit_between_runs():
    assert compare(TWO_RUNS) == 2


@given(scripts())
@settings(max_examples=12, phases=[Phase.generate])
def test_random_commands_give_the_same_currents_and_events(script):
    compare(script)


@pytest.mark.slow
@given(scripts())
@settings(max_examples=80, phases=[Phase.generate])
def test_so_do_many_more(script):
    compare(script)
