"""The client on a bad network. Time is the simulation's, so every outcome can be repeated."""

import secrets

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from nervelink import ConnectionLost, Device, Flag, NervelinkError, open_recording
from nervelink.simulation.files import array_signal
from nervelink_firmware.protocol import DATA, DATA_HEADER, Command, Stream
from nervelink_sim.choice import ENGINES
from nervelink_sim.engine import EngineLink, Peer
from nervelink_sim.scene import Miso
from tests.support.blocks import events_in, joined, of_kind
from tests.support.relay import Relay
from tests.support.tone_board import RATE_HZ, clean, engine


def connected(board=None, share=0.0, seed=0, **options):
    relay = Relay(EngineLink(board or engine()), share, seed)
    return Device(relay, **options), relay


def is_samples(datagram):
    return datagram[3] == DATA + Stream.SAMPLES


@pytest.mark.parametrize(("share", "packet_samples"), [(0.02, 32), (0.02, 1), (0.1, 36)])
def test_dropped_repeated_and_reordered_datagrams_change_no_bit(share, packet_samples):
    device, relay = connected(share=share)
    device.configure(packet_samples=packet_samples)
    run = device.stream(1)
    blocks = list(run)
    assert np.array_equal(joined(blocks), clean(RATE_HZ))
    assert not joined(blocks, "flags").any()
    assert relay.mishaps > 20
    assert run.recovered_samples > 100


def test_an_outage_of_50_ms_loses_nothing():
    device, relay = connected()
    run = device.stream(0.3)
    relay.cut(0.1, 0.05)
    assert np.array_equal(joined(run), clean(4800))
    assert run.recovered_samples > 700


@pytest.mark.parametrize("seed", range(3))
def test_a_one_second_outage_gives_one_flagged_gap_of_its_length(tmp_path, seed):
    device, relay = connected(share=0.02, seed=seed)
    relay.cut(0.3, 1.0)
    recording = device.record(tmp_path, 1.5)

    [gap] = of_kind(recording.events, "gap")
    assert 1e6 - 64_000 <= gap.duration_us <= 1e6  # the board still had the last of it
    lost = np.zeros(24_000, bool)
    lost[round(gap.time_us / 62.5) :][: gap.samples] = True
    assert gap.duration_us == 62.5 * gap.samples
    assert np.array_equal(recording.flags, np.outer(lost, [Flag.LOST] * 8))
    assert np.array_equal(recording.samples, clean(24_000) * ~lost[:, None])


def test_a_spike_after_a_gap_keeps_its_time(tmp_path):
    spike = np.zeros(16_000)
    spike[12_000] = 500
    peaks = []
    for name, outage_s in (("clean", 0), ("cut", 0.2)):
        device, relay = connected(engine(source=array_signal(spike, 32_000, scale_uv=1)))
        relay.cut(0.1, outage_s)
        recording = device.record(tmp_path / name, 0.4)
        peaks.append(np.abs(recording.microvolts()[:, 0]).argmax())
    assert of_kind(recording.events, "gap")
    assert peaks[0] == peaks[1] == pytest.approx(0.375 * RATE_HZ, abs=8)


def test_the_loss_of_a_runs_last_packets_is_noticed_and_made_good():
    device, relay = connected()
    run = device.stream(0.101)
    relay.cut(0.085, 0.5)
    assert np.array_equal(joined(run), clean(1616))


def test_a_stopped_run_keeps_its_last_rows_when_the_next_starts_at_once():
    device, relay = connected()
    run = device.stream()
    blocks = [run.read(1)]
    relay.drop = is_samples
    device._channel.wait(lambda: False, 0.01)
    run.stop()
    relay.drop = lambda datagram: False
    device.stream(0.01)
    blocks += run
    assert not joined(blocks, "flags").any()
    assert len(joined(blocks)) >= len(blocks[0]) + 0.01 * RATE_HZ
    assert np.array_equal(joined(blocks), clean(len(joined(blocks))))


def test_a_run_whose_end_never_arrives_says_so_after_the_next_has_started():
    device, relay = connected(timeout_s=0.1)
    run = device.stream()
    run.read(1)
    relay.drop = is_samples
    run.stop()
    device.stream(0.01)
    with pytest.raises(NervelinkError, match="never arrived"):
        list(run)


