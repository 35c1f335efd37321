"""The scope, driven by mouse and keys, on a recording whose every sample is known."""

import re

import numpy as np
import pytest

from tests.support import synthetic
from tests.support.synthetic import block
from tests.tools.viewer import desk, made
from tests.tools.viewer.desk import click, press, until
from tests.tools.viewer.made import RATE_HZ

# isort: split
from PySide6.QtCore import QPoint
from PySide6.QtTest import QTest

from nervelink import NervelinkError, colours
from nervelink.viewer import theme
from nervelink.viewer.window import RecordingWindow


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return made.record(tmp_path_factory.mktemp("<b>rat"), made.experiment(12))


@pytest.fixture
def view():
    windows = []

    def opened(recording):
        windows.append(window := desk.show(RecordingWindow(recording)))
        until(lambda: window.track.events_read and window.scope.settled)
        return window

    yield opened
    for window in windows:
        window.close()


@pytest.fixture
def scope(view, recording):
    return view(recording).scope


def on_screen_s(scope):
    until(lambda: scope.settled)
    return pytest.approx(scope.traces.viewRange()[0], abs=0.02)


def test_spikes_marks_and_shadings_are_painted_where_they_happened(scope):
    pixels = desk.picture(scope.traces)

    def near(time_s, y, width=1, height=1):
        at = desk.place(scope.traces, time_s, y)
        rows, columns = (slice(n - d, n + d + 1) for n, d in ((at.y(), height), (at.x(), width)))
        return pixels[rows, columns].reshape(-1, 3).tolist()

    spike_s = 503 / RATE_HZ  # −80 µV on a range of 100
    assert desk.rgb(colours.SKY) in near(spike_s, -0.47 * 0.75)
    assert desk.rgb(colours.SKY) not in near(spike_s, -0.47 * 0.95)
    assert desk.rgb(theme.TRACE) in near(spike_s, -3 - 0.47 * 0.75)
    assert desk.rgb(colours.GREEN) in near(spike_s, -0.6)
    assert desk.rgb(colours.GREEN) not in near(spike_s, -1.6)
    assert desk.rgb(colours.ORANGE) in near(0.375, 0.68)
    assert desk.rgb(colours.VERMILION) in near(1.61, -4.6, height=3)
    assert desk.rgb(colours.VERMILION) not in near(1.61, -1.6, height=3)
    gap = near(1.225, -3, height=8)
    assert desk.rgb(theme.TRACE) not in gap
    assert any(red > 120 and green > 120 and blue < 70 for red, green, blue in gap)


def test_keys_and_buttons_set_time_range_and_place(scope):
    assert on_screen_s(scope) == [0, 2]
    press("PgDown")
    press("Right")
    assert on_screen_s(scope) == [2.2, 4.2]
    press("[")
    assert on_screen_s(scope) == [2.7, 3.7]
    press("End")
    assert on_screen_s(scope) == [11, 12]
    press("Right")
    click(scope.span.more)
    assert on_screen_s(scope) == [10, 12]
    press("Home")
    assert on_screen_s(scope) == [0, 2]

    def trough():
        until(lambda: scope.settled)
        return np.nanmin(scope.traces.curves[0].getData()[1])

    before = trough()
    press("+")
    assert scope.scale.reading.text() == "±200 µV"
    assert trough() == pytest.approx(before / 2)


def test_mouse_drags_zooms_and_scrolls(scope):
    traces = scope.traces
    desk.drag(traces, desk.place(traces, 1.5, -3), desk.place(traces, 0.5, -3))
    assert (on_screen_s(scope), scope.channel) == ([1, 3], 0)
    window = scope.window()
    over = traces.mapTo(window, desk.place(traces, 1.5, -3))
    QTest.wheelEvent(window.windowHandle(), over, QPoint(0, 120))
    assert on_screen_s(scope) == [1.25, 2.25]
    QTest.mouseClick(scope.bar, desk.LEFT, pos=QPoint(scope.bar.width() - 5, 5))
    assert on_screen_s(scope) == [2.25, 3.25]


def test_click_on_a_trace_chooses_the_channel_for_every_panel(scope):
    QTest.mouseClick(scope.traces.viewport(), desk.LEFT, pos=desk.place(scope.traces, 1, -3.2))
    press("Up")
    panels = (scope.spikes, scope.noise, scope.response)
    until(lambda: all(panel.heading.text().endswith("CH 2") for panel in panels))
    assert re.fullmatch(r"floor 2\.0\d µV, rms 2\.\d\d µV", scope.noise.reading.text())
    assert scope.response.reading.text().startswith("mean of 8 pulses")
    time_ms, mean_uv = scope.response.mean.getData()
    assert scope.response.flagged.opts["x1"] == pytest.approx([3], abs=0.05)
    assert time_ms[time_ms > 3][np.argmax(mean_uv[time_ms > 3])] == 5


def test_dragged_threshold_picks_the_large_spikes_and_stays_with_its_channel(scope):
    panel = scope.spikes

    def reading():
        rate_hz, threshold_uv = re.findall(r"[\d.]+", panel.reading.text())
        return float(rate_hz), -float(threshold_uv)

    until(panel.reading.text)
    trusted_s = 2 - 0.05 - 8 * 0.003  # less the gap, which hides a large spike, and the artefacts
    assert reading() == pytest.approx((9 / trusted_s, -10), abs=0.05)
    desk.drag(panel.plot, desk.place(panel.plot, 1, -10), desk.place(panel.plot, 1, -60))
    dragged = reading()
    assert dragged == (pytest.approx(4 / trusted_s, abs=0.05), pytest.approx(-60, abs=3))
    press("Down")
    until(lambda: reading()[1] == -10)
    press("Up")
    until(lambda: reading() == dragged)
    click(panel.automatic)
    assert reading()[1] == -10


