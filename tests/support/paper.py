"""The inputs of the paper's three tests, which the tests judge and the docs draw."""

import numpy as np
import soundfile
from scipy import signal

from nervelink.simulation.files import array_signal
from nervelink_sim.signals import Tone, tone_signal

TONE_HZ = 3000
BURIED_UV, WEAK_UV, INTERFERENCE_UV = 20, 18, 2000
BURIED, WEAK = 0, 1

SPIKES_RATE_HZ = 20_000
SPIKES_S = 0.25
THRESHOLD_UV = 45


def tones(seconds):
    """Pin BURIED has a small tone under two large ones, and pin WEAK a small one alone."""
    return tone_signal(
        [
            Tone(TONE_HZ, BURIED_UV, BURIED),
            Tone(100, INTERFERENCE_UV, BURIED),
            Tone(64_000, INTERFERENCE_UV, BURIED),
            Tone(TONE_HZ, WEAK_UV, WEAK),
        ],
        seconds,
        pins=2,
    )


def spikes_and_muscle_uv(data):
    """2 s of each at SPIKES_RATE_HZ, with bursts of both in the middle."""
    counts, _ = soundfile.read(data / "starling_spikes.wav", dtype="int16")
    emg = np.loadtxt(data / "emg.txt")[15_000:17_000]
    muscle_uv = 10 * signal.resample(emg - emg.mean(), 2 * SPIKES_RATE_HZ)
    return 0.04 * counts[5 * SPIKES_RATE_HZ : 7 * SPIKES_RATE_HZ], muscle_uv


def spikes_under_muscle(data):
    spikes_uv, muscle_uv = spikes_and_muscle_uv(data)
    return array_signal(spikes_uv + muscle_uv, SPIKES_RATE_HZ, start_s=1, seconds=SPIKES_S)


def find_spikes(microvolts, threshold_uv=THRESHOLD_UV):
    """The sample of each spike's largest excursion, at 16 kS/s."""
    return signal.find_peaks(np.abs(microvolts), height=threshold_uv, distance=32)[0]
