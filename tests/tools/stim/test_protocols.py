"""Protocol files, and the commands that take them."""

import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nervelink import NervelinkError, Protocol, Train, check_protocol, load_protocol
from nervelink.cli import main
from nervelink_sim.choice import open_engine
from nervelink_sim.scene import Scene
from nervelink_sim.signals import demo_signal, looped
from nervelink_sim.virtual import VirtualBoard
from tests.support.paths import EXAMPLES

PLAIN = {"electrodes": "[0, 3]", "amplitude_ua": 200, "phase_us": 100, "rate_hz": 200, "pulses": 5}


def written(folder, top='stimulator = "hv"', **keys):
    lines = [f"{key} = {value}" for key, value in (PLAIN | keys).items() if value is not None]
    path = folder / "protocol.toml"
    path.write_text("\n".join([top, "[[train]]", *lines]))
    return path


LV = 'stimulator = "lv"'


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"amplitude_ua": 205}, "amplitude_ua cannot be 205.* Use 200 or 210"),
        ({"amplitude_ua": 400}, "Use 310"),
        ({"amplitude_ua": 0}, "Use 10"),
        ({"amplitude_ua": -200}, "cannot be negative"),
        ({"amplitude_ua": "true"}, "true is no number"),
        ({"electrodes": "[0, true]"}, "true is no number"),
        ({"pulses": "true"}, "true is no number"),
        ({"amplitude_ua": "nan"}, "finite"),
        ({"amplitude_ua": "[10, 20, 30]"}, "one amplitude_ua, or 2"),
        ({"top": LV}, "Use 192.5 or 220"),
        ({"phase_us": 100.02}, "Use 100 or 100.05"),
        ({"phase_us": 0.5}, "Use 0.8"),
        ({"phase_us": 1e300}, "Use 300"),
        ({"phase_us": None}, "phase_us is missing"),
        (
            {"amplitude_ua": 310, "phase_us": 200},
            "62 nC a phase; the limit is 45 nC.* 145.15 or less",
        ),
        ({"rate_hz": 500}, "Use 400"),
        ({"rate_hz": 0.5}, "Use 1"),
        ({"rate_hz": None}, "needs a rate_hz"),
        ({"top": LV, "amplitude_ua": 55, "rate_hz": 9}, "bursts of one. Use 10"),
        ({"start_ms": 1e8}, "train 0.start_ms .* less than or equal to 86400000"),
        ({"name": '"a\\tb"'}, "one line of text"),
        ({"name": '"ulnar"', "amplitude_ua": 205}, r"train 0 \(ulnar\): amplitude_ua"),
        ({"top": LV, "amplitude_ua": 55, "short_us": 50}, "cannot short"),
        ({"second_phase_us": 130}, "Use a second_phase_us of 125 or 200"),
        ({"second_phase_us": 200, "gap_us": 0}, "Use 2.4"),
        ({"gap_us": 0.3}, "Use 0 or 0.8"),
        ({"start_ms": 1.00001}, "Use 1 or 1.00005"),
        ({"ramp": "{step_ua = 50}"}, "at most 3 pulses"),
        ({"bursts": 2, "burst_period_ms": 10}, "Use 22.5"),
        ({"electrodes": "[8]"}, "less than 8"),
        ({"electrodes": "[1, 1]"}, "listed twice"),
        ({"amplitude": 200}, "unknown key train 0.amplitude. Did you mean amplitude_ua"),
        ({"trigger": "{channel = 0}"}, "either threshold_uv or threshold_noise"),
        ({"trigger": "{channel = 0, threshold_uv = -40}", "start_ms": 0.001}, "Use 0 or 0.0035"),
        ({"top": 'stimulator = "hv"\nbooster_v = 4'}, "Use one of 3, 5"),
        ({"top": 'stimulator = "hv"\nlimits = {charge_nc = 50}'}, "can only lower"),
        ({"top": 'stimulator = "hv"\nlimits = {current_ua = 150}'}, "over the limit of 150"),
        ({"top": 'stimulator = "hv"\nversion = 2'}, "Upgrade nervelink"),
    ],
)
def test_what_cannot_be_made_is_refused_in_one_line(tmp_path, capsys, keys, message):
    assert main(["stim", "check", str(written(tmp_path, **keys))]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line), line


