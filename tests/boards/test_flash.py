"""No real programmer runs here. What the scripts say is what the real ones' sources print."""

import shlex
import subprocess
from pathlib import Path

import pytest

from nervelink_boards.catalogue import find_board
from nervelink_boards.report import Report

NO_FTDI = "echo 'unable to open ftdi device: -3 (device not found)'; exit 1"


@pytest.fixture
def made(tmp_path, install):
    def make(board, part=None):
        folder, part = tmp_path / "my build", find_board(board).part(part)
        folder.mkdir()
        (folder / "top.bit").write_bytes(b"bits")
        Report(
            **dict(part.capacity),
            capacity=part.capacity,
            counted_by="Yosys",
            command="sh build.sh",
            board=board,
            part=part.name,
            build_id="0badcafe",
            emulator=False,
            test_board=False,
            ip="192.168.77.2",
            mac="02:4e:4c:00:00:01",
            ceilings={},
            seed=1,
            wiring={},
            tools={},
        ).write(folder)
        return folder

    return make


@pytest.mark.parametrize(
    ("board", "part", "options", "call"),
    [
        ("arty-a7", None, [], "openFPGALoader --board arty_a7_35t --write-sram top.bit"),
        ("arty-a7", "100T", [], "openFPGALoader --board arty_a7_100t --write-sram top.bit"),
        (
            "arty-s7",
            None,
            ["--persist"],
            "openFPGALoader --board arty_s7_50 --write-flash --verify top.bit",
        ),
        ("ecpix5", None, [], "openFPGALoader --board ecpix5 --write-sram top.bit"),
        ("spartan3e-1600", None, [], "xc3sprog -c xpc -p 0 top.bit"),
        ("spartan3e-1600", None, ["--persist"], "xc3sprog -c xpc -p 1,2 top.bit"),
    ],
)
def test_each_board_gets_its_programmers_command(cli, install, made, board, part, options, call):
    install(call.split()[0], "[ -s top.bit ]")
    done = cli("flash", made(board, part), *options)
    assert "0badcafe" in done.out
    assert install.calls() == [call]


@pytest.mark.parametrize(
    ("board", "options", "step"),
    [
        ("atlys", [], "program -p 1\n"),
        ("atlys", ["--persist"], "attachFlash -position 1 -spi N25Q128\n"),
        ("spartan3e-1600", ["--persist"], "top_1.mcs\nprogram -p 2 3 -e -v\n"),
    ],
)
def test_a_dry_run_runs_nothing_and_prints_what_a_shell_can_run(
    cli, install, made, board, options, step
):
    folder = made(board)
    install("promgen", "echo > made.mcs")
    install("impact", "cat > fed; echo \"'1': Programmed successfully.\"")
    printed = cli("flash", folder, "--dry-run", *options).out
    assert not (folder / "fed").exists() and not (folder / "made.mcs").exists()

    subprocess.run(["sh", "-e"], input=printed, text=True, check=True, capture_output=True)
    by_hand = install.calls(), (folder / "fed").read_text()
    cli("flash", folder, *options)
    assert (install.calls(), (folder / "fed").read_text()) == (2 * by_hand[0], by_hand[1])
    assert step in by_hand[1] and (folder / "made.mcs").exists() == bool(options)


def test_the_other_revision_of_a_board_is_tried_when_the_first_is_not_there(cli, install, made):
    install("openFPGALoader", f"[ $2 = ecpix5_r03 ] && exit\n{NO_FTDI}")
    cli("flash", made("ecpix5"))
    assert [call.split()[2] for call in install.calls()] == ["ecpix5", "ecpix5_r03"]


@pytest.mark.parametrize(
    ("board", "tool", "script", "words"),
    [
        ("ecpix5", "openFPGALoader", NO_FTDI, "Connect the board's USB port"),
        (
            "ecpix5",
            "openFPGALoader",
            "echo 'unable to open ftdi device: -4 (libusb_open() failed)'; exit 1",
            "/etc/udev/rules.d",
        ),
        (
            "arty-a7",
            "openFPGALoader",
            "echo 'x: error while loading shared libraries: libftdi1.so.2: cannot open'; exit 127",
            "needs the library libftdi1.so.2. Install it",
        ),
        (
            "ecpix5",
            "openFPGALoader",
            'echo "mismatch between target\'s idcode and bitstream idcode"',
            "Build again with its --part",
        ),
        ("arty-s7", "openFPGALoader", "echo 'Error: odd'; exit 1", "failed: Error: odd."),
        ("atlys", "impact", "echo 'Cable autodetection failed.'", "no programming cable"),
        ("atlys", "impact", "echo \"'1': Programming terminated.\"", "did not take"),
        ("atlys", "impact", "echo Elapsed time = 0 sec.", "impact failed"),
        ("spartan3e-1600", "xc3sprog", "echo 'No dongle found'; exit 1", "no programming cable"),
        ("spartan3e-1600", "xc3sprog", "echo 'Device failed to configure'", "did not take"),
    ],
)
def test_a_failure_gets_its_remedy_whatever_the_exit_status(
    cli, install, made, board, tool, script, words
):
    install(tool, script)
    done = cli("flash", made(board), status=1)
    assert words in done.error


def test_a_missing_programmer_is_named_with_its_alternative(cli, made):
    error = cli("flash", made("spartan3e-1600"), status=1).error
    assert "impact was not found. Install ISE" in error and "xc3sprog was not found" in error


def test_the_bundled_loader_is_told_where_its_bridges_are(cli, made, monkeypatch):
    monkeypatch.delenv("OPENFPGALOADER")
    command = cli("flash", made("arty-s7"), "--persist", "--dry-run").out.splitlines()[1]
    bridges = shlex.split(command)[0].removeprefix("OPENFPGALOADER_SOJ_DIR=")
    assert (Path(bridges) / "spiOverJtag_xc7s50csga324.bit.gz").is_file()


def test_what_is_no_build_is_refused(cli, made, tmp_path):
    assert "`nervelink build` made" in cli("flash", tmp_path, status=1).error
    folder = made("atlys")
    assert "Choose impact" in cli("flash", folder, "--programmer", "xc3sprog", status=1).error
    (folder / "report.json").write_text('{"board": ')
    assert "not a build report" in cli("flash", folder, status=1).error
