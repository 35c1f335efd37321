"""SPI by the book, sharing no code with the gateware."""

import math

import cocotb
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import FallingEdge, RisingEdge, Timer

from tests.benches.spi.design import FRAMINGS, STATUS

CLOCK_PS = 12_500


class Ports:
    """The ports whose names begin with ``prefix``."""

    def __init__(self, dut, prefix):
        self._dut, self._prefix = dut, prefix

    def __getattr__(self, name):
        return getattr(self._dut, f"{self._prefix}__{name}")


async def reset(dut):
    dut.rst.value = 1
    Clock(dut.clk, CLOCK_PS, "ps", impl="gpi").start()
    await Timer(100, "ns")
    await FallingEdge(dut.clk)
    dut.rst.value = 0


class Dialect:
    """One mode's frames, as strings of bits in the order of the wire."""

    def __init__(self, mode):
        self.polarity, self.phase = divmod(mode, 2)
        self._read = str(FRAMINGS[mode].read_level)
        self._order = 1 if FRAMINGS[mode].msb_first else -1

    def bits(self, value, width):
        return f"{value:0{width}b}"[:: self._order]

    def number(self, bits):
        return int(bits[:: self._order], 2)

    def frame(self, address, value=None):
        """A write, or without a value a read."""
        direction = self._read if value is None else "10"[int(self._read)]
        return direction + self.bits(address, 3) + self.bits(value or 0, 16)

    def parse(self, bits):
        """The address, and the value if it is a write."""
        return self.number(bits[1:4]), None if bits[0] == self._read else self.number(bits[4:])


class Chip:
    """Eight registers at the end of a cable. The last counts frames, so a lost one shows.

    MISO is noise for ``unsettled_ns`` after it should have changed. With ``stuck`` it is that.

    Attributes
    ----------
    accesses : the address of each frame, and the value if it was a write.
    edges_ps : the times of the sampling edges.
    """

    def __init__(self, pins, mode, *, cable_ns=1, unsettled_ns=0, stuck=None):
        self.cable_ns, self.unsettled_ns, self.stuck = cable_ns, unsettled_ns, stuck
        self.registers, self.accesses, self.edges_ps = [0] * 8, [], []
        self._pins, self._dialect, self._received = pins, Dialect(mode), ""
        self._selected_ps = math.inf
        pins.miso.value = stuck or 0
        cocotb.start_soon(self._shift())
        cocotb.start_soon(self._watch_select())

    @staticmethod
    def status(frame):
        return (frame * 0x9E37 + 1) % 2**16

    async def _shift(self):
        pins, dialect, answer = self._pins, self._dialect, ""
        while True:
            await pins.sck.value_change
            assert not pins.ncs.value, "a clock without a select"
            assert get_sim_time("ps") - self._selected_ps >= CLOCK_PS, "no set-up time"
            leading = int(pins.sck.value) != dialect.polarity
            if leading == bool(dialect.phase):
                cocotb.start_soon(self._drive(int(answer[:1] or 0)))
                answer = answer[1:]
                continue
            self.edges_ps.append(get_sim_time("ps"))
            self._received += str(pins.mosi.value)
            if len(self._received) == 4:
                self.registers[STATUS] = self.status(len(self.accesses))
                address, value = dialect.parse(self._received + "0")
                answer = dialect.bits(self.registers[address], 16) if value is None else ""
            elif len(self._received) == 20:
                address, value = dialect.parse(self._received)
                self.accesses.append((address, value))
                self._received = ""
                if value is not None:
                    self.registers[address] = value

    async def _drive(self, bit):
        await Timer(round(self.cable_ns * 1000), "ps")
        if self.unsettled_ns:
            self._pins.miso.value = 1 - bit
            await Timer(round(self.unsettled_ns * 1000), "ps")
        self._pins.miso.value = bit if self.stuck is None else self.stuck

    async def _watch_select(self):
        while True:
            await FallingEdge(self._pins.ncs)
            self._selected_ps = get_sim_time("ps")
            await RisingEdge(self._pins.ncs)
            self._selected_ps = math.inf
            assert not self._received, "a frame was cut short"
            assert int(self._pins.sck.value) == self._dialect.polarity
            assert get_sim_time("ps") - self.edges_ps[-1] >= CLOCK_PS, "no hold time"
