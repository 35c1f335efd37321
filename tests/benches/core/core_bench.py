"""A run of the whole core, seen from MII pins whose clocks are 100 ppm off."""

import os
from pathlib import Path

import cocotb
import numpy as np
from cocotbext.eth import GmiiFrame
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from nervelink_firmware.events import StopReason
from nervelink_firmware.protocol import PORT, RUN, SPAN, Command, Status, Stream
from nervelink_firmware.registers import NET_COUNTERS, REGISTERS
from nervelink_sim.models.decimator import DecimatorModel
from nervelink_sim.models.modulators import ModulatorsModel
from tests.benches.core.design import CONFIG, sawtooth
from tests.benches.ethernet import Link, lan_frames
from tests.benches.net.board import (
    BOARD_IP,
    HOST_IP,
    HOST_MAC,
    HOST_PORT,
    arp_reply,
    arp_request,
    datagram,
    noise,
    ping,
    ping_reply,
)
from tests.support.raw_host import Capture, command, pairs, parse

bench = cocotb.test(timeout_time=100, timeout_unit="ms")
TOKEN, DECIMATION = 0x5EED, 25


class Session(Link):
    """Sorts what the board sends into replies, data packets and other frames."""

    def __init__(self, dut):
        super().__init__(dut)
        self.sequence, self.packets, self.others = 0, [], []

    async def take(self):
        """The next frame's message, if it is a reply."""
        frame = await self.receive(timeout_us=20_000)
        if UDP not in frame:
            self.others.append(bytes(frame))
            return None
        assert (frame[Ether].dst, frame[IP].dst, frame[UDP].dport) == (HOST_MAC, HOST_IP, HOST_PORT)
        assert (frame[IP].src, frame[UDP].sport) == (BOARD_IP, PORT)
        message = parse(bytes(frame[UDP].payload))
        if message.stream is None:
            return message
        self.packets.append(message)
        return None

    async def ask(self, kind, **fields):
        self.sequence += 1
        self.send(
            datagram(command(kind, lease=TOKEN, sequence=self.sequence, **fields), dport=PORT)
        )
        while not (reply := await self.take()):
            pass
        assert (reply.sequence, reply.status) == (self.sequence, Status.OK)
        return reply.values


async def record_through(dut, frames):
    """Sends ``frames`` back to back in mid-run, checks every sample, and returns the counters."""
    session = Session(dut)
    await session.start()
    span = SPAN.encode(address=REGISTERS["claims"].address, count=1)
    (claims,) = await session.ask(Command.READ, argument=span)
    await session.ask(Command.CLAIM, argument=claims)
    await session.ask(Command.WRITE, body=pairs(warmup_frames=0, decimation=DECIMATION))
    await session.ask(Command.START, argument=RUN.encode(streams=1 << Stream.SAMPLES))
    await session.take()
    session.send(*frames)
    await session.ask(Command.STOP)
    span = SPAN.encode(address=REGISTERS["frames_accepted"].address, count=len(NET_COUNTERS))
    # By the second reply the run's last rows have had their turn.
    await session.ask(Command.RENEW)
    await session.ask(Command.RENEW)
    counts = dict(zip(NET_COUNTERS, await session.ask(Command.READ, argument=span), strict=True))
    await session.expect_silence()

    capture = Capture(session.packets)
    times = np.arange(capture.stopped.time)
    inputs = sawtooth(times[:, None], np.arange(8)).astype(np.int32)
    bits = ModulatorsModel(CONFIG.chip.recording.modulator.loop).run(inputs)
    expected = DecimatorModel(CONFIG.words, CONFIG.coefficients, DECIMATION).run(bits)
    assert capture.stopped.reason == StopReason.COMMANDED
    assert capture.times == times[::DECIMATION].tolist()
    np.testing.assert_array_equal(capture.samples, expected)
    assert not capture.flags.any()

    assert counts.pop("accepted") == session.sequence
    assert counts.pop("sent") == session.sequence - 1 + len(session.packets) + len(session.others)
    return {name: count for name, count in counts.items() if count}, session.others


def harmful_frames():
    """Damaged copies of a command that would end the run, by the counter that each goes to."""
    stop = command(Command.STOP, lease=TOKEN, sequence=1000)
    whole = bytes(datagram(stop, dport=PORT))
    wrong_fcs, phy_error = GmiiFrame.from_payload(whole), GmiiFrame.from_payload(whole)
    wrong_fcs.data[-1] ^= 1
    phy_error.error = [place == 40 for place in range(len(phy_error.data))]
    runts = [GmiiFrame.from_payload(whole[:size], min_len=0) for size in (1, 14, 42, len(whole))]
    return {
        "bad_frame": [wrong_fcs, phy_error, *runts, whole.ljust(1515), whole.ljust(2200)],
        "bad_checksum": [
            datagram(stop, dport=PORT, chksum=1),
            datagram(stop, dport=PORT, ip={"chksum": 1}),
            datagram(stop, dport=PORT, len=100),
            datagram(stop, dport=PORT, ip={"len": 1000}),
        ],
        "ignored": [datagram(stop, dport=PORT + 1), datagram(stop, dport=PORT, ip={"flags": "MF"})],
    }


@bench
async def no_sample_is_lost_to_damaged_frames_while_arp_and_ping_are_answered(dut):
    harmful = harmful_frames()
    frames = [frame for kind in harmful.values() for frame in kind]
    counts, answers = await record_through(dut, [arp_request(), *frames, ping(noise(1472))])
    assert counts == {"answered": 2, **{name: len(kind) for name, kind in harmful.items()}}
    assert answers == [bytes(arp_reply()), bytes(ping_reply(noise(1472)))]


@bench
async def no_sample_is_lost_to_a_real_lan_mixed_with_damaged_frames(dut):
    frames, expected = lan_frames(Path(os.environ["LAN"])), {"ignored": 625}
    assert len(frames) == 625
    for place in (600, 300, 10):
        for name, kind in harmful_frames().items():
            frames[place:place] = kind
            expected[name] = expected.get(name, 0) + len(kind)
    assert await record_through(dut, frames) == (expected, [])