@given(
    st.sampled_from(["hv", "lv"]),
    st.sampled_from(
        ["amplitude_ua", "phase_us", "second_phase_us", "gap_us", "rate_hz", "start_ms"]
    ),
    st.floats(1e-3, 1e4),
)
def test_every_value_that_a_refusal_offers_is_accepted(stimulator, key, value):
    keys = {"electrodes": [0], "amplitude_ua": 110, "phase_us": 20, "rate_hz": 100, "pulses": 2}

    def refusal(value):
        try:
            check_protocol(Protocol(stimulator=stimulator, trains=[Train(**keys | {key: value})]))
        except NervelinkError as error:
            return str(error)

    if message := refusal(value):
        offers = re.findall(r"\d[\d.e-]*\d|\d", message.rpartition("Use ")[2])
        assert offers
        for offer in offers:
            again = refusal(float(offer))
            # A length that is on the grid may have yet to balance.
            assert again is None or (key == "second_phase_us" and "same charge" in again)


def test_a_file_saved_on_windows_reads_like_a_clean_one(tmp_path):
    clean = EXAMPLES / "recruitment_sweep.toml"
    text = clean.read_text("utf-8").replace('"hv"', '"HV"').replace("phase_us", "Phase_us")
    (tmp_path / "saved.toml").write_text(text, "utf-16", newline="\r\n")
    assert load_protocol(tmp_path / "saved.toml") == load_protocol(clean)


@pytest.mark.parametrize(
    ("name", "charge_nc"), [("train", 20), ("recruitment_sweep", 30), ("spike_triggered", 8)]
)
def test_check_gives_an_example_s_charge_and_draws_it_once(tmp_path, capsys, name, charge_nc):
    command = ["stim", "check", str(EXAMPLES / f"{name}.toml"), "-o", str(tmp_path / "pulse.svg")]
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["trains"][0]["charge_nc"] == charge_nc
    assert f"{charge_nc} nC a phase" in (picture := (tmp_path / "pulse.svg").read_text("utf-8"))
    assert main(command) == 1
    assert (tmp_path / "pulse.svg").read_text("utf-8") == picture


def test_run_stop_and_clear_work_on_a_virtual_board(capsys):
    scene = Scene(source=looped(demo_signal()))
    with open_engine("model", scene) as engine, VirtualBoard(engine, port=0) as board:
        device = ["--device", board.address]
        run = ["stim", "run", str(EXAMPLES / "train.toml"), *device]
        assert main([*run, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["pulses"] == 5
        assert len(engine.take_currents()) == 30

        scene.stimulator_connected = False
        assert main(run) == 1
        assert "does not answer" in capsys.readouterr().err
        scene.stimulator_connected = True
        assert main(run) == 1
        assert "a fault is latched" in capsys.readouterr().err
        assert main(["stim", "clear", *device]) == 0
        assert main(run) == 0
        assert main(["stop", *device]) == 0


def test_every_whole_rate_is_taken_with_the_nearest_period(tmp_path, cli):
    for rate_hz in range(10, 301):
        train = Train(electrodes=[0], amplitude_ua=55, phase_us=50, rate_hz=rate_hz, pulses=2)
        plan = check_protocol(Protocol(stimulator="lv", trains=[train]))
        error_us = abs(plan.trains[0].onset_s(1) - 1 / rate_hz) * 1e6
        assert error_us <= 0.25 + 1e-6
        assert any("nearest" in note for note in plan.notes) == (error_us > 1e-6), rate_hz
    said = cli("stim", "check", written(tmp_path, LV, amplitude_ua=55, rate_hz=30)).out
    assert "33333.5 µs" in said


def test_waits_may_last_hours(tmp_path, cli):
    path = written(tmp_path, start_ms=3 * 3_600_000, bursts=2, burst_period_ms=20 * 3_600_000)
    assert check_protocol(load_protocol(path)).duration_s == pytest.approx(23 * 3600, abs=0.1)


def test_check_counts_trains_from_0_and_shows_their_names(tmp_path, cli):
    said = cli("stim", "check", written(tmp_path, name='"[b]ulnar"')).out
    assert "0 ([b]ulnar), on the hv" in said


@pytest.mark.parametrize(
    ("typed", "name"), [("e\u0301paule ", "épaule"), ("👩\u200d🔬", "👩\u200d🔬"), (" ", None)]
)
def test_a_name_is_kept_as_it_looks(typed, name):
    assert Train(name=typed, electrodes=[0], amplitude_ua=10, phase_us=10).name == name
