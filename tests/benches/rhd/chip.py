"""An RHD2000 chip at its pins, from the data sheets' facts. It shares no code with the driver."""

import math
import random

import cocotb
from cocotb.simtime import get_sim_time
from cocotb.triggers import Timer

#: Each kind's ID, amplifiers and last register.
KINDS = {"rhd2132": (1, 32, 17), "rhd2216": (2, 16, 17), "rhd2164": (4, 64, 21)}
LEAST_NS = {
    "SCLK period": 41.6,
    "SCLK high": 20.8,
    "SCLK low": 20.8,
    "CS low to SCLK": 20.8,
    "SCLK to CS high": 20.8,
    "CS high": 154,
    "MOSI setup": 10.4,
    "word": 950,
}
MISO_VALID_NS, CABLE_NS_PER_M = 12, 12


class Bus:
    """The wires that the chips share. It checks every least time, and hands the chips each edge.

    Attributes
    ----------
    words : when each began, in ns, and its command.
    least_ns : the shortest of each time that it has seen.
    """

    def __init__(self, dut):
        self._dut, self.chips, self.words, self.least_ns = dut, [], [], {}
        self._last_ns, self._bits = {}, []
        for watch in (self._select, self._clock, self._data):
            cocotb.start_soon(watch())

    def _edge(self, edge, **checks):
        now_ns = get_sim_time("ps") / 1000
        for earlier, name in checks.items():
            took_ns = now_ns - self._last_ns.get(earlier, -math.inf)
            assert took_ns >= LEAST_NS[name], f"{name} was only {took_ns} ns"
            self.least_ns[name] = min(took_ns, self.least_ns.get(name, math.inf))
        self._last_ns[edge] = now_ns

    async def _select(self):
        while True:
            await self._dut.ncs.value_change
            assert not self._dut.sclk.value
            if not self._dut.ncs.value:
                self._edge("selected", released="CS high", selected="word")
                self._bits.clear()
                for chip in self.chips:
                    chip.select()
                continue
            self._edge("released", fell="SCLK to CS high")
            assert len(self._bits) == 16
            command = int("".join(self._bits), 2)
            self.words.append((self._last_ns["selected"], command))
            for chip in self.chips:
                chip.take(command, self._last_ns["selected"])

    async def _clock(self):
        while True:
            await self._dut.sclk.value_change
            assert not self._dut.ncs.value
            if rising := bool(self._dut.sclk.value):
                checks = {"rose": "SCLK period", "fell": "SCLK low", "selected": "CS low to SCLK"}
                self._edge("rose", **checks, data="MOSI setup")
                self._bits.append(str(self._dut.mosi.value))
            else:
                self._edge("fell", rose="SCLK high")
            for chip in self.chips:
                chip.clock(rising, 16 - len(self._bits))

    async def _data(self):
        while True:
            await self._dut.mosi.value_change
            self._edge("data")


class Chip:
    """``convert(channel, how many times before)`` gives a code. MISO is wrong until it is valid.

    Attributes
    ----------
    valid_ns : how long that takes; the data sheet gives only the most.
    stuck : if it is not None, the level of an unplugged MISO.
    """

    def __init__(self, bus, miso, kind, convert, cable_m=0.0):
        self._miso, self._convert, self._cable_ns = miso, convert, cable_m * CABLE_NS_PER_M
        self._id, self._amplifiers, self._last_register = KINDS[kind]
        self.stuck, self.valid_ns, self._conversions = None, MISO_VALID_NS, {}
        self.power_up()
        bus.chips.append(self)

    def power_up(self):
        self.registers = [random.randrange(222) for _ in range(self._last_register + 1)]
        self._replies, self._written = [(0, 0)] * 2, {}
        self._deaf_words, self.calibrated = 0, False

    def select(self):
        if self._amplifiers != 64:
            self._send(self._replies[0][0] >> 15)

    def clock(self, rising, bit):
        first, second = self._replies[0]
        if self._amplifiers == 64:
            self._send((first if rising else second) >> bit & 1)
        elif not rising and bit:
            self._send(first >> bit - 1 & 1)

    def take(self, command, now_ns):
        self._replies = [self._replies[1], self._reply(command, now_ns)]

    def _reply(self, command, now_ns):
        kind, address, value = command >> 14, command >> 8 & 63, command & 255
        if self._deaf_words:
            self._deaf_words -= 1
            assert kind == 3, "a command that matters came during calibration"
            return 0x8000, 0x8000
        if command == 0x5500:
            assert len(self._written) > self._last_register, "a register was never written"
            assert now_ns - max(self._written.values()) >= 100_000, "calibrated too soon"
            self._deaf_words, self.calibrated = 9, True
        if kind == 0:
            assert address < min(self._amplifiers, 32) or address in (32, 33, 34, 48, 49)
            return self._sample(address), self._sample(address + 100) if address < 32 else 0
        if kind == 2:
            if address <= self._last_register:
                self.registers[address], self._written[address] = value, now_ns
            return (0xFF00 | value,) * 2
        if kind == 3:
            rom = dict(enumerate(b"INTAN", 40)) | {62: self._amplifiers, 63: self._id}
            if address == 59 and self._amplifiers == 64:
                return 0x35, 0x3A
            return ((dict(enumerate(self.registers)) | rom).get(address, 0),) * 2
        return 0x8000, 0x8000

    def _sample(self, channel):
        """The second stream's amplifiers count from 100 here, to keep clear of the sensors."""
        self._conversions[channel] = count = self._conversions.get(channel, -1) + 1
        return self._convert(channel, count) if self.calibrated else 0x1234

    def _send(self, bit):
        async def drive():
            await Timer(round(self._cable_ns * 1000) + 1, "ps")
            self._miso.value = 1 - bit if self.stuck is None else self.stuck
            await Timer(self.valid_ns, "ns")
            self._miso.value = bit if self.stuck is None else self.stuck

        cocotb.start_soon(drive())
