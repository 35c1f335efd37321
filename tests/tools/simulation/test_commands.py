"""The commands simulate, decimate and info, as a user runs them."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.colors
import matplotlib.image
import numpy as np
import pytest
import soundfile

from nervelink import open_recording
from nervelink.cli import main
from nervelink.simulation import Watcher, simulate
from nervelink.simulation.report import PULSE
from nervelink_firmware.chips.description import BUILT_IN
from nervelink_sim.choice import ENGINES

TONE_UV = 100 * np.sin(2 * np.pi * 2530 * np.arange(1000) / 20_000)
PROTOCOL = """
stimulator = "hv"
[[train]]
electrodes = [0, 3]
amplitude_ua = 200
phase_us = 100
rate_hz = 200
pulses = 2
start_ms = 1
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with some inputs, and gives status, output and remarks."""
    monkeypatch.chdir(tmp_path)
    soundfile.write("tone.wav", (TONE_UV * 100).astype(np.int16), 20_000)
    np.save("tone.npy", TONE_UV)
    np.save("nan.npy", [0, 1, np.nan])
    np.save("wide.npy", np.zeros((100, 17)))
    Path("cut.wav").write_bytes(Path("tone.wav").read_bytes()[:-101])
    Path("broken.csv").write_text("t (ms),a (uV)\n0.0,1\n0.1\n0.2,3\n")
    Path("bits.txt").write_text("0\n1\n" * 50)
    Path("stim.toml").write_text(PROTOCOL)
    Path("strong.toml").write_text(PROTOCOL.replace("phase_us = 100", "phase_us = 300"))
    Path("empty").touch()
    Path("full").mkdir()
    Path("full/notes.txt").write_text("keep")

    def run(line):
        status = main(shlex.split(line))
        return status, *capsys.readouterr()

    return run


def test_the_built_in_signal_gives_a_recording_a_summary_and_a_picture(run):
    status, output, _ = run("simulate -o out --seconds 0.005")
    recording = open_recording("out")
    assert status == 0 and recording.samples.shape == (80, 8) and recording.bits is None
    assert recording.description["gateware"]["board"] == "rtl"
    assert "80 samples of 8 channels at 16 kS/s" in output and "report.png" in output
    assert matplotlib.image.imread("out/report.png").std() > 0.05


def test_options_reach_the_board_and_are_kept_in_the_recording(run):
    Path("lab.toml").write_text(BUILT_IN.read_text("utf-8").replace('"cagliari"', '"lab"'), "utf-8")
    status, _, _ = run(
        "simulate tone.wav -o out --engine model --scale-uv 0.01 --start 0.01 --seconds 0.02 "
        "--gain-db 52 --ideal --seed 3 --decimation 50 --band 300 6000 --chip lab.toml "
        "--raw-bits --cable-ns 20 --electrodes 1,0,2,3,4,5,6,15"
    )
    recording = open_recording("out")
    assert status == 0 and recording.rate_hz == 40_000
    assert len(recording) == 800 and len(recording.bits) == 40_000
    assert abs(recording.microvolts(600)).max(axis=0)[:2] == pytest.approx([0, 100], abs=1)

    told = json.loads(run("info out --json")[1])
    assert told["settings"]["gain_db"] == pytest.approx(52, abs=0.021)
    assert (told["settings"]["band_hz"], told["chip"]) == ([300, 6000], "lab")
    kept = {"file": "tone.wav", "start_s": 0.01, "seed": 3, "ideal": True, "cable_ns": 20}
    assert kept.items() <= told["source"].items()
    assert told["rms_uv"] == pytest.approx(recording.microvolts().std(axis=0), abs=0.1)


def test_what_is_inferred_or_left_unrecorded_is_said(run):
    columns = np.column_stack([np.arange(40) / 20, *[TONE_UV[:40]] * 10])
    np.savetxt("ten.csv", columns, "%.3f", ",", header="t (ms)" + ",x (uV)" * 10, comments="")
    status, _, remarks = run("simulate ten.csv -o out --engine model")
    assert status == 0 and "20000 Hz" in remarks and "pin 8, 9." in remarks


def test_info_counts_doubtful_samples_and_leaves_them_out_of_the_levels(run):
    microvolts = np.zeros(1000)
    microvolts[400:420] = 50_000
    recording = simulate(microvolts, "out", rate_hz=20_000, engine="model")
    flagged = np.count_nonzero(recording.flags)
    told = json.loads(run("info out --json")[1])
    assert told["flags"] == {"overload": flagged} and flagged > 100
    assert told["peak_uv"][0] < abs(recording.microvolts()).max() / 2
    assert f"{flagged} of 6,400 samples ({flagged} overload)" in run("info out")[1]


@pytest.mark.parametrize("engine", ENGINES)
def test_currents_are_on_the_recordings_clock_and_a_pulse_at_the_end_is_whole(run, engine):
    status, output, remarks = run(
        f"simulate -o out --engine {engine} --stim stim.toml --seconds .00605"
    )
    assert status == 0 and "2 pulse" in output and "The protocol lasts" in remarks
    assert Path("out/currents.csv").read_text().startswith("time_us,electrode,current_ua\n")
    assert np.loadtxt("out/currents.csv", delimiter=",", skiprows=1).tolist() == [
        [onset_us + after_us, electrode, current_ua]
        for onset_us in (1000, 6000)
        for after_us, current_ua in ((0, -200), (100, 200), (200, 0))
        for electrode in (0, 3)
    ]
    green = matplotlib.image.imread("out/report.png")[..., :3] - matplotlib.colors.to_rgb(PULSE)
    assert (abs(green).max(axis=2) < 0.01).any()


def test_the_built_in_signal_lasts_as_long_as_the_protocol_and_the_load_is_used(run):
    Path("late.toml").write_text(PROTOCOL.replace("start_ms = 1", "start_ms = 300"))
    usual, loaded = (
        simulate(None, str(kohm), engine="model", stim="late.toml", load_kohm=kohm, report=False)
        for kohm in (None, 500)
    )
    assert [event.time_us for event in usual.events if event.kind == "pulse"] == [300_000, 305_000]
    assert np.array_equal(usual.samples[:4800], loaded.samples[:4800])
    assert not np.array_equal(usual.samples[4800:], loaded.samples[4800:])
    assert "warning" not in run("info None")[1]
    assert "train 0 gets less than its set current" in run("info 500")[1]


@pytest.mark.slow
def test_waveforms_show_the_pins_and_may_go_in_the_recordings_folder(run):
    assert run("simulate -o out --seconds 0.001 --vcd out/waves.vcd")[0] == 0
    assert len(open_recording("out")) == 16
    waves = Path("out/waves.vcd").read_text()
    assert len(waves) < 100e6
    for pin, least_edges in (("chip__sck", 40_000), ("tx_en", 5)):
        code = re.search(rf"\$var \w+ 1 (\S+) \S*{pin} ", waves)[1]
        assert waves.count(f"\n1{code}\n") >= least_edges


def test_decimating_a_recordings_bits_gives_its_samples_again(run):
    first = simulate(None, "first", engine="model", seconds=0.03, raw_bits=True, report=False)
    assert run("decimate first/bits.bin -o again --engine model")[0] == 0
    again = open_recording("again")
    # One filter began warm and the other at rest; flooring keeps them a few counts apart.
    assert again.samples.shape == first.samples.shape
    assert abs(again.microvolts(320) - first.microvolts(320)).max() < 0.02


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate nowhere.wav", "Check the path"),
        ("simulate tone.wav", "Pass --scale-uv"),
        ("simulate tone.npy --scale-uv 1", "Pass --rate"),
        ("simulate nan.npy --rate 1000 --scale-uv 1", "sample 2 of pin 0 is nan"),
        ("simulate wide.npy --rate 1000 --scale-uv 1", "17"),
        ("simulate cut.wav --scale-uv 1", "cut off"),
        ("simulate broken.csv", "line 3"),
        ("simulate tone.wav --scale-uv 1 --start 9", "nothing to play"),
        ("simulate --rate 1000", "--rate describes a file"),
        ("simulate --seconds 0", "--seconds"),
        ("simulate --seconds nan", "--seconds"),
        ("simulate --seconds soon", "--seconds"),
        ("simulate --seed -1", "--seed"),
        ("simulate --gain-db 70", "45.9 to 56.5"),
        ("simulate --gain-db nan", "45.9 to 56.5"),
        ("simulate --gain-db 50 --bypass", "Leave out --gain-db"),
        ("simulate --decimation 64", "125 (16 kS/s)"),
        ("simulate --band 100 8000", "200 to 1000"),
        ("simulate --band 800 inf", "5000 to 10000"),
        ("simulate --electrodes 1,2", "Give 8 pins"),
        ("simulate --electrodes a,b", "no list of pins"),
        ("simulate --cable-ns -1", "0 or more"),
        ("simulate --engine fast", "rtl or model"),
        ("simulate --chip empty", "version is missing"),
        ("simulate --engine model --vcd waves.vcd", "--engine rtl"),
        ("simulate --vcd tone.wav", ".vcd"),
        ("simulate --stim strong.toml", "the limit is 45 nC"),
        ("simulate --stim nowhere.toml", "Check the path"),
        ("simulate --load-kohm 10", "Pass --stim"),
        ("simulate --stim stim.toml --load-kohm 0", "more than 0"),
        ("simulate -o full", "not empty"),
        ("simulate -o tone.wav", "not a folder"),
        ("simulate -o tone.wav/out", "not a folder"),
        ("decimate nowhere.bin", "Check the path"),
        ("decimate empty", "is empty"),
        ("decimate full", "Pass a file"),
        ("decimate tone.wav", "is a WAV file"),
        ("decimate tone.npy", "is an NPY file"),
        ("decimate bits.txt", "is text"),
        ("info full", "not a recording"),
    ],
)
def test_bad_input_gets_one_line_before_anything_is_compiled_or_written(
    run, tmp_path, monkeypatch, line, message
):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    monkeypatch.setenv("NERVELINK_CACHE", str(tmp_path / "cache"))
    before = contents()
    status, output, remarks = run(line if " -o " in line or "info" in line else f"{line} -o out")
    assert status != 0 and output == ""
    assert message in remarks and remarks.startswith("error: ") and remarks.count("\n") == 1
    assert contents() == before


def test_a_recording_that_would_not_fit_the_disk_is_refused(run, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 10**9}))
    status, _, remarks = run("simulate -o out --engine model --seconds 3600")
    assert status == 1 and "takes 2.3 GB" in remarks


def test_an_interrupted_simulation_keeps_what_it_had(tmp_path):
    class Impatient(Watcher):
        def advance(self, done_s, total_s):
            if done_s > 0.02:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(None, tmp_path, engine="model", watcher=Impatient())
    recording = open_recording(tmp_path)
    assert recording.ending == "interrupted" and 0.02 < recording.duration_s < 0.25


@pytest.mark.filterwarnings("error")
def test_a_single_frame_with_an_awkward_name_still_gets_its_picture(run):
    Path("tone.npy").rename(name := r"$\x{$ 神経.npy")
    status, _, _ = run(
        f"simulate '{name}' -o out --engine model --rate 1 --scale-uv 1 --seconds 5e-7"
    )
    assert status == 0 and len(open_recording("out")) == 1 and Path("out/report.png").exists()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_ten_times_the_length_takes_no_more_memory_with_the_picture(tmp_path):
    def peak_mb(seconds):
        # A child inherits its parent's ru_maxrss, but not its VmHWM.
        script = "from nervelink.cli import main; main(); print(open('/proc/self/status').read())"
        command = [sys.executable, "-c", script, "simulate", "--engine", "model"]
        command += ["--seconds", str(seconds), "-o", tmp_path / str(seconds)]
        output = subprocess.check_output(command, text=True, timeout=600)
        assert "report.png" in output
        return int(re.search(r"VmHWM:\s*(\d+)", output)[1]) / 1000

    simulate(None, tmp_path / "compiled", engine="model", seconds=0.001, report=False)
    short_mb, long_mb = peak_mb(2.5), peak_mb(25)
    print(short_mb, long_mb)
    assert long_mb < short_mb + 10  # the samples alone would be 12 MB more, and the bits 45
