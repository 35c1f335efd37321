import pytest

from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.events import EventKind
from nervelink_firmware.protocol import REQUEST, ROWS, WRAP, Command, Stream
from tests.support.raw_host import Capture, command

STREAMS = Stream.EVENTS, Stream.SAMPLES, Stream.BITS


def ask_again(host, stream, first, stop):
    packets = []
    while first < stop:
        packets.append(host.resend(stream, first, stop - first))
        assert packets[-1].rows, f"row {first} is gone"
        first += packets[-1].rows
    return packets


@pytest.mark.parametrize("first_row", [0, 2**31 - 2, 2**32 - 2])
def test_rows_come_again_as_they_first_did(owner, first_row):
    owner.start(3000, streams=STREAMS, decimation=50, first_row=first_row, run=9)
    for value in range(3):
        owner.write(chip6=value)
        owner.wait(100)
    capture = owner.finish()
    again = [
        packet
        for stream in STREAMS
        for packet in ask_again(owner, stream, first_row, first_row + len(capture.rows[stream]))
    ]
    Capture(again, first_row).assert_same(capture)
    assert {(packet.lease, packet.run) for packet in again} == {(owner.token, 9)}


def test_a_request_gets_what_there_is_and_what_fits(owner):
    owner.record(50 * 25, decimation=25)
    fitting = ROWS[Stream.SAMPLES].per_packet
    for first, wanted, given in [
        (3, 0, 0), (3, 1, 1), (3, 255, fitting), (3, 256, fitting), (3, 0xFFFF, fitting),
        (45, 9, 5), (50, 9, 0), (51, 9, 0), (2**31, 9, 0),
    ]:  # fmt: skip
        packet = owner.resend(Stream.SAMPLES, first, wanted)
        assert (packet.sequence, packet.rows, packet.head) == (first, given, 50)
        assert len(packet.body) == given * packet.row_bytes


@pytest.mark.parametrize("stream", STREAMS)
def test_rows_from_before_the_run_are_never_passed_off_as_its_own(owner, stream):
    owner.record(500, streams=STREAMS, run=1)
    owner.record(500, streams=STREAMS, run=2, first_row=1)
    for first in (0, WRAP - 1):
        packet = owner.resend(stream, first, 5)
        assert (packet.rows, packet.body) == (0, b"")


@pytest.mark.slow
def test_the_last_50_ms_are_kept_with_their_events_and_older_rows_are_reported_gone(owner):
    owner.start(70 * FRAME_HZ // 1000)
    for value in range(130):
        owner.write(chip6=value % 2)
        owner.wait(1000)
    capture = owner.finish()
    head, events = len(capture.times), len(capture.rows[Stream.EVENTS])
    oldest = head - ROWS[Stream.SAMPLES].readable
    assert capture.stopped.time - capture.times[oldest] >= 50 * FRAME_HZ // 1000

    kept = Capture(ask_again(owner, Stream.SAMPLES, oldest, head), oldest)
    assert (kept.rows[Stream.SAMPLES] == capture.rows[Stream.SAMPLES][oldest:]).all()
    assert owner.resend(Stream.SAMPLES, oldest - 1, 10).rows == 0
    writes = Capture(ask_again(owner, Stream.EVENTS, 0, events)).events(EventKind.CHIP_WRITE)
    assert writes == capture.events(EventKind.CHIP_WRITE)
    assert len(writes) == 130


def test_requests_in_mid_run_do_not_disturb_the_stream(owner):
    owner.start(6000, decimation=25, packet_samples=5)
    owner.wait(1500)
    request = REQUEST.encode(stream=Stream.SAMPLES, rows=33)
    owner.send(*[command(Command.RESEND, lease=owner.token, sequence=1, argument=request)] * 10)
    owner.wait(7000)
    again = [packet for packet in owner.packets if packet.rows == 33]
    capture = Capture([packet for packet in owner.packets if packet.rows != 33])
    assert capture.times == list(range(0, 6000, 25))
    assert [packet.body for packet in again] == [capture.rows[Stream.SAMPLES][1:34].tobytes()] * 10


def test_headers_tell_of_events_that_the_host_may_have_missed(owner):
    owner.start(packet_samples=1)
    owner.write(chip6=0)
    owner.wait(1000)
    capture = owner.capture()
    assert capture.packets[Stream.SAMPLES][-1].events == len(capture.rows[Stream.EVENTS]) > 0
