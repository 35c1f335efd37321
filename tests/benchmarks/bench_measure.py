"""How long a chip's data sheet takes, and what it says."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from nervelink_sim.virtual import VirtualBoard
from tests.benchmarks.figure import Figure
from tests.system.bench_board.rig import bench, engine_with


def run():
    yield from _measure_all()
    yield _cost_of_the_sine()


def _measure_all():
    """The command as a user runs it, against a virtual board that keeps real time."""
    with VirtualBoard(engine_with()) as board, tempfile.TemporaryDirectory() as folder:
        command = ["measure", "all", "--device", board.address, "-o", folder]
        started_s = time.monotonic()
        subprocess.run(
            [sys.executable, "-m", "nervelink", *command],
            check=True,
            capture_output=True,
            timeout=600,
        )
        yield Figure("measure all, model engine", time.monotonic() - started_s, "s", at_most=60)
        result = json.loads(Path(folder, "result.json").read_text())

    gain_db = np.array(result["gain"]["gain_db"])
    for what, values, unit, published, tolerance in (
        ("gain at the first code", gain_db[:, 0], "dB", 45.9, 0.05),
        ("gain at the last code", gain_db[:, -1], "dB", 56.5, 0.05),
        ("high-pass corner", result["response"]["high_pass_hz"], "Hz", 800, 16),
        ("low-pass corner", result["response"]["low_pass_hz"], "Hz", 8000, 160),
        ("input noise", result["noise"]["input_noise_uvrms"], "µV", 2.12, 0.212),
        ("SNR", result["snr"]["snr_db"], "dB", 85.8, 1.5),
    ):
        worst = max(values, key=lambda value, published=published: abs(value - published))
        bounds = {"at_least": published - tolerance, "at_most": published + tolerance}
        yield Figure(f"{what}, furthest channel", worst, unit, **bounds)


def _cost_of_the_sine():
    with bench("rtl") as (device, _):
        device.registers["warmup_frames"] = 0
        device.test_board.route(test_input="input")
        taken_s = []
        for amplitude_v in (0, 0, 0.001):
            device.test_board.set_sine(3000, amplitude_v)
            started_s = time.process_time()
            list(device.stream(0.02))
            taken_s.append(time.process_time() - started_s)
    return Figure("rtl engine's time with the sine on, over silent", taken_s[2] / taken_s[1], "×")
