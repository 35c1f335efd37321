"""What lies below UDP, which only the gateware has. Scapy judges every frame that it sends."""

from ipaddress import IPv4Address

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.l2 import ARP, Ether

from nervelink_firmware.events import StopReason
from nervelink_firmware.protocol import PORT, REQUEST, Command, Status, Stream
from nervelink_sim.engine import HOST, Peer
from nervelink_sim.rtl.ethernet import HOST_MAC
from tests.benches.ethernet import judge
from tests.support.raw_host import Capture, command, config_of, connect, on_the_twin

BOARD_IP, BOARD_MAC = str(config_of("rtl").ip), config_of("rtl").mac.to_bytes(6).hex(":")
LINK = Ether(src=HOST_MAC.hex(":"), dst=BOARD_MAC)
TO_BOARD = LINK / IP(src=HOST.ip, dst=BOARD_IP)
PING = bytes(TO_BOARD / ICMP(id=1, seq=2) / b"are you there")
HEAVY = {"streams": (Stream.SAMPLES, Stream.BITS), "decimation": 25}

#: The longest frame's time on the line.
FULL_PACKET_FRAMES = 246


def who_has(ip):
    return bytes(LINK / ARP(hwsrc=LINK.src, psrc=HOST.ip, pdst=ip))


def tapped_owner():
    """An owner whose ``frames`` are all that the board has sent."""
    host = connect("rtl")
    host.frames, advance = [], host.engine.advance_ethernet

    def tap(frames):
        host.frames += (sent := advance(frames))
        return sent

    host.engine.advance_ethernet = tap
    assert host.claim() == Status.OK
    return host


@pytest.fixture
def owner():
    host = tapped_owner()
    with host.engine:
        yield host


def answers(host, layer):
    return [packet[layer] for packet in map(judge, host.frames) if layer in packet]


def test_port_unreachable_in_mid_stream_locks_nothing(owner):
    owner.start(**HEAVY)
    owner.wait(1500)
    for frame in owner.frames[-2:] * 5:
        complaint = ICMP(type="dest-unreach", code="port-unreachable") / frame[14:562]
        owner.engine.send_ethernet(bytes(TO_BOARD / complaint))
    owner.engine.send_ethernet(PING)
    owner.wait(2000)
    assert owner.ask(Command.STOP).status == Status.OK
    capture = owner.finish()
    assert capture.times == list(range(0, capture.stopped.time, 25))
    assert [icmp.type for icmp in answers(owner, ICMP)] == [0]
    assert owner.read("frames_ignored") == 10


def test_stop_arp_and_ping_get_through_a_saturated_line(owner):
    owner.start(decimation=25)
    owner.wait(1000)
    requests, request = 20, REQUEST.encode(stream=Stream.SAMPLES, rows=35)
    owner.send(*[command(Command.RESEND, lease=owner.token, argument=request)] * requests)
    owner.send(owner.next_command(Command.STOP))
    owner.wait(500)
    before = len(owner.frames)
    owner.engine.send_ethernet(who_has(BOARD_IP))
    owner.engine.send_ethernet(PING)
    owner.wait(6 * FULL_PACKET_FRAMES)
    assert sum(map(len, owner.frames[before:])) > 5 * 1400, "the line was not full"
    assert (len(answers(owner, ARP)), len(answers(owner, ICMP))) == (1, 1)

    # Commands keep their order, and the run's own packets take turns with those asked for.
    owner.wait_for(lambda: owner.replies, requests * FULL_PACKET_FRAMES * 3 // 2)
    assert owner.replies.pop().status == Status.OK
    owner.wait(2000)
    capture = Capture([packet for packet in owner.packets if packet.rows != 35])
    assert capture.stopped.reason == StopReason.COMMANDED
    assert capture.times == list(range(0, capture.stopped.time, 25))


def test_arp_is_answered_at_once_under_the_heaviest_streams(owner):
    options = {**HEAVY, "packet_samples": 2}
    assert owner.start(8000, **options) == Status.OK
    for count in range(1, 11):
        owner.engine.send_ethernet(who_has(BOARD_IP))
        owner.wait(3 * FULL_PACKET_FRAMES)
        assert sum(frame[12:14] == b"\x08\x06" for frame in owner.frames) == count
    owner.finish().assert_same(on_the_twin(8000, **options))
    assert {(arp.op, arp.hwsrc, arp.psrc) for arp in answers(owner, ARP)} == {
        (2, BOARD_MAC, BOARD_IP)
    }


def test_a_flood_of_pings_at_line_rate_costs_no_sample(owner):
    owner.start(8000, **HEAVY)
    for _ in range(30):
        owner.engine.send_ethernet(bytes(TO_BOARD / ICMP() / bytes(1472)))
    owner.finish().assert_same(on_the_twin(8000, **HEAVY))
    assert len(answers(owner, ICMP)) + owner.read("frames_overrun") == 30


def test_a_packet_of_every_length_passes_an_outside_parser(owner):
    owner.record(35 * 25, decimation=25)
    owner.frames.clear()
    for rows in range(36):
        owner.resend(Stream.SAMPLES, 0, rows)
    assert [udp.len for udp in answers(owner, UDP)] == [8 + 32 + 40 * rows for rows in range(36)]


def test_a_new_address_holds_from_the_end_of_the_lease(owner):
    new_ip = "10.1.2.3"

    def answering():
        owner.frames.clear()
        for ip in (BOARD_IP, new_ip):
            owner.engine.send_ethernet(who_has(ip))
        owner.wait(200)
        return [arp.psrc for arp in answers(owner, ARP)]

    owner.write(ip=int(IPv4Address(new_ip)))
    owner.wait(5000)
    assert answering() == [BOARD_IP]
    assert owner.ask(Command.RELEASE).status == Status.OK
    assert answers(owner, IP)[-1].src == BOARD_IP
    owner.wait(2500)
    assert answering() == [new_ip]

    owner.engine.address = Peer(new_ip, PORT)
    assert owner.claim() == Status.OK
    assert len(owner.record(500).times) == 4
    assert {ip.src for ip in answers(owner, IP)} == {new_ip}


GOOD_FRAMES = [
    PING,
    who_has(BOARD_IP),
    bytes(TO_BOARD / UDP(dport=PORT) / command(Command.IDENTIFY)),
]


@settings(max_examples=8)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(GOOD_FRAMES), st.integers(0, 60), st.binary(max_size=4), st.booleans()
        ),
        min_size=10,
        max_size=30,
    )
)
def test_frames_damaged_anywhere_disturb_no_run_and_get_no_malformed_answer(damages):
    owner = tapped_owner()
    with owner.engine:
        owner.start(2000)
        for frame, place, junk, cut in damages:
            rest = b"" if cut else frame[place + len(junk) :]
            owner.engine.send_ethernet(frame[:place] + junk + rest)
        owner.finish().assert_same(on_the_twin(2000))
        assert answers(owner, UDP)
        assert owner.ask(Command.RENEW).status == Status.OK
