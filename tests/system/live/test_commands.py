"""The commands, against a virtual board on a loopback port."""

import json
import os
import socket
from pathlib import Path

import numpy as np
import pytest

import nervelink
from nervelink_sim.scene import Miso
from tests.support.tone_board import clean, virtual_board


def reported(cli, *arguments):
    return json.loads(cli(*arguments, "--json").out)


def settings_recorded(cli, folder, *options):
    printed = cli("record", "--seconds", 0.01, "-o", folder, *options)
    return nervelink.open_recording(folder).description["settings"], printed.err


@pytest.fixture
def silent_address():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{silent.getsockname()[1]}"


def test_record_keeps_what_the_board_made(board, cli, tmp_path):
    report = reported(cli, "record", "--seconds", 0.05, "-o", tmp_path, "--raw-bits")
    recording = nervelink.open_recording(tmp_path)
    assert (report["samples"], report["lost_samples"]) == (800, 0)
    assert np.array_equal(recording.samples, clean(800))
    assert len(recording.bits) == 100_000


def test_record_uses_what_was_set_and_says_so(board, cli, tmp_path):
    cli("set", "--gain-db", 50, "--electrodes", "7,6,5,4,3,2,1,0")
    cli("set", "--band", 300, 6000, "--rate", 20_000)
    settings, said = settings_recorded(cli, tmp_path / "a")
    assert settings["gain_db"] == pytest.approx(50, abs=0.03)
    assert (settings["electrodes"], settings["band_hz"]) == ([*range(7, -1, -1)], [300, 6000])
    assert settings["decimation"] == 100
    assert "From `nervelink set`: gain_db 50;" in said

    once, _ = settings_recorded(cli, tmp_path / "b", "--gain-db", 56.5)
    assert once == settings | {"gain_db": 56.5, "gain_code": 255}
    assert settings_recorded(cli, tmp_path / "c")[0] == settings
    defaults, _ = settings_recorded(cli, tmp_path / "d", "--defaults")
    assert (defaults["gain_code"], defaults["decimation"]) == (0, 125)
    cli("set", "--reset")
    assert settings_recorded(cli, tmp_path / "e")[0] == defaults


def test_what_was_set_reaches_neither_another_board_nor_a_program(board, cli, tmp_path):
    cli("set", "--gain-db", 50)
    with nervelink.connect(board.address) as device:
        assert device.settings.gain_code == 0
    with virtual_board() as other:
        assert settings_recorded(cli, tmp_path, "--device", other.address)[0]["gain_code"] == 0


def test_between_set_and_reg_the_later_choice_wins(board, cli, tmp_path):
    cli("set", "--gain-db", 50, "--decimation", 50)
    cli("reg", "gain", "0x10")
    cli("reg", "spi_manual_tap", 7)
    assert reported(cli, "reg", "gain") == {"gain": 16}
    assert settings_recorded(cli, tmp_path / "a")[0]["gain_code"] == 16
    cli("set", "--gain-db", 56.5)
    assert settings_recorded(cli, tmp_path / "b")[0]["gain_code"] == 255
    assert reported(cli, "status")["remembered"] == {
        "version": 1,
        "settings": {"gain_db": 56.5, "decimation": 50},
        "registers": {"spi_manual_tap": 7},
    }


@pytest.mark.parametrize(
    "earlier", [("set", "--electrodes", "8,9,10,11,4,5,6,7"), ("reg", "chip1", "0xBA98")]
)
def test_a_choice_for_one_channel_leaves_those_for_the_others(board, cli, tmp_path, earlier):
    cli(*earlier)
    cli("reg", "electrode3", 15)
    cli("record", "--seconds", 0.01, "-o", tmp_path)
    settings = nervelink.open_recording(tmp_path).description["settings"]
    assert settings["electrodes"] == [8, 9, 10, 15, 4, 5, 6, 7]


def test_set_gives_the_board_an_address(board, cli):
    cli("set", "--address", "10.1.2.3")
    assert reported(cli, "status")["gateware"]["ip"] == "10.1.2.3"


def test_a_damaged_file_of_settings_is_named_and_can_be_forgotten(board, cli, tmp_path):
    cli("set", "--gain-db", 50)
    [path] = Path(os.environ["NERVELINK_SETTINGS"]).iterdir()
    for text in ("[settings]\ngain_db = 99", "[registers]\nip = 1", "[settings]\ngain = 1", "="):
        path.write_text(text)
        assert path.name in cli("record", "-o", tmp_path, status=1).err
    cli("set", "--reset")
    assert not path.exists()


def test_status_reg_and_discover_watch_a_run_without_disturbing_it(board, cli):
    with nervelink.connect(board.address) as device, device.stream() as run:
        device.configure(gain_db=56.5)
        next(block for block in run if len(block))
        status = reported(cli, "status")
        assert (status["owned"], status["run_state"], status["faults"]) == (True, "recording", [])
        assert status["settings"]["gain_db"] == 56.5
        assert reported(cli, "reg")["gain"] == 255
        assert "in use" in cli("discover", "--device", board.address).out
        assert "another program" in cli("set", "--gain-db", 50, status=1).err
        assert run.active


def test_status_names_a_chip_that_does_not_answer(board, cli):
    board.engine.scene.miso = Miso.STUCK_LOW
    cli("reg", "probe", 1)
    assert "SPI cable" in cli("status").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("set --gain-db 80", "from 45.9 to 56.5"),
        ("set --gain-db nan", "from 45.9 to 56.5"),
        ("set --electrodes 1,2", "Give 8 pins"),
        ("set --electrodes a", "no list of pins"),
        ("set --rate 44100", "16000, 20000"),
        ("set --rate 16000 --decimation 50", "disagree"),
        ("set --gain-db 50 --band 1 2", "lower corner"),
        ("set --packet-samples 99", "from 1 to 36"),
        ("set --address 224.0.0.1", "cannot have"),
        ("reg gian", "Did you mean gain?"),
        ("reg gain 256", "from 0 to 255"),
        ("reg gain high", "no whole number"),
        ("reg build_id 1", "read-only"),
        ("reg current0 1", "refused"),
        ("record -o OUT --seconds 0", "cannot last"),
        ("record -o OUT --lease 100", "0.1 to 60"),
        ("record -o OUT --device 127.0.0.1:x", "HOST:PORT"),
        ("discover --timeout -1", "cannot wait"),
        ("virtual-board --arm-switch ajar", "open or closed"),
        ("record -o OUT --stim OUT", "cannot read"),
        ("virtual-board --engine fast", "rtl or model"),
        ("virtual-board --engine model --tap tap0", "--engine rtl"),
        ("virtual-board --engine model --ip nowhere", "no IPv4 address"),
        ("virtual-board --engine model --port PORT", "Choose another with --port"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(board, cli, tmp_path, arguments, message):
    places = {"OUT": tmp_path / "out", "PORT": board.address.split(":")[1]}
    error = cli(*[places.get(word, word) for word in arguments.split()], status=1).err
    assert message in error.splitlines()[-1]
    assert not [*tmp_path.iterdir(), *Path(os.environ["NERVELINK_SETTINGS"]).iterdir()]


def test_there_is_no_built_in_device(cli):
    assert "--device" in cli("status", status=2).err


def test_when_nothing_answers_the_error_says_what_to_check(cli, silent_address):
    with pytest.raises(nervelink.ConnectionLost, match=r"power.*subnet.*firewall"):
        nervelink.connect(silent_address, timeout_s=0.05)
    printed = cli("discover", "--device", silent_address, "--timeout", 0.05, "--json", status=1)
    assert json.loads(printed.out) == []
    assert "firewall" in printed.err
