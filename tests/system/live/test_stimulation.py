"""What becomes of stimulation when the host, the network or the disk fails."""

import errno
import json
import os
import random
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import nervelink
from nervelink import Device, Flag, NervelinkError, Protocol, Train
from nervelink.recording import writer
from nervelink_sim.engine import EngineLink
from tests.support.blocks import events_in, of_kind
from tests.support.processes import command, until
from tests.support.relay import Relay
from tests.support.tone_board import TONE_UV, engine

TRAIN = {"electrodes": [0], "amplitude_ua": 200, "phase_us": 100, "rate_hz": 200, "start_ms": 10}


def protocol(pulses, **changes):
    return Protocol(stimulator="hv", trains=[Train(**TRAIN | changes, pulses=pulses)])


def protocol_file(folder, pulses, **changes):
    lines = [f"{key} = {value}" for key, value in (TRAIN | changes | {"pulses": pulses}).items()]
    path = folder / "protocol.toml"
    path.write_text("\n".join(['stimulator = "hv"', "[[train]]", *lines]))
    return path


def balanced_pulses(board):
    """How many pulses the chip has delivered, having checked that they left no charge."""
    changes = board.take_currents()
    charge, last = defaultdict(float), {}
    for time_us, electrode, current_ua in changes:
        since_us, flowing_ua = last.get(electrode, (0, 0))
        charge[electrode] += flowing_ua * (time_us - since_us)
        last[electrode] = (time_us, current_ua)
    assert all(current_ua == 0 for _, current_ua in last.values())
    assert all(abs(left) < 1e-3 for left in charge.values())
    return sum(current_ua < 0 for _, _, current_ua in changes)


def watch(board):
    return nervelink.connect(board.address, own=False)


def test_record_stimulates_and_each_pulses_event_lines_up_with_its_artefact(board, cli, tmp_path):
    stim = protocol_file(tmp_path, 5, rate_hz=25)
    cli("record", "--seconds", 0.2, "-o", tmp_path / "out", "--stim", stim)
    recording = nervelink.open_recording(tmp_path / "out")
    onsets_us = [pulse.time_us for pulse in of_kind(recording.events, "pulse")]
    assert onsets_us == pytest.approx(list(range(10_000, 200_000, 40_000)), abs=5)
    flagged = (recording.flags[:, 0] & Flag.ARTEFACT).astype(bool)
    first_flagged_us = 62.5 * np.flatnonzero(flagged & ~np.roll(flagged, 1))
    assert first_flagged_us == pytest.approx(onsets_us, abs=63)
    jumps = np.abs(recording.microvolts()[:, 0]) > 3 * TONE_UV
    for onset in (np.array(onsets_us) / 62.5).astype(int):
        assert not jumps[onset - 100 : onset].any()
        assert jumps[onset : onset + 5].any()
    assert recording.description["source"]["stimulation"]["train"][0]["pulses"] == 5
    with board.lock:
        assert balanced_pulses(board.engine) == 5


def test_an_open_arm_switch_is_shown_and_leaves_no_recording(cli, tmp_path):
    options = ["--engine", "model", "--port", 0, "--arm-switch", "open"]
    with command("virtual-board", *options) as process:
        device = ["--device", process.stdout.readline().split()[-1]]
        assert "disarmed; the arm switch is open" in cli("status", *device).out
        stim = ["--stim", protocol_file(tmp_path, 5)]
        assert "switch is open" in cli("record", *device, *stim, "-o", tmp_path / "a", status=1).err
    assert not (tmp_path / "a").exists()


def test_record_fails_if_stimulation_ended_unasked(board, cli, tmp_path, monkeypatch):
    def advance_then_open(frames, advance=board.engine.advance):
        if board.engine.take_currents():
            board.engine.scene.arm_switch = False
        return advance(frames)

    monkeypatch.setattr(board.engine, "advance", advance_then_open)
    stim = ["--stim", protocol_file(tmp_path, 50)]
    error = cli("record", "--seconds", 0.3, "-o", tmp_path / "out", *stim, status=1).err
    assert "stimulation stopped: the arm switch was opened" in error
    assert len(nervelink.open_recording(tmp_path / "out")) == 4800


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_killing_the_host_during_a_train_ends_it_in_balance(board, cli, tmp_path, seed):
    stim = protocol_file(tmp_path, 60_000)
    with watch(board) as watcher:
        with command("record", "-o", tmp_path / "out", "--stim", stim, "--lease", 1):
            until(
                lambda: (
                    (path := tmp_path / "out/events.jsonl").exists() and "pulse" in path.read_text()
                )
            )
            assert "ARMED, and stimulating" in cli("status").out
            time.sleep(random.Random(seed).uniform(0, 0.1))
        with board.lock:
            killed = board.engine.frames
        until(lambda: not watcher.registers["owned"])
    with board.lock:
        pulses = balanced_pulses(board.engine)
    assert 50 <= pulses <= (killed / 2e6 + 0.26) * 200
    assert "fell silent" in json.loads(cli("status", "--json").out)["stimulator"]["disarmed_by"]

    with nervelink.connect(board.address) as heir:
        assert not heir.stimulator.status().armed
        assert not events_in(heir.stream(0.05), "pulse")