def test_a_gain_change_during_an_outage_still_scales_the_samples_after_it():
    device, relay = connected()
    run = device.stream(0.4)
    blocks = [run.read(1)]
    relay.drop = lambda datagram: datagram[3] >= DATA
    for step in range(300):  # more events than the board keeps
        device.configure(gain_db=50 + step % 2)
        run.read(0.0005)
    gain_db = device.configure(gain_db=56).gain_db
    relay.drop = lambda datagram: False
    blocks += run
    assert events_in(blocks, "events_lost")
    assert blocks[-1].uv_per_count[-1:] == pytest.approx(1e6 / 2**22 / 10 ** (gain_db / 20))


def test_lost_raw_bits_keep_their_place_and_are_reported(tmp_path):
    whole = connected()[0].record(tmp_path / "whole", 0.1, raw_bits=True)
    device, relay = connected()
    relay.cut(0.04, 0.02)
    cut = device.record(tmp_path / "cut", 0.1, raw_bits=True)
    kept = np.ones(200_000, bool)
    for gap in of_kind(cut.events, "bits_gap"):
        kept[round(2 * gap.time_us) :][: gap.frames] = False
    assert 0.5 < kept.mean() < 0.9
    assert np.array_equal(cut.bits[kept], whole.bits[kept])
    assert np.array_equal(cut.samples, whole.samples)


@pytest.mark.parametrize("seed", range(3))
def test_each_command_acts_exactly_once_on_a_terrible_network(seed):
    device, relay = connected(seed=seed)
    run = device.stream()
    blocks = [run.read(1)]
    relay.share = 0.25
    for code in range(1, 21):
        device.registers["gain"] = code
        device._channel.wait(lambda: False, 0.001)  # writes within one frame would be merged
    relay.share = 0
    for datagram in relay.sent[::-1]:
        relay.link.send(datagram)
    blocks.append(run.read(0.01))
    assert device.registers["run_state"]
    run.stop()
    assert [event.value for event in events_in([*blocks, *run], "chip_write")] == [*range(1, 21)]


def test_a_whole_session_played_again_later_does_nothing():
    board = engine()
    device, relay = connected(board)
    with device:
        list(device.stream(0.01))
    for datagram in relay.sent:
        board.send(datagram)
    assert not [sent for sent, _ in board.advance(100_000) if sent[3] >= DATA]
    assert Device(EngineLink(board), own=False).registers["leases"] == 1


@pytest.mark.parametrize("name", ENGINES)
@pytest.mark.parametrize("bits", [31, 32])
def test_counters_cross_cleanly(tmp_path, monkeypatch, name, bits):
    monkeypatch.setattr(secrets, "randbits", lambda _: 2**bits - 6)  # the commands' numbers

    def recorded(folder, below):
        with engine(name) as board:
            device, relay = connected(board)
            starts = {"first_row": 2**bits - 13, "first_time_low": 2**bits - 2001} if below else {}
            device.registers.write({"warmup_frames": 10, "packet_samples": 4, **starts})
            if below:
                crossing = iter([False, False, False, True])  # that packet must be asked for
                relay.drop = lambda datagram: is_samples(datagram) and next(crossing, False)
            recording = device.record(tmp_path / folder, 0.002)
            return recording, device

    (plain, _), (crossed, device) = recorded("plain", False), recorded("crossed", True)
    assert (device._channel._sequence - 2**bits) % 2**32 < 10
    assert device.run.recovered_samples == 4
    assert len(crossed) == 32
    assert np.array_equal(crossed.samples, plain.samples)
    assert crossed.events == plain.events


def test_packets_of_an_earlier_run_or_owner_are_ignored():
    def third_run(with_old_packets):
        board = engine()
        first, relay = connected(board)
        list(first.stream(0.02))
        first.close()
        old = relay.received
        second, relay = connected(board)
        list(second.stream(0.02))
        old += relay.received
        run = second.stream(0.05)
        relay.inject = old * with_old_packets
        return joined(run)

    assert np.array_equal(third_run(True), third_run(False))


@given(st.data())
def test_random_and_truncated_datagrams_change_no_sample(data):
    device, relay = connected()
    run = device.stream(0.04)
    blocks = [run.read(1)]
    real = st.sampled_from(relay.received)
    truncated = st.builds(lambda whole, n: whole[: n % len(whole)], real, st.integers(0))
    padded = st.builds(bytes.__add__, real, st.binary(min_size=1, max_size=50))
    relay.inject = data.draw(st.lists(st.binary(max_size=80) | truncated | padded, min_size=5))
    assert np.array_equal(joined([*blocks, *run]), clean(640))


