"""The viewer's frame rate, live and in an hour's recording, and what a frozen window costs.

Windows are 1440 × 900, painted in software with no screen. "By processor time" is the rate that a
whole core would give; it holds on a loaded machine, where the rates by the clock do not.
"""

import ctypes
import functools
import os
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import nervelink
from nervelink.viewer import app
from nervelink.viewer.demo import demo_board, demo_protocol
from nervelink.viewer.messages import Target
from nervelink.viewer.remote import Remote
from tests.benchmarks.figure import Figure
from tests.support import synthetic
from tests.tools.viewer import made

SPAN_S = 10
TIMED_S = 5
FROZEN_S = 12
HOUR_S = 3600
WIDE_ROWS = 30_303


def run():
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    app.application()
    with tempfile.TemporaryDirectory() as folder:
        yield from _live(Path(folder))
        yield from _hour(Path(folder) / "hour")
        yield from _wide(Path(folder) / "wide")


def _live(folder):
    from nervelink.viewer.live import LiveWindow

    chip = nervelink.load_chip()
    with (
        demo_board(chip) as address,
        Remote(
            Target(name="demo", connect=functools.partial(nervelink.connect, address))
        ) as remote,
    ):
        remote.wait_for_board()
        window = _opened(LiveWindow(remote, chip, folder))
        window.stimulation.set_protocol(demo_protocol(), "demo")
        window.record.click()
        while not (remote.failure or (window.scope.start > 0 and remote.state.status.armed)):
            window.stimulation.start.click()  # it does nothing once the board is armed
            _spin(1)
        assert not remote.failure, remote.failure
        yield from _frame_rates("live, 8 channels, 10 s, stimulating", window)

        recording = remote.state.recording
        before = len(nervelink.open_recording(recording))
        ctypes.PyDLL(None).sleep(FROZEN_S)  # with the interpreter's lock held
        kept_s = (len(nervelink.open_recording(recording)) - before) / made.RATE_HZ
        _spin(1)
        window.close()
    yield Figure(f"window frozen for {FROZEN_S} s: recorded meanwhile", kept_s, "s", at_least=1)
    lost = np.count_nonzero(nervelink.open_recording(recording).flags[:, 0] & nervelink.Flag.LOST)
    yield Figure(f"window frozen for {FROZEN_S} s: lost", lost, "samples", at_most=0)


def _hour(folder):
    from nervelink.viewer.window import RecordingWindow

    made.record(folder, made.repeated(made.experiment(10), HOUR_S // 10))
    size = sum(file.stat().st_size for file in folder.iterdir())

    def first_picture():
        window = _opened(RecordingWindow(nervelink.open_recording(folder)))
        while not window.scope.settled:
            _spin(0.01)
        return window

    started_s = time.process_time()
    window = first_picture()
    yield Figure("an hour: first picture", time.process_time() - started_s, "s", at_most=1)
    while not window.track.events_read:
        _spin(0.1)
    window.timer.timeout.disconnect()
    window.timer.timeout.connect(lambda: (window.scope.pan(0.1), window.frame()))
    yield from _frame_rates("an hour, 10 s, scrolling 1 s a frame", window)
    window.close()

    tracemalloc.start()
    window = first_picture()
    for end in np.linspace(0, window.track.end, 20, dtype=int):
        window.scope.go_to(int(end))
        window.frame()
    window.scope.span.step(100)
    with mock.patch("nervelink.viewer.scope.READING_S", 10):  # traced, each frame is slow
        while not window.scope.settled:
            window.frame()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    window.close()
    yield Figure("an hour: its files", size / 1e6, "MB")
    yield Figure("an hour: most allocated, scrolling and all on screen", peak / 1e6, "MB")
    yield Figure("an hour: that, as a share of the files", 100 * peak / size, "%", at_most=10)


def _wide(folder):
    from nervelink.viewer.window import RecordingWindow

    second = synthetic.block(np.random.default_rng(0).normal(0, 10, (WIDE_ROWS, 128)))
    blocks = (replace(second, start=n * WIDE_ROWS) for n in range(SPAN_S + 3 * TIMED_S))
    recording = synthetic.record(folder, blocks, electrodes=tuple(range(128)), decimation=66)
    for what, lanes, band in (("16 lanes", 0, 0), ("32 lanes, band-pass", 1, 6)):
        window = _opened(RecordingWindow(recording))
        window.scope.lane_count.step(lanes)
        window.scope.filter_bar.band.setCurrentIndex(band)
        _spin(2)
        window.scope.set_moving(True)
        yield from _frame_rates(f"playing 128 channels at 30.3 kS/s, {what}", window)
        window.close()


def _opened(window):
    window.resize(1440, 900)
    while window.scope.span.value < SPAN_S:
        window.scope.span.step(1)
    window.show()
    return window


def _frame_rates(what, window):
    """A frame counts if the traces were painted, whole, and at a new place."""
    scope, places = window.scope, set()
    scope.traces.scene().sigPrepareForPaint.connect(lambda: scope.settled and places.add(scope.end))
    processor_s, clock_s = time.process_time(), time.monotonic()
    _spin(TIMED_S)
    processor_s, clock_s = time.process_time() - processor_s, time.monotonic() - clock_s
    yield Figure(f"{what}: by the clock", len(places) / clock_s, "frames/s", at_least=30)
    yield Figure(f"{what}: by processor time", len(places) / processor_s, "frames/s", at_least=30)


def _spin(seconds):
    from PySide6.QtCore import QEventLoop, QTimer

    loop = QEventLoop()
    QTimer.singleShot(round(seconds * 1000), loop.quit)
    loop.exec()