@pytest.mark.parametrize("into_us", range(-50, 300, 50))
def test_the_watchdog_ends_a_train_in_balance_at_any_point_of_a_pulse(into_us):
    board = engine()
    device = Device(EngineLink(board))
    device.registers["warmup_frames"] = 40_000
    device.stream(stim=protocol(1000))
    board.advance(40_000 + 2 * (10_000 + into_us))
    device.registers["lease_ms"] = 2000  # the host's last word
    board.advance(600_000)
    assert balanced_pulses(board) in (50, 51)


@pytest.mark.parametrize("seed", range(3))
def test_repeated_and_replayed_datagrams_give_no_second_train(seed):
    board = engine()
    relay = Relay(EngineLink(board), 0.15, seed)
    with Device(relay) as device, device.stream() as run:
        device.stimulator.start(protocol(5))
        for order in (1, -1, 1):
            device._channel.wait(lambda: False, 0.08)
            for datagram in relay.sent[::order]:
                board.send(datagram)
        device._channel.wait(lambda: False, 0.08)
        assert run.active
    for datagram in relay.sent:
        board.send(datagram)
    board.advance(200_000)
    assert balanced_pulses(board) == 5


@pytest.mark.parametrize("seed", range(4))
def test_a_full_disk_stops_stimulation_though_the_run_goes_on(tmp_path, monkeypatch, seed):
    room, write_all = random.Random(seed).randrange(30_000, 100_000), writer._write_all

    def filling(file, content):
        nonlocal room
        write_all(file, content[:room])
        room, fitted = max(room - len(content), 0), len(content) <= room
        if not fitted:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(writer, "_write_all", filling)
    board = engine()
    with Device(EngineLink(board)) as device, device.stream(0.3, stim=protocol(1000)) as run:
        recorder = run.record(tmp_path)
        blocks = list(run)
        with pytest.raises(NervelinkError, match="No space"):
            recorder.stop()
    [disarmed] = events_in(blocks, "disarmed")
    recording = nervelink.open_recording(tmp_path)
    assert sum(map(len, blocks)) == 4800
    assert disarmed.time_us / 1e6 - recording.duration_s < 0.02
    assert 0 <= balanced_pulses(board) - len(of_kind(recording.events, "pulse")) <= 3


def test_an_exception_in_the_with_block_disarms_at_once():
    board = engine()
    with pytest.raises(ZeroDivisionError), Device(EngineLink(board)) as device:
        for block in device.stream(stim=protocol(1000)):
            if pulses := len(of_kind(block.events, "pulse")):
                raise ZeroDivisionError
    board.advance(100_000)
    assert balanced_pulses(board) <= pulses + 1
    assert not Device(EngineLink(board), own=False).stimulator.status().armed


def test_a_gap_makes_no_detection(tmp_path):
    trigger = {"channel": 1, "threshold_uv": -40, "refractory_ms": 10}
    relay = Relay(EngineLink(engine()))
    with Device(relay) as device:
        relay.cut(0.1, 0.15)
        recording = device.record(tmp_path, 0.4, stim=protocol(1, trigger=trigger))
    kinds = [event.kind for event in recording.events]
    assert kinds == ["armed", "gap"]


def test_reg_never_remembers_what_could_drive_a_current(board, cli, tmp_path):
    cli("set", "--gain-db", 50)
    [path] = Path(os.environ["NERVELINK_SETTINGS"]).iterdir()
    path.write_text("[registers]\nstim_arm = 1\n")
    assert "cannot be remembered" in cli("record", "-o", tmp_path, status=1).err
