"""The proofs of the guard's words, and their covers."""

import pytest
from amaranth import Cat, Signal
from amaranth.hdl import Assume

from nervelink_firmware.config import CoreConfig
from nervelink_firmware.stimulation import FRAME_TICKS, TICKS_PER_US
from nervelink_hdl.stim.pulse import ELECTRODES
from tests.proofs.invariants import Invariants
from tests.proofs.properties import RATE_SLACK_FRAMES, Harness, rest_ticks, start_ticks
from tests.proofs.sby import Witness, asserted, run_sby
from tests.support.simulator import simulate, until

CHIPS = CoreConfig().stimulators
#: The solver takes a second for a part of the facts, and minutes for all at once.
PARTS = 6


@pytest.mark.slow
@pytest.mark.parametrize("part", range(PARTS))
@pytest.mark.parametrize("electrode", range(ELECTRODES))
def test_the_properties_hold_by_induction(tmp_path, electrode, part):
    """Each part holds at reset, and in any tick after one in which all parts held."""

    def check(m, harness):
        facts = [*harness.watch.properties().values(), *Invariants(m, harness)]
        all_held = Signal(init=1)
        m.d.sync += all_held.eq(Cat(facts).all())
        m.d.comb += map(Assume, [all_held, *harness.assumptions])
        size = -(-len(facts) // PARTS)
        m.d.comb += map(asserted, facts[part * size : (part + 1) * size])

    verdict, log = run_sby(Harness(CHIPS, electrode, check), tmp_path, "prove", 1)
    assert verdict == "PASS", log


def test_the_proved_times_are_those_that_the_manual_states():
    assert rest_ticks(CHIPS) <= 3150 * TICKS_PER_US
    assert start_ticks(CHIPS) == 1.5 * TICKS_PER_US
    assert (RATE_SLACK_FRAMES + 1) * FRAME_TICKS == 4 * TICKS_PER_US


@pytest.mark.slow
def test_each_property_s_premise_comes_about_in_the_harness_that_was_proved():
    """The simulator stops if this breaks one of the proof's assumptions."""
    witness = Witness()

    def check(m, harness):
        witness.watch(m, harness.assumptions, harness.watch.properties(), harness.watch.covers())

    harness = Harness(CHIPS, 0, check)
    limits = {"level": 3, "charge": 60, "phase_beats": 20, "period_frames": 0}
    pulse = {"electrodes": 1, "first": [3], "second": [3], "first_beats": 20, "second_beats": 20}

    async def strobe(sim, *signals):
        for level in (1, 0):
            for signal in signals:
                sim.set(signal, level)
            await sim.tick()

    async def play(sim):
        for signal, value in ((harness.limits, limits), (harness.bounds, limits)):
            sim.set(signal, value)
        sim.set(harness.switch, 1)
        sim.set(harness.boost, 1)
        for low_voltage in (0, 0, 1, 1):
            await until(sim, (harness.guard.resting == 0) & ~harness.guard.enable, 70_000)
            await strobe(sim, harness.arm)
            shape = {"low_voltage": low_voltage, "gap_beats": 20, "short_beats": 30}
            sim.set(harness.pulse, pulse | shape)
            await until(sim, harness.guard.timer.spare, 100)
            await strobe(sim, harness.valid)
            await until(sim, harness.guard.flowing, 100)
            for signal in (harness.trip, harness.arm, harness.clear):
                await strobe(sim, signal)
        await sim.tick().repeat(rest_ticks(CHIPS) + 2)
        assert witness.missed(sim) == []

    simulate(harness, play)
