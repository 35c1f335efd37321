"""The RHD2000 driver, seen from chips at the ends of their cables."""

import os
from functools import partial

import cocotb
import numpy as np
from cocotb.triggers import FallingEdge, RisingEdge, Timer

from nervelink_firmware.frontends.rhd.description import PARTS, Headstages, Settings
from nervelink_firmware.frontends.rhd.driver import UNPLUGGED
from nervelink_hdl.dsp.sample import Flag
from tests.benches.rhd.chip import KINDS, LEAST_NS, Bus, Chip
from tests.benches.spi.wire import reset

bench = cocotb.test(timeout_time=30, timeout_unit="ms")
KIND, CHIPS = os.environ["KIND"], int(os.environ["CHIPS"])
HEADSTAGES, AMPLIFIERS = Headstages(PARTS[KIND], CHIPS), KINDS[KIND][1]


def code(chip, channel, count):
    return (chip * 7919 + channel * 1237 + count * 40_503) % 2**16


class Rig:
    @classmethod
    async def boot(cls, dut, cables_m, kinds=(KIND,) * CHIPS):
        self = cls()
        dut.start.value = dut.stop.value = dut.changed.value = 0
        await reset(dut)
        self.dut, self.bus, self.frames, self.sensors = dut, Bus(dut), [], []
        self.chips = [
            Chip(self.bus, getattr(dut, f"miso{n}"), kind, partial(code, n), cable_m)
            for n, (kind, cable_m) in enumerate(zip(kinds, cables_m, strict=False))
        ]
        cocotb.start_soon(self._collect("samples", self._take_sample))
        cocotb.start_soon(self._collect("sensors", self._take_sensor))
        self._frame = {}
        return self

    async def strobe(self, signal, value=1):
        for level in (value, 0):
            await FallingEdge(self.dut.clk)
            signal.value = level

    async def start(self, settings):
        self.dut.registers.value = int.from_bytes(bytes(HEADSTAGES.registers(settings)), "little")
        self.dut.rate_hz.value = settings.rate_hz
        await self.strobe(self.dut.start)

    async def wait(self, frames):
        until = len(self.frames) + frames
        while len(self.frames) < until:
            assert self.dut.busy.value, "the run has ended, or never began"
            await Timer(5, "us")

    async def stop(self):
        await self.strobe(self.dut.stop)
        await FallingEdge(self.dut.busy)
        assert not self._frame, "the last frame was cut short"

    def ids(self):
        return list(int(self.dut.chip_ids.value).to_bytes(CHIPS, "little"))

    def assert_every_sample_is_right(self):
        for count, frame in enumerate(self.frames):
            for channel, (value, flags) in frame.items():
                chip, amplifier = divmod(channel, AMPLIFIERS)
                assert value == code(chip, amplifier + 68 * (amplifier >= 32), count) - 32_768
                assert flags == Flag.OVERLOAD * (abs(value) * 0.195 > 5000)

    async def _collect(self, name, take):
        valid = getattr(self.dut, f"{name}_valid")
        while True:
            await RisingEdge(valid)
            await FallingEdge(self.dut.clk)
            while valid.value:
                take(lambda field: getattr(self.dut, f"{name}_{field}").value)
                await FallingEdge(self.dut.clk)

    def _take_sample(self, field):
        assert int(field("channel")) not in self._frame
        self._frame[int(field("channel"))] = field("value").to_signed(), int(field("flags"))
        if field("last"):
            assert sorted(self._frame) == list(range(CHIPS * AMPLIFIERS))
            self.frames.append(self._frame)
            self._frame = {}

    def _take_sensor(self, field):
        self.sensors.append([int(field(name)) for name in ("chip", "sensor", "value")])


@bench
async def every_sample_and_sensor_arrives_and_every_least_time_is_kept(dut):
    rig = await Rig.boot(dut, [5, 0, 1.3, 2.9])
    await rig.start(Settings(rate_hz=30_000))
    await rig.wait(9)
    await rig.stop()
    rig.assert_every_sample_is_right()
    assert rig.bus.least_ns.keys() == LEAST_NS.keys()
    assert [command for _, command in rig.bus.words[:2]] == [0xFF00] * 2
    if KIND != "rhd2216":  # with half the words a frame, its converter takes other biases
        known = bytes.fromhex("DE 42 04 02 9C 40 80 00 16 80 17 80 2C 86")
        assert all(bytes(chip.registers).rstrip(b"\xff") == known for chip in rig.chips)
    for chip in range(CHIPS):
        for sensor, channel in enumerate((32, 33, 34, 48)):
            values = [value for *which, value in rig.sensors if which == [chip, sensor]]
            assert values and values == [code(chip, channel, n) for n in range(len(values))]


