"""The guard's proofs, their covers, and guards that are broken on purpose."""

import dataclasses
import inspect
import types

import pytest
from amaranth import Cat, Signal
from amaranth.hdl import Assert, Assume, Cover

from nervelink_firmware.config import CoreConfig
from nervelink_firmware.stimulation import TICKS_PER_US
from nervelink_hdl.stim import guard, inspector
from nervelink_hdl.stim.pulse import ELECTRODES, Limits
from tests.proofs.invariants import invariants
from tests.proofs.properties import Harness, rest_ticks, start_ticks
from tests.proofs.sby import run_sby

REAL = CoreConfig().stimulators
#: A search from reset can get through a whole pulse of these.
SMALL = dataclasses.replace(
    REAL,
    word_ticks=2,
    frame_ticks=2,
    hv_ceilings=Limits(level=3, charge=9, phase_beats=4, period_frames=8),
    lv_ceilings=Limits(level=3, charge=9, phase_beats=4, period_frames=8),
)

#: The solver takes a second for a part of the facts, and minutes for all at once.
PARTS = 6


def asserted(fact):
    statement = Assert(fact)
    statement.src_loc = fact.src_loc
    return statement


@pytest.mark.slow
@pytest.mark.parametrize("part", range(PARTS))
@pytest.mark.parametrize("electrode", range(ELECTRODES))
def test_the_properties_hold_by_induction(tmp_path, electrode, part):
    """Each part holds at reset, and in any tick after one in which all parts held."""

    def check(m, harness):
        facts = [*harness.properties().values(), *invariants(m, harness)]
        all_held = Signal(init=1)
        m.d.sync += all_held.eq(Cat(facts).all())
        m.d.comb += [Assume(all_held), *map(Assume, harness.hints(m))]
        size = -(-len(facts) // PARTS)
        m.d.comb += map(asserted, facts[part * size : (part + 1) * size])

    verdict, log = run_sby(Harness(guard.Guard(REAL), REAL, electrode, check), tmp_path, "prove", 1)
    assert verdict == "PASS", log


def test_the_proved_times_are_those_that_the_manual_states():
    assert rest_ticks(REAL) <= 1510 * TICKS_PER_US
    assert start_ticks(REAL) == 1.5 * TICKS_PER_US


def one_easy_pulse(m, harness):
    """Narrows a search to the watched electrode. What it finds is still a real run."""
    pulse = harness.pulse
    m.d.comb += Assume(pulse.electrodes == 1 << harness.electrode)
    lengths = (pulse.first_beats, pulse.second_beats, pulse.gap_beats, pulse.short_beats)
    m.d.comb += [Assume(length < 8) for length in lengths]
    m.d.comb += Assume(harness.limits == harness.limits.shape().from_bits(2**57 - 1))
    m.d.comb += Assume(Cat(harness.trip, harness.poll, harness.clear, ~harness.switch) == 0)


@pytest.mark.slow
def test_each_property_s_premise_can_be_reached(tmp_path):
    def check(m, harness):
        one_easy_pulse(m, harness)
        m.d.comb += map(Cover, harness.covers())

    harness = Harness(guard.Guard(SMALL), SMALL, 0, check)
    verdict, log = run_sby(harness, tmp_path, "cover", rest_ticks(SMALL) + 15)
    assert verdict == "PASS", log


def broken(module, right, wrong):
    """The guard, with a piece of one of its two modules replaced."""
    copies = {}
    for each in (inspector, guard):
        source = inspect.getsource(each)
        if each is module:
            assert source.count(right) == 1, "the guard has changed; break it another way"
            source = source.replace(right, wrong)
        copies[each] = copy = types.ModuleType(each.__name__)
        copy.__package__ = each.__package__
        exec(source, vars(copy))
    copies[guard].Inspector = copies[inspector].Inspector
    return copies[guard].Guard(SMALL)


BREAKAGES = {
    "no current starts while disarmed": (
        guard,
        "self.armed & (objections == 0)",
        "objections == 0",
    ),
    "no phase outlasts its limit": (inspector, 'over("phase_beats", length) | ', ""),
    "net charge is zero at every return to rest": (inspector, "!= second)", "> second)"),
    "rest follows a stop": (guard, "boost = self.armed & self.boost", "boost = self.boost"),
    "current and charge keep their limits": (inspector, 'over("charge", second)', "second < 0"),
    "words leave time for each other": (
        guard,
        "(over | ~self.armed) & written",
        "over | ~self.armed",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BREAKAGES)
def test_a_broken_guard_fails_its_property(tmp_path, name):
    def check(m, harness):
        one_easy_pulse(m, harness)
        if name == "rest follows a stop":
            m.d.comb += Assume(~harness.valid)
        m.d.comb += asserted(harness.properties()[name])

    harness = Harness(broken(*BREAKAGES[name]), SMALL, 0, check)
    verdict, log = run_sby(harness, tmp_path, "bmc", rest_ticks(SMALL) + 5)
    assert verdict == "FAIL", log
