"""The window, driven by mouse and keys, against a virtual board.

Whether the board is armed is always asked of the board itself, over a connection of its own.
"""

import contextlib
import ctypes
import functools
import sys

import numpy as np
import pytest

from tests.tools.viewer import desk
from tests.tools.viewer.desk import click, enter, press, until

# isort: split
import nervelink
from nervelink import Flag, colours
from nervelink.viewer.demo import demo_board
from nervelink.viewer.live import LiveWindow
from nervelink.viewer.messages import Target
from nervelink.viewer.remote import Remote
from nervelink_firmware.protocol import DATA, Stream
from nervelink_sim.choice import open_engine
from nervelink_sim.scene import Scene
from nervelink_sim.signals import Tone, looped, tone_signal
from nervelink_sim.virtual import VirtualBoard

CHIP = nervelink.load_chip()
PROTOCOL = """
stimulator = "hv"

[[train]]
electrodes = [0]
amplitude_ua = 50
phase_us = 100
rate_hz = 20
pulses = 10000
"""
#: At the pre-filter's peak a tone reads its true size: 10 µV on pin 0, 20 µV on pin 1, and so on.
TONES = [Tone(2500, 10 * (pin + 1), pin) for pin in range(10)]


def virtual_board(port=0):
    scene = Scene(source=looped(tone_signal(TONES, 0.002, pins=len(TONES))), ideal=True)
    return VirtualBoard(open_engine("model", scene), port, speed=0.5)


@pytest.fixture
def board():
    with virtual_board() as board:
        yield board


@contextlib.contextmanager
def window_on(address, folder, patience_s=60):
    """The usual patience would run out on a loaded machine."""
    connect = functools.partial(nervelink.connect, address)
    with Remote(Target(name=address, connect=connect, patience_s=patience_s)) as remote:
        remote.wait_for_board()
        window = desk.show(LiveWindow(remote, CHIP, folder))
        try:
            until(lambda: window.scope.end > 0)
            yield window
        finally:
            window.close()


@pytest.fixture
def window(board, tmp_path):
    with window_on(board.address, tmp_path / "recordings") as window:
        yield window


def is_armed(address):
    with nervelink.connect(address, own=False) as watcher:
        return watcher.stimulator.status().armed


def load(window, folder, text=PROTOCOL):
    (folder / "protocol.toml").write_text(text)
    until(window.stimulation.load.isEnabled)
    desk.answer_dialog(window.stimulation.load, folder / "protocol.toml")


def arm(window):
    until(lambda: desk.start_if_idle(window) or window.banner.headline.text() == "ARMED")


def start_recording(window):
    click(window.record)
    until(lambda: window.remote.state.recording and window.remote.state.recorded_samples)
    return window.remote.state.recording


def run_on(window, samples):
    until(lambda: not window.remote.busy)
    end = window.remote.track.end + samples
    until(lambda: window.remote.track.end > end)


def test_controls_set_the_board_and_the_recording_has_what_was_on_screen(window):
    def peaks_uv():
        run_on(window, 2000)
        return np.abs(window.scope.shown.read(window.scope.end - 320, window.scope.end).uv).max(1)

    assert peaks_uv() == pytest.approx([10, 20, 30, 40, 50, 60, 70, 80], rel=0.05)
    folder = start_recording(window)
    enter(window.signal_path.gain, "52")
    enter(window.signal_path.pins[1], "9")
    enter(window.signal_path.low, "300")
    assert peaks_uv() == pytest.approx([10, 100, 30, 40, 50, 60, 70, 80], rel=0.05)

    press("Space")  # Enter has given the keyboard back
    held = window.scope.end
    run_on(window, 1000)
    assert window.scope.end == held
    assert window.scope.traces.shading.isVisible()
    press("Ctrl+R")
    until(lambda: window.message.text().startswith("Saved"))

    recording = nervelink.open_recording(folder)
    changes = {name: value for event in recording.events for name, value in event.details.items()}
    assert changes["gain_db"] == pytest.approx(52, abs=0.03)
    assert (changes["electrodes"], changes["band_hz"]) == ([0, 9, 2, 3, 4, 5, 6, 7], [300, 8000])
    shown = window.remote.track.read(0, window.remote.track.end)
    first = np.argmax(shown.flags[0] != 0) - np.argmax(recording.flags[:, 0] != 0)
    both = min(len(recording), shown.uv.shape[1] - first)
    assert first + both > held
    np.testing.assert_array_equal(
        np.float32(recording.microvolts(0, both)), shown.uv[:, first : first + both].T
    )
    click(window.scope.pause)
    until(lambda: window.scope.end > held)
    assert start_recording(window) != folder


def test_stop_button_and_escape_disarm_wherever_the_keyboard_is(window, board, tmp_path):
    def from_a_field():
        click(window.signal_path.gain.lineEdit())
        press("Esc")

    def from_an_open_menu():
        until(window.scope.response.train.isVisible)
        click(window.scope.response.train)
        assert desk.APP.activePopupWidget()
        press("Esc")

    assert not window.stimulation.start.isEnabled()
    load(window, tmp_path)
    assert "50 µA" in window.stimulation.summary.text()
    for key in ("Return", "Space", "Space"):
        press(key)
    run_on(window, 500)
    assert not is_armed(board.address)

    for stop in (lambda: click(window.banner.stop), from_a_field, from_an_open_menu):
        arm(window)
        assert is_armed(board.address)
        assert desk.picture(window)[-1, -1].tolist() == desk.rgb(colours.ORANGE)
        assert window.windowTitle().startswith("ARMED")
        assert not window.stimulation.load.isEnabled() and not window.choose_folder.isEnabled()
        stop()
        until(lambda: window.banner.headline.text() == "Disarmed")
        assert not is_armed(board.address)
        assert desk.picture(window)[-1, -1].tolist() != desk.rgb(colours.ORANGE)


