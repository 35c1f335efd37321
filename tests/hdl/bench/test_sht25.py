# amaranth: UnusedElaboratable=no

import pytest

from nervelink_hdl.bench import sht25
from nervelink_hdl.bench.sht25 import SensorState, Sht25
from tests.support.simulator import simulate

QUARTER_CLOCKS = 4
MILLISECOND_CLOCKS = 8

#: The data sheet's two examples of a word and its CRC.
REPLIES = {0xF3: [0x68, 0x3A, 0x7C], 0xF5: [0x4E, 0x85, 0x6B]}


class Sensor:
    """An SHT25 at its pins. `log` has S and P for start and stop, and each byte with + or -."""

    def __init__(self, polls=1):
        self.polls, self.replies, self.plugged, self.shorted = polls, dict(REPLIES), True, False
        self.log, self.bits, self.driving = [], [], []
        self.command, self.busy, self.low = None, 0, False

    def step(self, scl, sda, scl_before, sda_before):
        if scl and scl_before and sda != sda_before:
            self.log.append("P" if sda else "S")
            self.bits, self.driving = [], []
        elif scl and not scl_before:
            self.bits.append(sda)
        elif scl_before and not scl:
            byte = int("0" + "".join(map(str, self.bits[-9:][:8])), 2)
            if len(self.bits) == 8 and self.plugged:
                self._addressed(byte)
            elif len(self.bits) == 17 and self.log[-1] == "80+":
                self.command = int("".join(map(str, self.bits[9:])), 2)
                self.busy, self.driving = self.polls, [0]
            elif self.bits and len(self.bits) % 9 == 0:
                self.log.append(f"{byte:02X}{'+-'[self.bits[-1]]}")
            self.low = bool(self.driving) and not self.driving.pop(0)

    def _addressed(self, byte):
        if byte == 0x80:
            self.driving = [0]
        elif byte == 0x81 and self.busy:
            self.busy -= 1
        elif byte == 0x81:
            levels = "0" + "".join(f"{each:08b}1" for each in self.replies[self.command])
            self.driving = list(map(int, levels))


def run(sensor, scenario):
    core, failures = Sht25(), []

    async def wires(ctx):
        before, clock = (1, 1), 0
        watched = core.pins.scl_low, core.pins.sda_low, core.failed
        async for _, _, scl_low, sda_low, failed in ctx.tick().sample(*watched):
            clock += 1
            ctx.set(core.quarter, clock % QUARTER_CLOCKS == 0)
            ctx.set(core.millisecond, clock % MILLISECOND_CLOCKS == 0)
            now = int(not scl_low), int(not (sda_low or sensor.low or sensor.shorted))
            sensor.step(*now, *before)
            ctx.set(core.pins.sda, now[1])
            before = now
            failures.extend([clock] * failed)

    async def bench(ctx):
        async def reach(state):
            for _ in range(400):
                await ctx.tick().repeat(50)
                if ctx.get(core.state) == state:
                    return ctx.get(core.temperature) << 2, ctx.get(core.humidity) << 2
            pytest.fail(f"never {state.name}")

        await scenario(reach)

    simulate(core, bench, wires)
    return failures


def test_both_quantities_are_polled_for_and_read_without_their_status_bits():
    sensor = Sensor()

    async def scenario(reach):
        assert await reach(SensorState.PRESENT) == (0x6838, 0x4E84)

    assert run(sensor, scenario) == []
    assert " ".join(sensor.log) == (
        "S 80+ F3+ P S 81- P S 81+ 68+ 3A+ 7C- P S 80+ F5+ P S 81- P S 81+ 4E+ 85+ 6B- P"
    )


@pytest.mark.parametrize("fault", ["unplugged", "shorted", "wrong CRC", "never ready"])
def test_faulty_sensor_is_lost_keeps_its_last_reading_and_can_come_back(fault, monkeypatch):
    monkeypatch.setattr(sht25, "PATIENCE_MS", 4)
    sensor = Sensor(polls=0)

    async def scenario(reach):
        good = await reach(SensorState.PRESENT)
        sensor.plugged, sensor.shorted = fault != "unplugged", fault == "shorted"
        sensor.replies[0xF3] = [0x78, 0x3A, 0x7C]
        sensor.polls = 100 * (fault == "never ready")
        assert await reach(SensorState.LOST) == good
        sensor.plugged, sensor.shorted, sensor.polls = True, False, 0
        sensor.replies = {0xF3: REPLIES[0xF5], 0xF5: REPLIES[0xF3]}
        assert await reach(SensorState.PRESENT) == good[::-1]

    assert len(run(sensor, scenario)) in (3, 4)


def test_sensor_that_never_answered_is_missing_and_not_lost():
    sensor = Sensor()
    sensor.plugged = False

    async def scenario(reach):
        await reach(SensorState.MISSING)

    assert len(run(sensor, scenario)) == 3
    assert " ".join(sensor.log) == "S 80- P S 80- P S 80- P"
