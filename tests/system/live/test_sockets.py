"""What needs real sockets, threads and processes."""

import math
import random
import signal
import socket
import time

import numpy as np
import pytest

import nervelink
from nervelink.client.link import UdpLink
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.protocol import DATA, DATA_HEADER, Stream
from nervelink_sim.virtual import VirtualBoard
from tests.support.blocks import joined
from tests.support.processes import PATIENCE_S, command, samples_on_disk, until
from tests.support.relay import Relay
from tests.support.tone_board import RATE_HZ, clean, engine, virtual_board


def keep_in_step(board, link):
    """Let the board's time wait whenever the host's receiving thread is not being scheduled."""
    advance, receive = board.engine.advance, link.receive
    allowed = board.engine.frames

    def gated_advance(frames):
        return advance(min(frames, max(allowed - board.engine.frames, 0)))

    def noting_receive(timeout_s):
        nonlocal allowed
        allowed = board.engine.frames + FRAME_HZ // 125
        return receive(timeout_s)

    board.engine.advance, link.receive = gated_advance, noting_receive


def test_the_virtual_board_command_plays_its_file_in_a_loop(tmp_path):
    np.save(tmp_path / "tone.npy", 200 * np.sin(2 * np.pi * np.arange(640) / 16))
    options = ["--engine", "model", "--port", 0, "--rate", 32_000, "--scale-uv", 1, "--ideal"]
    with command("virtual-board", tmp_path / "tone.npy", *options) as process:
        said, address = process.stdout.readline().strip().rsplit(" ", 1)
        with nervelink.connect(address) as device:
            microvolts = device.record(tmp_path / "out", 0.1).microvolts()
        process.send_signal(signal.SIGTERM)
        assert (said, process.wait(PATIENCE_S)) == ("listening on", 0)
    assert microvolts[-300:-50, 0].std() == pytest.approx(200 / math.sqrt(2), rel=0.05)


@pytest.mark.parametrize("speed", [1, 0.25])
def test_a_virtual_board_never_runs_ahead_of_its_pace(speed):
    with virtual_board(speed=speed) as board, nervelink.connect(board.address) as device:
        started_s = time.monotonic()
        assert np.array_equal(
            joined(device.stream(0.1 + 0.2 * speed)), clean(1600 + round(3200 * speed))
        )
        assert time.monotonic() - started_s > 0.2  # it may make up for 0.1 s


def test_a_virtual_board_without_an_owner_sleeps(board):
    nervelink.connect(board.address).close()

    def still():
        before = board.engine.frames
        time.sleep(0.1)
        return board.engine.frames == before

    until(still)
    assert not nervelink.connect(board.address, own=False).registers["owned"]


def test_a_stalled_board_does_not_take_its_host_for_dead(board):
    with nervelink.connect(board.address, lease_s=0.3) as device:
        run = device.stream(0.3)
        with board.lock:
            time.sleep(0.6)
        assert np.array_equal(joined(run), clean(4800))


def test_the_client_copes_with_the_slow_gateware(tmp_path):
    with engine("rtl") as rtl, VirtualBoard(rtl) as board:
        with nervelink.connect(board.address, timeout_s=PATIENCE_S) as device:
            recording = device.record(tmp_path, 0.004)
    assert np.array_equal(recording.samples, clean(64))


def test_datagrams_from_anyone_but_the_board_are_ignored(board):
    link = UdpLink(board.address)
    with nervelink.Device(relay := Relay(link)) as device:
        run = device.stream(0.3)
        real = until(lambda: [d for d in relay.received if d[3] == DATA + Stream.SAMPLES])[0]
        ahead = DATA_HEADER.unpack(real) | {"sequence": 4768, "head": 4800}
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger:
            datagram = DATA_HEADER.pack(**ahead) + real[DATA_HEADER.size :]
            stranger.sendto(datagram, link._socket.getsockname())
        assert np.array_equal(joined(run), clean(4800))


def test_a_stalled_consumer_costs_the_recording_nothing(board, tmp_path):
    def stall(block):
        until(lambda: (tmp_path / "ending.json").exists())

    with nervelink.connect(board.address) as device:
        recording = device.record(tmp_path, 0.5, on_block=stall)
    assert np.array_equal(recording.samples, clean(8000))


def test_a_stalled_disk_does_not_hold_up_receiving(board, tmp_path, monkeypatch):
    append = nervelink.recording.RecordingWriter.append

    def stalled(writer, block):
        until(lambda: device.run and not device.run.active)
        append(writer, block)

    monkeypatch.setattr(nervelink.recording.RecordingWriter, "append", stalled)
    with nervelink.connect(board.address) as device:
        assert np.array_equal(device.record(tmp_path, 0.5).samples, clean(8000))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_ends_a_recording_cleanly_and_frees_the_board(board, tmp_path, number):
    with command("record", "-o", tmp_path) as process:
        until(lambda: samples_on_disk(tmp_path))
        process.send_signal(number)
        process.send_signal(number)
        printed, _ = process.communicate(timeout=PATIENCE_S)
    recording = nervelink.open_recording(tmp_path)
    assert (process.returncode, recording.ending) == (0, "interrupted")
    assert f"{len(recording):,} samples" in printed
    assert np.array_equal(recording.samples, clean(len(recording)))
    nervelink.connect(board.address).close()


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 12))]
)
def test_a_killed_recorder_leaves_a_recording_that_opens(board, tmp_path, seed):
    with command("record", "-o", tmp_path, "--raw-bits"):
        until(lambda: (tmp_path / "recording.json").exists())
        time.sleep(random.Random(seed).uniform(0, 0.8))
        written = samples_on_disk(tmp_path)
    recording = nervelink.open_recording(tmp_path)
    assert recording.ending is None
    assert len(recording) >= written
    kept = recording.flags == 0
    assert kept.all() or [event for event in recording.events if event.kind == "gap"]
    assert np.array_equal(recording.samples, clean(len(recording)) * kept)


@pytest.mark.slow
def test_a_minute_through_a_bad_relay_equals_the_clean_one(tmp_path):
    with virtual_board(speed=math.inf) as board:
        relay = Relay(UdpLink(board.address), 0.02, longest_delay_s=0.01, keep=False)
        keep_in_step(board, relay)
        with nervelink.Device(relay, timeout_s=PATIENCE_S) as device:
            recording = device.record(tmp_path, 60)
        assert board.engine.frames > 60 * FRAME_HZ
    assert relay.mishaps > 1500
    assert not recording.flags.any()
    assert np.array_equal(recording.samples, clean(60 * RATE_HZ))