def test_closing_the_window_disarms_and_finishes_the_recording(window, board, tmp_path):
    load(window, tmp_path)
    folder = start_recording(window)
    arm(window)
    until(lambda: len(window.scope.traces.symbols["pulse"].data) >= 3)
    press("Ctrl+Q")

    assert not window.isVisible() and window.remote.process.exitcode == 0
    with nervelink.connect(board.address, own=False) as watcher:
        assert not watcher.stimulator.status().armed and not watcher.registers["owned"]
    recording = nervelink.open_recording(folder)
    assert recording.ending
    assert sum(event.kind == "pulse" for event in recording.events) >= 3


def test_what_is_refused_is_said_and_the_run_goes_on(window, board, tmp_path):
    load(window, tmp_path)
    with board.lock:
        board.engine.scene.arm_switch = False
    until(lambda: "open" in window.banner.detail.text())
    click(window.stimulation.start)
    until(lambda: "switch" in window.message.text())
    assert not is_armed(board.address)

    load(window, tmp_path, PROTOCOL.replace("= 50", "= 5000"))
    assert "5000" in window.message.text()
    until(lambda: not window.stimulation.start.isEnabled())

    window.folder.write_text("in the way")
    click(window.record)
    until(lambda: str(window.folder) in window.message.text())
    (tmp_path / "elsewhere").mkdir()
    desk.answer_dialog(window.choose_folder, tmp_path / "elsewhere")
    assert start_recording(window).parent == tmp_path / "elsewhere"


def test_fault_is_shown_until_cleared_and_a_waiting_train_fires_on_a_click(window, board, tmp_path):
    panel, marks = window.stimulation, window.remote.track.marks
    load(window, tmp_path, PROTOCOL.replace("10000", "2") + "trigger = { command = true }")
    assert "2 pulses at 20 Hz, when fired" in panel.summary.text()
    with board.lock:
        board.engine.scene.stimulator_connected = False
    until(panel.start.isEnabled)
    click(panel.start)
    until(lambda: window.banner.headline.text().startswith("FAULT"))
    assert "does not answer" in window.banner.detail.text() and not panel.start.isEnabled()

    with board.lock:
        board.engine.scene.stimulator_connected = True
    click(panel.clear)
    arm(window)
    folder = start_recording(window)
    assert not marks.series("pulse") and not panel.fire[1].isVisible()
    click(panel.fire[0])
    until(lambda: len(marks.between("pulse", 0, np.inf)) == 2)
    stored = nervelink.open_recording(folder).description["source"]["stimulation"]
    assert nervelink.Protocol(**stored) == nervelink.load_protocol(tmp_path / "protocol.toml")


def test_lost_samples_and_a_lost_board_are_shown_and_it_connects_again(window, board, monkeypatch):
    def without_samples(frames, advance=board.engine.advance):
        return [sent for sent in advance(frames) if sent[0][3] != DATA + Stream.SAMPLES]

    enter(window.signal_path.gain, "50")
    folder = start_recording(window)
    with monkeypatch.context() as patch:
        patch.setattr(board.engine, "advance", without_samples)
        from_frame = board.engine.frames
        until(lambda: board.engine.frames > from_frame + 1_000_000)
    until(lambda: window.link.values["Lost"].text().startswith("⚠"))

    board.close()
    until(lambda: window.banner.headline.text() == "STATE UNKNOWN")
    until(lambda: window.banner.headline.text() == "NO BOARD")
    assert not window.record.isEnabled() and "End" not in window.record.text()
    assert (nervelink.open_recording(folder).flags & Flag.LOST).any()

    old_track = window.scope.shown
    with virtual_board(int(board.address.split(":")[1])):
        click(window.reconnect)
        until(lambda: window.scope.shown is not old_track and window.scope.end > 0)
        assert window.banner.headline.text() == "Disarmed"
        assert window.remote.state.settings.gain_db == pytest.approx(50, abs=0.03)
        window.close()


@pytest.mark.skipif(sys.platform == "win32", reason="it freezes with the C library's sleep")
def test_frozen_window_stops_stimulation_says_so_and_costs_the_recording_nothing(tmp_path):
    with demo_board(CHIP) as address, window_on(address, tmp_path, patience_s=2) as window:
        load(window, tmp_path)
        folder = start_recording(window)
        arm(window)
        with nervelink.connect(address, own=False) as watcher:
            # PyDLL keeps the interpreter's lock, so that no thread of this process runs.
            for _ in range(20):
                before = len(nervelink.open_recording(folder))
                ctypes.PyDLL(None).sleep(3)
                if not watcher.stimulator.status().armed:
                    break
            assert not watcher.stimulator.status().armed
        assert len(nervelink.open_recording(folder)) > before
        until(lambda: "frozen" in window.message.text() and window.stimulation.start.isEnabled())
        assert window.banner.headline.text() == "Disarmed"

        click(window.stimulation.start)  # as if it had been clicked meanwhile
        until(lambda: "was not started" in window.message.text())
        assert not is_armed(address)

    recording = nervelink.open_recording(folder)
    assert not (recording.flags & Flag.LOST).any()
    kinds = [event.kind for event in recording.events]
    assert "gap" not in kinds and "pulse" not in kinds[kinds.index("disarmed") :]
