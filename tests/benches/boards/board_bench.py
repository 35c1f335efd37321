"""A board's whole top, from its pins: what its owner would do after flashing it."""

import itertools
import json
import os
from dataclasses import asdict
from pathlib import Path

import cocotb
import numpy as np
from cocotb.simtime import get_sim_time
from cocotb.task import bridge, resume
from cocotb.triggers import FallingEdge, First, RisingEdge, Timer
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.l2 import ARP, Ether

import nervelink
from nervelink_firmware.protocol import PORT
from nervelink_firmware.stimulation import Limits
from tests.benches.ethernet import Link

HOST_MAC, HOST_IP, HOST_PORT = "02:00:00:00:00:99", "192.168.77.1", 40_000
WARMUP_FRAMES, SECONDS = 8000, 0.004
#: Enough for both runs; the second waits some 10 ms for the boosters.
PATIENCE_S = 0.03
PROTOCOL = nervelink.Protocol(
    stimulator="hv",
    trains=[
        nervelink.Train(
            electrodes=[0], amplitude_ua=50, phase_us=40, rate_hz=10, pulses=1, start_ms=0.3
        )
    ],
)


class Cable:
    """The client's link, from a thread of its own, through scapy and the PHY's pins."""

    name, runs_by_itself = "the bench", False

    def __init__(self, phy, mac, ip):
        self._phy, self._now_s = phy, 0.0
        self.headers = Ether(src=HOST_MAC, dst=mac) / IP(src=HOST_IP, dst=ip)

    def now_s(self):
        return self._now_s

    @resume
    async def send(self, datagram):
        self._phy.send(self.headers / UDP(sport=HOST_PORT, dport=PORT) / datagram)

    @resume
    async def receive(self, timeout_s):
        deadline_s = get_sim_time("sec") + min(timeout_s, 100e-6)
        while self._phy.sink.empty() and get_sim_time("sec") < deadline_s:
            await Timer(10, "us")
        self._now_s = get_sim_time("sec")
        assert self._now_s < PATIENCE_S, "the board has stopped answering"
        return [] if self._phy.sink.empty() else [bytes((await self._phy.receive())[UDP].payload)]

    def close(self):
        pass


def lit(dut, number):
    if hasattr(dut, "led_0"):
        return bool(getattr(dut, f"led_{number}").value)
    return not getattr(dut, f"rgb_led_{number}__g").value


@cocotb.test()
async def emulator_answers_ping_and_records_its_tones(dut):
    report = json.loads(Path(os.environ["REPORT"]).read_text())
    phy = Link(dut, os.environ["PHY"])
    await phy.start()
    spi_moved = cocotb.start_soon(_any_edge(dut.chip_sck, dut.stimulator_sck))

    question = ARP(hwsrc=HOST_MAC, psrc=HOST_IP, pdst=report["ip"])
    phy.send(Ether(src=HOST_MAC, dst="ff:ff:ff:ff:ff:ff") / question)
    mac = (await phy.receive())[ARP].hwsrc
    assert mac == report["mac"]
    cable = Cable(phy, mac, report["ip"])
    phy.send(cable.headers / ICMP(id=3, seq=4) / b"are you there?")
    echo = (await phy.receive())[ICMP]
    assert (echo.type, echo.id, echo.seq, bytes(echo.payload)) == (0, 3, 4, b"are you there?")

    streaming = []

    @resume
    async def look_at_the_lamp(block):
        streaming.append(lit(dut, 2))

    def record():
        with nervelink.Device(cable) as device:
            assert asdict(Limits.of(device.registers.known)) == report["ceilings"]
            device.configure(gain_db=52, electrodes=[0, 1, 2, 3, 4, 5, 6, 15])
            device.registers.write({"warmup_frames": WARMUP_FRAMES})
            tones = device.record("recording", SECONDS, on_block=look_at_the_lamp)
            return device.identity, tones, device.record("pulse", 0.0006, stim=PROTOCOL)

    dut.panel_arm_switch_0.value = 1
    marked = cocotb.start_soon(_any_edge(dut.panel_marker_0))
    identity, recording, stimulated = await bridge(record)()
    assert (identity.board, identity.build_id) == (report["board"], report["build_id"])
    assert identity.emulated and '"emulated": true' in Path("recording/recording.json").read_text()

    # 4 ms is a whole number of cycles of every tone, so each has a bin of its own.
    peaks_uv = abs(np.fft.rfft(recording.microvolts(), axis=0)) * 2 / len(recording.samples)
    tones_hz = [1500, 1750, 2000, 2250, 2500, 2750, 3000, 5250]
    expected_uv = 100.0 * (np.arange(len(peaks_uv))[:, None] / SECONDS == tones_hz)
    assert expected_uv.sum() == 800 and abs(peaks_uv - expected_uv).max() < 1
    assert not recording.flags.any()

    (pulse,) = (event for event in stimulated.events if event.kind == "pulse")
    assert pulse.time_us == 300 and pulse.voltage_ok and marked.done()

    assert lit(dut, 1) and streaming[0] and not lit(dut, 2)
    assert lit(dut, 0) == (os.environ["PHY"] == "rmii"), "no PHY here answers on MDIO"
    assert not spi_moved.done() and dut.chip_cs_n.value and dut.stimulator_cs_n.value


