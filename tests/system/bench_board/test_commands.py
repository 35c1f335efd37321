"""The commands, against a virtual board on a loopback port."""

import json
import re

import numpy as np
import pytest

import nervelink
from nervelink_sim.scene import Sensor
from nervelink_sim.virtual import VirtualBoard
from tests.system.bench_board.rig import engine_with


@pytest.fixture(autouse=True)
def board(monkeypatch):
    with VirtualBoard(engine_with(sensor=Sensor(temperature_c=36.6))) as board:
        monkeypatch.setenv("NERVELINK_DEVICE", board.address)
        yield board


def test_measure_writes_its_result_and_a_picture_and_shows_the_published_figure(cli, tmp_path):
    printed = cli("measure", "noise", "-o", tmp_path / "new")
    result = json.loads((tmp_path / "new/result.json").read_text())
    assert result["input_noise_uvrms"] == pytest.approx([2.12] * 8, rel=0.1)
    assert (tmp_path / "new/noise.png").read_bytes().startswith(b"\x89PNG")
    assert "(published: 2.12 µV)" in printed.out


@pytest.mark.slow
def test_measure_all_makes_one_page_that_needs_no_other_file(cli, tmp_path):
    cli("measure", "all", "-o", tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    assert np.array(result["gain"]["gain_db"])[:, ::255] == pytest.approx(
        np.tile([45.9, 56.5], (8, 1)), abs=0.05
    )
    assert result["snr"]["snr_db"] == pytest.approx([85.8] * 8, abs=1.5)
    assert np.shape(result["response"]["gain_db"]) == (8, len(result["response"]["frequency_hz"]))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 4
    cli("selftest", "--chip", tmp_path / "chip.toml")


def test_capture_saves_volts_and_leaves_the_board_silent(cli, board, tmp_path):
    options = ("--channel", 4, "--seconds", 0.004, "--sine", 2530, 0.001)
    cli("capture", "low-pass", "-o", tmp_path, *options)
    volts = np.load(tmp_path / "test_point.npy")
    facts = json.loads((tmp_path / "capture.json").read_text())
    assert (len(volts), facts["rate_hz"], facts["lost_values"]) == (8000, 2_000_000, 0)
    assert volts.max() == pytest.approx(0.001 * 10 ** (45.9 / 20), rel=0.02)
    with nervelink.connect(board.address, own=False) as device:
        assert device.registers["sine_amplitude"] == device.registers["test_input"] == 0


def test_capture_says_when_the_converter_clips(cli, tmp_path):
    printed = cli("capture", "low-pass", "-o", tmp_path, "--seconds", 0.002, "--sine", 3000, 0.02)
    assert "at the converter's limit" in printed.err


@pytest.mark.filterwarnings("error")
def test_capture_of_a_single_frame_is_saved_too(cli, tmp_path):
    cli("capture", "integrator1", "-o", tmp_path, "--seconds", 5e-7)
    assert np.load(tmp_path / "test_point.npy").shape == (1,)


def test_selftest_exits_with_the_faults_name(cli, board):
    assert all(check["ok"] for check in json.loads(cli("selftest", "--json").out))
    with board.lock:
        board.engine.scene.dead_channels = [6]
    printed = cli("selftest", status=1)
    assert re.search(r"channel 6 +FAILED +dead", printed.out)
    assert "a fault in: channel 6." in printed.err


def test_status_shows_the_climate(cli):
    assert "36.6 °C, 5.0 %RH" in cli("status").out
    assert json.loads(cli("status", "--json").out)["climate"]["sensor"] == "present"


def test_measure_leaves_an_armed_board_alone(cli, board, tmp_path):
    train = nervelink.Train(electrodes=[0], amplitude_ua=10, phase_us=50, rate_hz=1, pulses=100)
    with nervelink.connect(board.address) as device:
        with device.stream(stim=nervelink.Protocol(stimulator="hv", trains=[train])):
            assert "is armed" in cli("measure", "snr", "-o", tmp_path, status=1).err
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("measure", "snr", "-o", "."), "is not empty"),
        (("measure", "snr", "-o", "kept/inside"), "cannot write to"),
        (("measure", "snr", "-o", "new", "--gain-db", 80), "no gain of 80 dB"),
        (("capture", "adc", "-o", "new"), "no test point called 'adc'"),
        (("capture", "none", "-o", "new"), "nothing to capture"),
        (("capture", "low-pass", "-o", "new", "--seconds", 0), "cannot last 0 s"),
        (("capture", "low-pass", "-o", "new", "--sine", 1e5, 1), "cannot be at 100000 Hz"),
    ],
)
def test_bad_request_gets_one_line_and_writes_nothing(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept").write_text("mine")
    (line,) = cli(*arguments, status=1).err.splitlines()
    assert words in line
    assert [path.name for path in tmp_path.iterdir()] == ["kept"]