@bench
@cocotb.parametrize(rate_hz=[1000, 20_000, 25_000, 29_999, 30_000])
async def pace_is_exact_to_a_clock(dut, rate_hz):
    rig = await Rig.boot(dut, [0] * CHIPS)
    rig.bus.chips.clear()  # the probe's words keep the pace too
    await rig.start(Settings(rate_hz=rate_hz))
    while len(rig.bus.words) < (40 if rate_hz == 1000 else 280):
        await Timer(20, "us")
    starts_ns = np.array([start_ns for start_ns, _ in rig.bus.words])
    word_ns = 1e9 / rate_hz / (min(AMPLIFIERS, 32) + 1)
    assert np.ptp(starts_ns - word_ns * np.arange(len(starts_ns))) < 12.5


@bench
@cocotb.parametrize((("extra_m", "valid_ns"), [(0.13, 12), (0.26, 1), (0.39, 12)]))
async def any_cable_works_with_a_slow_chip_or_a_fast_one(dut, extra_m, valid_ns):
    rig = await Rig.boot(dut, [4.6 + extra_m, 2 + extra_m, extra_m, 3 + extra_m])
    for chip in rig.chips:
        chip.valid_ns = valid_ns
    await rig.start(Settings(rate_hz=30_000))
    await rig.wait(1)
    rig.assert_every_sample_is_right()


@bench
async def wrong_or_missing_chip_is_found_and_gets_no_write(dut):
    other = "rhd2132" if KIND == "rhd2164" else "rhd2164"
    rig = await Rig.boot(dut, [1] * CHIPS, [other, *[KIND] * (CHIPS - 1)])
    for stuck, found in ((None, KINDS[other][0]), (1, 0)):
        rig.chips[0].stuck = stuck
        await rig.start(Settings(rate_hz=30_000))
        await FallingEdge(dut.busy)
        assert rig.ids() == [found, *[KINDS[KIND][0]] * (CHIPS - 1)]
    assert {command >> 14 for _, command in rig.bus.words} == {3} and not rig.frames


@bench
@cocotb.parametrize(mishap=["unplugged", "brown_out"])
async def chip_that_fails_in_mid_run_is_flagged_until_the_next_start(dut, mishap):
    rig = await Rig.boot(dut, [1] * CHIPS)
    await rig.start(Settings(rate_hz=30_000))
    await rig.wait(4)
    if mishap == "unplugged":
        rig.chips[-1].stuck = 0
    else:
        rig.chips[-1].power_up()
    await rig.wait(9 if mishap == "unplugged" else 17)
    rig.chips[-1].stuck = None
    await rig.wait(2)
    assert int(dut.unplugged.value) == 1 << CHIPS - 1
    flagged = [channel for channel, (_, flags) in rig.frames[-1].items() if flags & UNPLUGGED]
    assert sorted(flagged) == list(range((CHIPS - 1) * AMPLIFIERS, CHIPS * AMPLIFIERS))
    if mishap == "unplugged":
        assert all(frame[CHIPS * AMPLIFIERS - 1][1] for frame in rig.frames[5:-2])
        await rig.stop()
        await rig.start(Settings(rate_hz=30_000))
        await rig.wait(1)
        assert not any(flags & UNPLUGGED for _, flags in rig.frames[-1].values())


@bench
async def register_that_changes_in_any_clock_reaches_the_chips_and_costs_no_sample(dut):
    rig = await Rig.boot(dut, [1] * CHIPS)
    await rig.start(Settings(rate_hz=30_000))
    await rig.wait(1)

    async def change(address, value):
        await FallingEdge(dut.clk)
        others = int(dut.registers.value) & ~(0xFF << 8 * address)
        dut.registers.value, dut.changed.value = others | value << 8 * address, 1 << address
        await FallingEdge(dut.clk)
        dut.changed.value = 0

    for clocks in range(70, 82):
        await change(6, 0)
        while rig.bus.words[-1][1] != min(AMPLIFIERS, 32) - 2 << 8:
            await RisingEdge(dut.ncs)
            await Timer(1, "ps")
        await FallingEdge(dut.ncs)
        await Timer(clocks * 12_500, "ps")
        await change(6, clocks)
        await rig.wait(3)
        assert [chip.registers[6] for chip in rig.chips] == [clocks] * CHIPS
    rig.assert_every_sample_is_right()