async def _any_edge(*signals):
    await First(*(signal.value_change for signal in signals))


@cocotb.test()
async def chip_on_the_spi_pins_is_found_once_the_clock_has_locked(dut):
    """The chip is at the end of a cable, and its MISO is valid for only 14 ns of each bit."""
    phy = Link(dut, "mii")
    await phy.start()
    dut.rst.value = 1
    await Timer(200, "ns")
    spi_moved = cocotb.start_soon(_any_edge(dut.chip_sck))
    await Timer(5, "us")
    assert dut.chip_cs_n.value and not spi_moved.done()

    chip = Chip(dut, "chip", 16, {7: itertools.cycle([0x55, 0xAA])})
    dut.rst.value = 0
    await Timer(150, "us")
    assert lit(dut, 1)
    assert (chip.registers[1], chip.registers[2]) == (0x3210, 0x7654)


@cocotb.test()
async def chip_on_the_spi_pins_gets_its_pulse_between_the_edges_of_enable(dut):
    """The words are written out here from the chips' register tables."""
    phy = Link(dut, "mii")
    await phy.start()
    recorder = Chip(dut, "chip", 16, {7: itertools.cycle([0x55, 0xAA])})
    charged = nervelink.load_chip().stimulator.charged_status
    stimulator = Chip(dut, "stimulator", 12, {0: itertools.repeat(charged)})
    enable, beats = _times_ns(dut.panel_stim_enable_0), _times_ns(dut.panel_heartbeat_0)
    dut.panel_arm_switch_0.value = 1
    cable = Cable(phy, os.environ["MAC"], os.environ["IP"])

    def one_pulse(name, number, **keys):
        train = nervelink.Train(electrodes=[number], amplitude_ua=110, phase_us=20, start_ms=0.02)
        return nervelink.Protocol(stimulator=name, trains=[train], **keys)

    def stimulate():
        device = nervelink.Device(cable)
        device.registers.write({"warmup_frames": 0, "stim_tap": 8})
        device.stimulate(one_pulse("hv", 0, booster_v=3), 0.0001)
        device.stimulate(one_pulse("lv", 1), 0.0001)
        device.registers["stim_arm"] = 1

    await bridge(stimulate)()
    pulses = [
        (stimulator.changes(2), [0x101, 0x201, 0], enable[:2]),
        (recorder.changes(3), [0x14 << 5, 0x04 << 5, 0], enable[2:4]),
    ]
    for changes, words, (rose_ns, fell_ns) in pulses:
        times_ns = [time_ns for time_ns, _ in changes]
        assert [word for _, word in changes] == words
        assert list(np.diff(times_ns)) == [20_000, 20_000]
        assert rose_ns < times_ns[0] and times_ns[-1] < fell_ns
    assert stimulator.changes(3)[0][1] == 11 << 5 and stimulator.registers[1] == 0
    assert set(np.diff(beats[1:])) == {4000}

    assert dut.panel_stim_enable_0.value
    await FallingEdge(dut.clk)
    dut.rst.value = 1  # the clock generator's model loses its lock at the next edge
    await FallingEdge(dut.clk)
    assert not dut.panel_stim_enable_0.value
    dut.rst.value = 0
    await Timer(20, "us")
    assert len(enable) == 6


def _now_ns():
    return int(get_sim_time("ps")) // 1000


def _times_ns(signal):
    """A list that grows with each change."""
    times_ns = []

    async def watch():
        while True:
            await signal.value_change
            times_ns.append(_now_ns())

    cocotb.start_soon(watch())
    return times_ns


class Chip:
    """Mode 0: a read bit, three of address, then data. A ``live`` register reads an iterator."""

    def __init__(self, dut, name, data_bits, live):
        self.registers, self._writes, self._live = {}, [], live
        pins = (getattr(dut, f"{name}_{pin}") for pin in ("cs_n", "sck", "mosi", "miso"))
        cocotb.start_soon(self._serve(data_bits, *pins))

    def changes(self, address):
        """When the register took each new value."""
        writes = [(0, 0), *((ns, word) for ns, to, word in self._writes if to == address)]
        return [now for before, now in itertools.pairwise(writes) if now[1] != before[1]]

    async def _serve(self, data_bits, cs_n, sck, mosi, miso):
        async def answer(bit):
            await Timer(14, "ns")
            miso.value = bit
            if data_bits == 16:
                await Timer(14, "ns")
                miso.value = 1 - bit

        if not cs_n.value:
            await RisingEdge(cs_n)
        while True:
            header = word = 0
            for _ in range(4):
                await RisingEdge(sck)
                header = header << 1 | int(mosi.value)
            address = header & 7
            held = (
                next(self._live[address])
                if address in self._live
                else self.registers.get(address, 0)
            )
            for bit in reversed(range(data_bits)):
                await FallingEdge(sck)
                cocotb.start_soon(answer(held >> bit & 1))
                await RisingEdge(sck)
                assert not cs_n.value
                word |= int(mosi.value) << bit
            if not header & 8:
                self.registers[address] = word
                self._writes.append((_now_ns(), address, word))
