"""Owning, setting and recording, over a perfect link."""

import numpy as np
import pytest

from nervelink import Device, Flag, NervelinkError, Protocol, open_recording
from nervelink.client import backlog
from nervelink_sim.engine import EngineLink, Peer
from nervelink_sim.scene import Miso
from tests.support.blocks import events_in, joined, of_kind
from tests.support.tone_board import RATE_HZ, TONE_HZ, TONE_UV, clean, engine

OTHER = Peer("192.168.77.9", 9)


@pytest.fixture
def board():
    return engine()


@pytest.fixture
def device(board):
    with Device(EngineLink(board)) as device:
        yield device


def tone_in(microvolts, start):
    """The tone's amplitude and phase, as a complex number."""
    turns = TONE_HZ * (start + np.arange(len(microvolts))) / RATE_HZ
    return 2j * np.mean(microvolts[:, 0] * np.exp(-2j * np.pi * turns))


def test_a_second_owner_is_refused_and_a_watcher_can_only_read(board, device):
    with pytest.raises(NervelinkError, match="another program"):
        Device(EngineLink(board, OTHER))
    device.configure(gain_db=50)
    with Device(EngineLink(board, OTHER), own=False) as watcher:
        assert watcher.settings == device.settings
        with pytest.raises(NervelinkError, match="only watches"):
            watcher.configure(gain_db=55)
        with pytest.raises(NervelinkError, match="only watches"):
            watcher.stream()
    assert device.registers["gain"] == device.chip.recording.gain_code(50)


def test_a_new_owner_starts_from_the_defaults(board, device):
    defaults = device.settings
    device.configure(gain_db=55, electrodes=range(8, 16), band_hz=(300, 6000), decimation=50)
    device.close()
    assert Device(EngineLink(board, OTHER)).settings == defaults


def test_an_exception_stops_the_board_and_closes_the_recording(board, tmp_path):
    with pytest.raises(ZeroDivisionError), Device(EngineLink(board)) as device:
        run = device.stream()
        run.record(tmp_path)
        run.read(1)
        raise ZeroDivisionError("a bug")
    registers = Device(EngineLink(board), own=False).registers
    assert (registers["run_state"], registers["owned"]) == (0, 0)
    assert open_recording(tmp_path).ending == "a bug"
    assert len(open_recording(tmp_path))


def test_a_gain_change_in_mid_recording_keeps_microvolts_right_on_both_sides(device, tmp_path):
    live = []

    def change(block):
        live.append(block.microvolts())
        if block.start > 1500:
            device.configure(gain_db=56)

    recording = device.record(tmp_path, 0.25, on_block=change)
    [write] = of_kind(recording.events, "chip_write")
    at = int(write.time_us / 62.5)
    assert np.array_equal(recording.microvolts(), np.concatenate(live))
    assert recording.flags[at + 1].all()
    after = np.flatnonzero(recording.flags[:, 0])[-1] + 1
    for start in (at - 320, after):
        assert abs(tone_in(recording.microvolts(start, start + 320), start)) == pytest.approx(
            TONE_UV, rel=0.02
        )
    assert recording.samples[after:, 0].std() > 3 * recording.samples[:at, 0].std()


def test_a_recording_takes_a_new_band_but_not_a_new_rate(device, tmp_path):
    run = device.stream()
    recorder = run.record(tmp_path)
    run.read(1)
    device.configure(band_hz=(300, 6000))
    with pytest.raises(NervelinkError, match="one rate"):
        device.configure(decimation=50)
    run.read(1), run.read(1)
    assert recorder.active

    device.registers.write({"decimation": 50, "filter_load": 1})
    blocks = [run.read(1), run.read(1)]
    with pytest.raises(NervelinkError, match="rate changed"):
        recorder.stop()
    [change] = events_in(blocks, "filter")
    assert open_recording(tmp_path).duration_s == pytest.approx(change.time_us / 1e6, abs=2e-4)


