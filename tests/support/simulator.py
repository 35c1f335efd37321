"""Amaranth's own simulator, for short tests."""

from amaranth.sim import Simulator


def simulate(design, bench, *background, clock_hz=1e6):
    """Clocks the design until ``bench`` returns."""
    simulator = Simulator(design)
    simulator.add_clock(1 / clock_hz)
    for each in background:
        simulator.add_testbench(each, background=True)
    simulator.add_testbench(bench)
    simulator.run()


async def until(sim, condition, clocks):
    for _ in range(clocks):
        if sim.get(condition):
            return
        await sim.tick()
    raise AssertionError(f"{condition!r} did not come about in {clocks} clocks")
