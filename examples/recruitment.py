"""Which electrode drives which muscle? An amplitude sweep on a simulated board.

Needs no board. The simulation has no nerve, so the muscles' answers are made up here and played
into two recording pins at the right moments. The analysis then has to find them in the recording.
"""

import tempfile

import numpy as np

import nervelink
from nervelink.analysis import recruitment_curves
from nervelink.simulation.files import array_signal
from nervelink_sim.choice import open_engine
from nervelink_sim.engine import EngineLink
from nervelink_sim.scene import Scene

MUSCLES = {"tibial": 6, "plantar": 7}  # and their pins
#: For each stimulating electrode, the current that recruits half of each muscle.
HALF_UA = {0: np.array([110, 330]), 1: np.array([400, 140])}
AMPLITUDES_UA = np.arange(20, 301, 20)
PERIOD_MS, LATENCY_MS, RATE_HZ = 40, 7, 20_000
SWEEP_MS = (len(AMPLITUDES_UA) + 1) * PERIOD_MS

trains = [
    nervelink.Train(
        electrodes=[electrode],
        amplitude_ua=20,
        ramp=nervelink.Ramp(step_ua=20),
        pulses=len(AMPLITUDES_UA),
        phase_us=50,
        rate_hz=1000 / PERIOD_MS,
        start_ms=PERIOD_MS + turn * SWEEP_MS,
    )
    for turn, electrode in enumerate(HALF_UA)
]

seconds = (len(trains) * SWEEP_MS + PERIOD_MS) / 1000
time_ms = np.arange(round(seconds * RATE_HZ)) / RATE_HZ * 1000
pins_uv = np.zeros((len(time_ms), 8))
for train, half_ua in zip(trains, HALF_UA.values(), strict=True):
    for n, amplitude_ua in enumerate(AMPLITUDES_UA):
        x = (time_ms - train.start_ms - n * PERIOD_MS - LATENCY_MS) / 0.2
        recruited = 1 / (1 + np.exp((half_ua - amplitude_ua) / 20))
        pins_uv[:, list(MUSCLES.values())] += np.outer(x * np.exp(-x * x), 2000 * recruited)

engine = open_engine("model", Scene(source=array_signal(pins_uv, RATE_HZ)))
with tempfile.TemporaryDirectory() as folder, nervelink.Device(EngineLink(engine)) as device:
    protocol = nervelink.Protocol(stimulator="hv", trains=trains)
    recording = device.record(folder, seconds, stim=protocol)
    curves = recruitment_curves(
        recording, list(MUSCLES.values()), window_ms=(5, 11), tolerate=nervelink.Flag.ARTEFACT
    )

for curve in curves:
    print(f"Electrode {curve.electrodes[0]}: recruitment (and selectivity)")
    print("   µA", *(f"{name:>14}" for name in MUSCLES))
    for amplitude_ua, levels, shares in zip(
        curve.amplitude_ua, curve.recruitment, curve.selectivity, strict=True
    ):
        cells = (f"{a:.0%} ({b:.2f})" if a else "none" for a, b in zip(levels, shares, strict=True))
        print(f"{amplitude_ua:5.0f}", *(f"{cell:>14}" for cell in cells))
    for name, half_ua in zip(MUSCLES, curve.amplitude_for(0.5), strict=True):
        if np.isfinite(half_ua):
            print(f"Half of the {name} muscle at {half_ua:.0f} µA.\n")
