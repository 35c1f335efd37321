"""The proofs from the board's inputs to the chips' pins, and their covers."""

import pytest
from amaranth.hdl import Assume

from nervelink_firmware.clocks import CLOCKS_PER_FRAME, SYSTEM_HZ
from nervelink_firmware.config import CoreConfig
from nervelink_firmware.stimulation import WATCHDOG_MS
from tests.proofs.pins import PinHarness
from tests.proofs.sby import Witness, asserted, run_sby
from tests.support.simulator import simulate, until

pytestmark = pytest.mark.slow

#: A simulation gets through the short count. The induction does not mind which it has.
WATCHDOGS = {
    "short": {"ms_clocks": 16, "watchdog_ms": 3},
    "real": {"ms_clocks": SYSTEM_HZ // 1000, "watchdog_ms": WATCHDOG_MS},
}
#: The registers that the invariants do not name forget their past within so many clocks.
DEPTH = 8


@pytest.mark.parametrize("watchdog", WATCHDOGS)
def test_the_properties_hold_by_induction(tmp_path, watchdog):
    def check(m, harness):
        m.d.comb += map(Assume, harness.assumptions)
        m.d.comb += map(asserted, [*harness.properties.values(), *harness.invariants])

    harness = PinHarness(CoreConfig(), check, **WATCHDOGS[watchdog])
    verdict, log = run_sby(harness, tmp_path, "prove", DEPTH)
    assert verdict == "PASS", log


def test_each_property_s_premise_comes_about_in_the_harness_that_was_proved():
    """The simulator stops if this breaks one of the proof's assumptions."""
    witness = Witness()

    def check(m, harness):
        witness.watch(m, harness.assumptions, harness.properties, harness.covers)

    harness = PinHarness(CoreConfig(), check, **WATCHDOGS["short"])
    pulse = {"electrodes": 1, "first": [3], "second": [3], "first_beats": 20, "second_beats": 20}

    async def hold(sim, frames, **inputs):
        """Changes these inputs for a time."""
        before = {name: sim.get(getattr(harness, name)) for name in inputs}
        for values, clocks in ((inputs, max(round(frames * CLOCKS_PER_FRAME), 1)), (before, 1)):
            for name, value in values.items():
                sim.set(getattr(harness, name), value)
            await sim.tick().repeat(clocks)

    async def order(sim, *names):
        for name in names:
            await hold(sim, 0, arming_orders={name: 1})
            await hold(sim, 2)

    async def play(sim):
        for name in ("lease_port_renew", "arming_arm_switch", "guard_boost"):
            sim.set(getattr(harness, name), 1)
        sim.set(harness.arming_watchdog_ms, WATCHDOGS["short"]["watchdog_ms"])
        sim.set(harness.lease_lease_ms, 1000)
        sim.set(harness.guard_limits, {"level": 3, "charge": 60, "phase_beats": 20})
        await hold(sim, 0, lease_port_grant=1)
        for low_voltage in (0, 1):
            await order(sim, "clear", "arm")
            await until(sim, harness.guard.timer.spare, 400)
            shape = {"low_voltage": low_voltage, "electrodes": 1 << low_voltage}
            offer = pulse | shape | {"first": [3, 3], "second": [3, 3]}
            await hold(sim, 0.2, guard_i_valid=1, guard_i_payload=offer)
            await until(sim, harness.guard.flowing, 400)
            await hold(sim, 0, arming_orders={"arm": 1})
            await order(sim, "halt")
            await hold(sim, 50, reader_changed=0xFF, reader_probe=1)

        await order(sim, "hold", "arm", "clear")
        for inputs in ({"arming_arm_switch": 0}, {"lease_port_renew": 0}, {"safeguard_trip": 1}):
            await order(sim, "arm")
            await hold(sim, 2, **inputs)
            await hold(sim, 3, arming_orders={"arm": 1}, **inputs)
        assert witness.missed(sim) == []

    simulate(harness, play)