def test_recordings_begun_in_mid_run_have_their_own_clock_and_the_gain_of_the_moment(
    device, tmp_path
):
    run = device.stream()
    blocks, recordings = [run.read(1)], []
    for number in range(12):
        device.configure(gain_db=46 + number % 5)
        blocks += [run.read(1) for _ in range(number % 3)]
        recorder = run.record(tmp_path / str(number))
        blocks.append(run.read(1))
        device.configure(gain_db=55)
        blocks += [run.read(1), run.read(1)]
        recordings.append(recorder.stop())
    run.stop()
    blocks += run

    samples, live = joined(blocks), np.concatenate([block.microvolts() for block in blocks])
    writes_us = [write.time_us for write in events_in(blocks, "chip_write")]
    for recording in recordings:
        [start] = np.flatnonzero((samples == recording.samples[0]).all(axis=1))
        assert len(recording) > 200
        assert np.array_equal(recording.microvolts(), live[start : start + len(recording)])
        assert of_kind(recording.events, "chip_write")[-1].time_us + 62.5 * start in writes_us


def test_many_short_recordings_in_a_row_are_each_whole(device, tmp_path):
    for samples in range(1, 40):
        recording = device.record(tmp_path / str(samples), samples / RATE_HZ)
        assert len(recording) == samples
        assert recording.ending == "the run reached its set length"


def test_a_reader_that_falls_far_behind_gets_one_gap_and_the_recording_none(
    device, tmp_path, monkeypatch
):
    monkeypatch.setattr(backlog, "LIMIT_BYTES", 50_000)
    run = device.stream(0.8)
    recorder = run.record(tmp_path)
    for _ in range(600):
        device._channel.wait(lambda: False, 0.001)
        recorder.catch_up()
    assert run._feed._backlog._bytes < 52_000
    blocks = list(run)

    [gap] = events_in(blocks, "gap")
    kept = joined(blocks, "flags")[:, 0] != Flag.LOST
    assert gap.samples == np.count_nonzero(~kept) == run.lost_samples > 8192
    assert max(map(len, blocks)) <= backlog.BLOCK_ROWS + 32
    assert np.array_equal(joined(blocks)[kept], clean(12_800)[kept])
    assert np.array_equal(recorder.stop().samples, clean(12_800))


def test_a_run_that_cannot_start_leaves_no_folder(board, device, tmp_path):
    board.scene.miso = Miso.STUCK_HIGH
    with pytest.raises(NervelinkError, match="does not answer"):
        device.record(tmp_path / "a" / "b", 1)
    assert not list(tmp_path.iterdir())


def test_no_run_starts_for_a_folder_that_cannot_be_written(device, tmp_path):
    (tmp_path / "file").write_text("precious")
    for folder in (tmp_path, tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(NervelinkError, match="hoose a"):
            device.record(folder, 1)
    assert device.run is None
    assert (tmp_path / "file").read_text() == "precious"


def test_fields_of_one_register_are_written_without_disturbing_each_other(device):
    device.registers.write({"electrode0": 15, "electrode1": 14})
    assert device.registers["chip1"] == 0x32EF


@pytest.mark.parametrize("seconds", [0, 2e-7, 1e308, np.inf, np.nan])
def test_an_impossible_length_is_refused(device, seconds):
    with pytest.raises(NervelinkError, match="cannot last"):
        device.stream(seconds)


def test_a_threshold_keeps_its_microvolts_when_the_references_narrow(device):
    def detections(share):
        trigger = {"channel": 0, "threshold_uv": -share * TONE_UV, "refractory_ms": 100}
        train = {"electrodes": 7, "amplitude_ua": 10, "phase_us": 10, "trigger": trigger}
        events = device.stimulate(Protocol(stimulator="hv", trains=[train]), 0.01)
        return sum(event.kind == "detection" for event in events)

    device.test_board.set_references(1.65, 1.15, 2.15)
    assert (detections(0.6), detections(1.4)) == (1, 0)
