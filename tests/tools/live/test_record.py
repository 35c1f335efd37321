"""Live output through ``nervelink record``, from a virtual board."""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np

from nervelink import open_recording
from nervelink.simulation.files import array_signal
from nervelink_sim.choice import open_engine
from nervelink_sim.scene import Scene
from nervelink_sim.signals import looped
from nervelink_sim.virtual import VirtualBoard
from tests.support.isolated import run_isolated
from tests.tools.live.inlet import open_inlet, pull
from tests.tools.live.plugin import Plugin

TONES_HZ = 1000 + 500 * np.arange(8)


@contextlib.contextmanager
def recorder(folder, options):
    phases = 2 * np.pi * TONES_HZ * np.arange(4000)[:, None] / 40_000
    source = looped(array_signal(100 * np.sin(phases), 40_000))
    with VirtualBoard(open_engine("model", Scene(source=source)), port=0) as board:
        command = ["record", "--device", board.address, "-o", str(folder / "run"), *options.split()]
        with subprocess.Popen(
            [sys.executable, "-m", "nervelink", *command],
            env=os.environ | {"NERVELINK_SETTINGS": str(folder)},
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                yield process
                assert process.wait(120) == 0, process.stderr.read()
            finally:
                process.kill()


def strongest_hz(microvolts, rate_hz):
    return np.abs(np.fft.rfft(microvolts, axis=0)).argmax(axis=0) * rate_hz / len(microvolts)


def test_gui_gets_the_recorded_samples_while_a_stalled_client_costs_none(tmp_path):
    # 8 MB, more than the system will buffer for the client that never reads.
    with recorder(tmp_path, "--ephys-socket --ephys-port 0 --rate 40000 --seconds 6") as process:
        port = int(re.search(r"127\.0\.0\.1:(\d+)", process.stderr.readline())[1])
        with Plugin(port) as stalled, Plugin(port) as plugin:
            received = plugin.read_all()
            assert len(stalled.file.read()) < received.nbytes
    recording = open_recording(tmp_path / "run")
    assert len(recording) == 240_000 and not recording.flags.any()
    assert np.array_equal(received, recording.microvolts(-len(received)).astype(np.float32))
    assert np.array_equal(strongest_hz(received[-4000:], 40_000), TONES_HZ)


def receive_what_is_recorded(folder):
    with recorder(Path(folder), "--lsl --seconds 100") as process:
        received, _ = pull(open_inlet("nervelink"), 3200)
        process.send_signal(signal.SIGINT)
    recorded = open_recording(Path(folder, "run")).microvolts().astype(np.float32)
    (first,) = np.flatnonzero((recorded == received[0]).all(axis=1))
    assert np.array_equal(received, recorded[first : first + 3200])
    assert np.array_equal(strongest_hz(received, 16_000), TONES_HZ)


def test_lsl_inlet_gets_the_recorded_samples(tmp_path):
    run_isolated(receive_what_is_recorded, tmp_path)