@settings(max_examples=60, phases=[Phase.generate])
@given(st.data())
def test_nonsense_under_the_right_token_neither_crashes_nor_hangs_the_host(data):
    device, relay = connected(timeout_s=0.15)
    run = device.stream(0.04)
    run.read(1)
    header = DATA_HEADER.unpack(next(filter(is_samples, relay.received)))
    stream, row_bytes = data.draw(st.sampled_from([(Stream.EVENTS, 24), (Stream.SAMPLES, 40)]))
    number = st.integers(0, 300) | st.integers(2**24, 2**32 - 1)
    rows = data.draw(st.integers(0, 3))
    header |= {"kind": DATA + stream, "row_bytes": row_bytes, "rows": rows}
    header |= {name: data.draw(number) for name in ("sequence", "head", "events")}
    body = data.draw(st.binary(min_size=rows * row_bytes, max_size=rows * row_bytes))
    relay.inject = [DATA_HEADER.pack(**header) + body]
    started_s = relay.now_s()
    try:
        while run.read(0.1) is not None:
            assert relay.now_s() - started_s < 1
    except NervelinkError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize("fate", ["vanishes", "restarts"])
def test_a_lost_board_is_reported_and_what_came_before_is_kept(tmp_path, fate):
    device, relay = connected()

    def strike(block):
        if block.start > 1000 and not relay.outages:
            relay.cut(0, 100 if fate == "vanishes" else 0)
            relay.link._engine = fresh = engine()
            fresh.frames = round(relay.outages[0][0] * 2e6)

    with pytest.raises(ConnectionLost, match={"vanishes": "no answer"}.get(fate, "restarted")) as e:
        device.record(tmp_path, on_block=strike)
    recording = open_recording(tmp_path)
    assert len(recording) == 32 * sum(map(is_samples, relay.received)) > 1000
    assert np.array_equal(recording.samples, clean(len(recording)))
    assert recording.ending == str(e.value)


def test_rows_behind_a_hole_are_kept_when_the_board_vanishes(tmp_path):
    device, relay = connected(timeout_s=0.2)
    passes = iter([1, 1, 0, 1, 1])
    relay.drop = lambda d: not next(passes, 0) if is_samples(d) else len(relay.received) > 20
    with pytest.raises(ConnectionLost):
        device.record(tmp_path)
    recording = open_recording(tmp_path)
    assert np.flatnonzero(recording.flags[:, 0]).tolist() == [*range(64, 96)]
    assert np.array_equal(recording.samples[96:], clean(160)[96:])


def test_the_stream_stops_when_the_lease_runs_out_and_the_board_is_free_again():
    board = engine()
    device, relay = connected(board, lease_s=0.2)
    run = device.stream()
    relay.cut(0.05, 0.5)
    with pytest.raises(ConnectionLost, match="lease"):
        list(run)
    assert 32 * sum(map(is_samples, relay.received)) < 0.27 * RATE_HZ
    assert Device(EngineLink(board, Peer("192.168.77.9", 9))).registers["run_state"] == 0


def test_a_board_whose_large_packets_stop_arriving_is_not_waited_for_forever():
    device, relay = connected(timeout_s=0.1)
    run = device.stream(0.05)
    run.read(1)
    relay.drop = lambda datagram: len(datagram) > 576
    with pytest.raises(ConnectionLost, match="1500 bytes"):
        list(run)


def test_a_longer_lease_survives_a_longer_outage():
    device, relay = connected(lease_s=4)
    run = device.stream(0.05)
    relay.cut(0, 3.5)
    assert np.array_equal(joined(run), clean(800))


def test_a_lost_chip_ends_the_recording_with_a_fault(tmp_path):
    board = engine()
    with pytest.raises(NervelinkError, match="chip stopped answering"):
        connected(board)[0].record(
            tmp_path, on_block=lambda block: setattr(board.scene, "miso", Miso.STUCK_LOW)
        )
    assert [fault.cause for fault in of_kind(open_recording(tmp_path).events, "fault")] == [
        "chip_lost"
    ]


def test_after_an_unanswered_write_nothing_more_is_sent_but_the_release():
    device, relay = connected(timeout_s=0.1)
    relay.drop = lambda datagram: datagram[3] == 0x80 | Command.WRITE
    with pytest.raises(ConnectionLost, match="no answer"):
        device.configure(gain_db=50)
    relay.sent.clear()
    with pytest.raises(ConnectionLost):
        device.stream()
    device.close()
    assert [datagram[3] for datagram in relay.sent] == [Command.RELEASE]