class Earphone:
    rate_hz = RATE_HZ

    def __init__(self):
        self.heard, self.closed = [], False

    def play(self, pcm):
        self.heard.append(pcm)

    def close(self):
        self.closed = True


def test_playing_sounds_the_chosen_channel(view, tmp_path):
    uv = np.tile(10.0 * np.arange(8), (20 * RATE_HZ, 1))
    scope, earphone = view(made.record(tmp_path, block(uv))).scope, Earphone()
    scope.open_speaker = lambda: earphone
    for key in ("Down", "Down", "S", "Space"):
        press(key)
    until(lambda: len(earphone.heard) >= 2)
    assert np.concatenate(earphone.heard) / 2**15 == pytest.approx(0.2, abs=0.001)
    assert scope.start > 0
    click(scope.listen)
    assert earphone.closed


def test_without_an_audio_output_it_says_so_and_carries_on(scope):
    try:
        scope.open_speaker().close()
    except NervelinkError:
        click(scope.listen)
    else:
        pytest.skip("this computer has an audio output")
    assert scope.window().message.text().startswith("No sound: ")
    assert not scope.listen.isChecked()
    press("Space")
    until(lambda: scope.start > 0)


@pytest.mark.parametrize("samples", [0, 3])
def test_recording_with_next_to_nothing_in_it_opens(view, tmp_path, samples):
    scope = view(made.record(tmp_path, block(np.zeros((samples, 8))))).scope
    for key in ("Space", "End", "]", "Left"):
        press(key)
    panels = (scope.spikes, scope.noise, scope.response)
    until(lambda: all(panel.reading.text() for panel in panels))
    assert scope.response.reading.text() == "no pulses"


def test_damaged_events_are_reported(view, tmp_path):
    recording = made.record(tmp_path, made.experiment(2))
    with (tmp_path / "events.jsonl").open("a") as file:
        file.write('{"kind": "pulse", "time_us": 5, "train": [0]}\nnonsense\n')
    assert "is no event" in view(recording).message.text()


def test_a_display_filter_changes_the_picture_and_not_the_recording(view, tmp_path):
    hum = 80 * np.sin(2 * np.pi * 50 * np.arange(4 * RATE_HZ) / RATE_HZ)[:, None] * np.ones(8)
    recording = made.record(tmp_path / "hum", block(hum))
    stored, scope = np.array(recording.samples), view(recording).scope
    scope.go_to(len(recording))

    def height():
        until(lambda: scope.settled)
        return abs(scope.traces.curves[0].getData()[1]).max()

    assert height() > 0.3
    for control in (scope.filter_bar.notch, scope.filter_bar.band):
        control.setCurrentIndex(1 if control is scope.filter_bar.notch else 3)
        assert height() < 0.02 and "Filtered" in scope.filter_bar.reminder.text()
        control.setCurrentIndex(0)
    click(scope.filter_bar.average)
    assert height() < 0.001
    click(scope.filter_bar.average)
    assert height() > 0.3 and not scope.filter_bar.reminder.text()
    np.testing.assert_array_equal(recording.samples, stored)


def test_of_128_channels_each_lane_and_panel_shows_its_own(view, tmp_path):
    """Channel n stands at n / 2 µV."""
    numbers = np.arange(128)
    uv = numbers / 2 + np.random.default_rng(0).normal(0, 0.01, (2 * RATE_HZ, 128))
    events = [made.event("detection", 8000, channel=n, train=0) for n in (3, 120)]
    events += [made.event("pulse", 9000, train=0)]
    wide = synthetic.record(
        tmp_path / "wide", [block(uv, events=events)], electrodes=tuple(range(128))
    )
    scope = view(wide).scope

    def shown():
        desk.until(lambda: scope.frame() or scope.settled)
        heights = [np.mean(c.getData()[1]) + n for n, c in enumerate(scope.traces.curves)]
        return [round(2 * height * 100 / 0.47) for height in heights]

    assert shown() == list(range(16)) and scope.lane_bar.isVisible()
    press("Shift+Down")
    assert (shown(), scope.channel) == (list(range(1, 17)), 16)
    scope.lane_bar.setValue(500)
    assert (shown(), scope.channel) == (list(range(112, 128)), 112)
    assert scope.traces.symbols["detection"].getData()[1] == pytest.approx([0.4 - 8])
    QTest.mouseClick(scope.traces.viewport(), desk.LEFT, pos=desk.place(scope.traces, 1, -3))
    until(lambda: scope.noise.heading.text().endswith("CH 115"))
    assert "rms 57.5" in scope.noise.reading.text()
    until(lambda: scope.response.heading.text().endswith("CH 115"))
    assert scope.response.mean.getData()[1] == pytest.approx(57.5, abs=0.1)
    press(".")
    assert shown() == list(range(96, 128))
    click(scope.filter_bar.average)
    assert [each + 63.5 for each in shown()] == pytest.approx(range(96, 128), abs=0.6)
