"""``nervelink view``, as a user starts it."""

import importlib.util
import multiprocessing
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.synthetic import block
from tests.tools.viewer import desk, made

# isort: split
from PySide6.QtCore import QTimer

from nervelink import open_recording
from nervelink.cli import main
from nervelink.viewer import app


@pytest.fixture
def folder(tmp_path):
    return str(made.record(tmp_path / "made", block(made.noise(0.1))).folder)


def when_open(action):
    """Do something in the command's window, then close it."""

    def act():
        (window,) = (each for each in desk.APP.topLevelWidgets() if each.isVisible())
        desk.until(window.isActiveWindow)
        action(window)
        desk.press("Ctrl+Q")

    QTimer.singleShot(0, act)


@pytest.mark.slow
def test_demo_stimulates_detects_and_records_and_leaves_no_process(tmp_path):
    def experiment(window):
        desk.click(window.record)
        desk.until(lambda: window.remote.state.recording)

        def pulses_and_detections():
            desk.start_if_idle(window)
            return all(len(window.scope.traces.symbols[k].data) for k in ("pulse", "detection"))

        desk.until(pulses_and_detections)

    when_open(experiment)
    assert main(["view", "--demo", "-o", str(tmp_path), "--decimation", "100"]) == 0
    assert not multiprocessing.active_children()
    (recording,) = map(open_recording, tmp_path.iterdir())
    assert recording.rate_hz == 20_000
    assert {"pulse", "detection"} <= {event.kind for event in recording.events}


def test_recording_opens_although_a_board_is_named_in_the_environment(folder, monkeypatch):
    monkeypatch.setenv("NERVELINK_DEVICE", "127.0.0.1")
    titles = []
    when_open(lambda window: titles.append(window.windowTitle()))
    assert main(["view", folder]) == 0
    assert titles == ["made – nervelink"]


def test_bug_closes_the_window_and_is_raised(folder):
    when_open(lambda window: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        main(["view", folder])
    assert not any(each.isVisible() for each in desk.APP.topLevelWidgets())


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([], "give one thing to view"),
        (["somewhere", "--demo"], "give one thing to view"),
        (["somewhere"], "is not a recording"),
        (["somewhere", "--gain-db", "50"], "Leave the board's options out"),
        (["--demo", "--stim", "missing.toml"], "missing.toml"),
    ],
)
def test_mistake_gets_one_line(arguments, said, capsys, monkeypatch):
    monkeypatch.delenv("NERVELINK_DEVICE", raising=False)
    assert main(["view", *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line


def test_silent_board_gets_one_line(capfd):
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        assert main(["view", "--device", f"127.0.0.1:{silent.getsockname()[1]}"]) == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert "no answer from" in line


def test_missing_extra_is_named(folder, monkeypatch, capsys):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert main(["view", folder]) == 1
    assert "the extra `view`" in capsys.readouterr().err


def test_qt_that_cannot_load_gets_one_line(folder, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "PySide6.QtWidgets", None)
    assert main(["view", folder]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: Qt cannot load")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can be without a display")
@pytest.mark.parametrize(
    ("display", "said"), [({}, "no display"), ({"QT_QPA_PLATFORM": "absent"}, "cannot open")]
)
def test_missing_display_gets_one_line(folder, display, said):
    environment = {k: v for k, v in os.environ.items() if k not in app.DISPLAYS} | display
    command = [sys.executable, "-m", "nervelink", "view", folder]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and said in line


def test_a_description_that_lacks_a_setting_gets_one_line(folder, capsys):
    path = Path(folder, "recording.json")
    path.write_text(path.read_text().replace("band_hz", "band"))
    assert main(["view", folder]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "an entry is missing" in line
