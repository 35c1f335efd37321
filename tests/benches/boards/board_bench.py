"""A board's whole top, from its pins: what its owner would do after flashing it."""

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

    registers = {}
    cocotb.start_soon(_chip(dut, registers))
    dut.rst.value = 0
    await Timer(120, "us")
    assert lit(dut, 1)
    assert (registers[1], registers[2]) == (0x3210, 0x7654)


async def _chip(dut, registers):
    """Mode 0: a read bit, three of address, sixteen of data."""

    async def answer(bit):
        await Timer(14, "ns")
        dut.chip_miso.value = bit
        await Timer(14, "ns")
        dut.chip_miso.value = 1 - bit

    while True:
        header = word = 0
        for _ in range(4):
            await RisingEdge(dut.chip_sck)
            header = header << 1 | int(dut.chip_mosi.value)
        for bit in reversed(range(16)):
            await FallingEdge(dut.chip_sck)
            cocotb.start_soon(answer(registers.get(header & 7, 0) >> bit & 1))
            await RisingEdge(dut.chip_sck)
            assert not dut.chip_cs_n.value
            word |= int(dut.chip_mosi.value) << bit
        if not header & 8:
            registers[header] = word
