"""Each property can fail: a search from reset finds a run in which a broken guard breaks it."""

import dataclasses
import inspect

import pytest
from amaranth import Cat, Fragment
from amaranth.hdl import Assume

from nervelink_firmware.config import CoreConfig
from nervelink_hdl.stim.encoders import HighVoltageEncoder, LowVoltageEncoder
from nervelink_hdl.stim.guard import Guard
from nervelink_hdl.stim.interlock import Interlock
from nervelink_hdl.stim.judge import Judge
from nervelink_hdl.stim.pulse import WIDTHS, Limits
from nervelink_hdl.stim.timer import Timer
from tests.proofs.properties import Harness, rest_ticks
from tests.proofs.sby import asserted, run_sby

#: A search from reset can get through a whole pulse of these.
LOW = Limits(level=3, charge=9, phase_beats=4, period_frames=40)
SMALL = dataclasses.replace(
    CoreConfig().stimulators,
    word_ticks=2,
    frame_ticks=2,
    hv_ceilings=LOW,
    lv_ceilings=LOW,
    widths=dataclasses.replace(WIDTHS, short_bits=3),
)

BREAKAGES = {
    "no current starts while disarmed": (Timer, "armed & (objections == 0)", "objections == 0"),
    "no phase outlasts its limit": (Judge, 'over("phase_beats", length) | ', ""),
    "net charge is zero at every return to rest": (Judge, "!= second)", "> second)"),
    "current and charge keep their limits": (Judge, 'over("charge", second)', "second < 0"),
    "pulses keep the rate limit": (Timer, "judge.objections, self.too_soon", "judge.objections, 0"),
    "shorting is finished": (Timer, "SHORT), m.If(over & free)", "SHORT), m.If(free)"),
    "a fault disarms, and stays until it is cleared": (Interlock, "| port.clear", "| port.arm"),
    "rest follows a stop": (Guard, "self.boost & self.armed", "self.boost"),
    "enable is high from arming until the chips rest": (Interlock, "& ~self.at_rest", "& 0"),
    "an idle guard has left no current on": (LowVoltageEncoder, "Mux(driven,", "Mux(1,"),
    "words leave time for each other": (HighVoltageEncoder, "Elif(wire_free & ~", "Elif(~"),
}


def test_no_property_is_left_out():
    Fragment.get(harness := Harness(SMALL, 0, lambda m, harness: None), None)
    assert BREAKAGES.keys() == harness.watch.properties().keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", BREAKAGES)
def test_a_broken_guard_fails_its_property(tmp_path, monkeypatch, name):
    part, right, wrong = BREAKAGES[name]
    source, names = inspect.getsource(part), dict(vars(inspect.getmodule(part)))
    assert source.count(right) == 1, "the guard has changed; break it another way"
    exec(source.replace(right, wrong), names)
    monkeypatch.setattr(part, "elaborate", names[part.__name__].elaborate)

    def check(m, harness):
        """This narrows the search. What it finds is still a real run."""
        pulse = harness.pulse
        lengths = (pulse.first_beats, pulse.second_beats, pulse.gap_beats)
        narrow = [pulse.electrodes == 1, *(length < 8 for length in lengths)]
        narrow += [harness.limits == harness.limits.shape().const(LOW._asdict())]
        narrow += [Cat(harness.trip, harness.poll, harness.clear, ~harness.switch) == 0]
        if name == "rest follows a stop":
            narrow += [Cat(harness.valid, harness.arm, ~harness.boost) == 0]
        if name in ("pulses keep the rate limit", "shorting is finished"):
            easy = {"electrodes": 1, "first": [1], "second": [1], "low_voltage": "rate" in name}
            easy |= {"first_beats": 4, "second_beats": 4, "short_beats": 7}
            narrow += [pulse == pulse.shape().const(easy)]
            narrow += [harness.valid & harness.arm & ~harness.stop & ~harness.boost]
        m.d.comb += map(Assume, [*narrow, harness.assumptions[0]])
        m.d.comb += asserted(harness.watch.properties()[name])

    verdict, log = run_sby(Harness(SMALL, 0, check), tmp_path, "bmc", rest_ticks(SMALL) + 5)
    assert verdict == "FAIL", log
