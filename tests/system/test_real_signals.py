"""Real recordings, from the electrode through the gateware."""

import numpy as np
import pytest
import soundfile

from nervelink_sim.choice import ENGINES
from tests.support import reference

STRETCHES = {
    "cockroach_leg_nerve.wav": {"start_s": 37, "scale_uv": 0.05},
    "starling_spikes.wav": {"start_s": 6.06, "scale_uv": 0.04},
    "sensillum.txt": {"start_s": 3, "rate_hz": 30_000, "scale_uv": 1},
    "emg.txt": {"start_s": 16, "rate_hz": 1000, "scale_uv": 10},
}


@pytest.mark.parametrize("name", STRETCHES)
def test_both_engines_give_the_same_bits_with_noise_on(simulate, shared_data, name):
    rtl, model = (
        simulate(shared_data / name, engine, seconds=0.02, seed=5, raw_bits=True, **STRETCHES[name])
        for engine in ENGINES
    )
    assert rtl.description["gateware"]["board"] == "rtl"
    assert rtl.samples.shape == (320, 8) and rtl.bits.shape == (40_000,)
    assert np.array_equal(rtl.bits, model.bits)
    assert np.array_equal(rtl.samples, model.samples)
    assert np.array_equal(rtl.flags, model.flags)
    # The signal is on channel 0, and noise is on all.
    rms_uv = reference.rms(rtl.microvolts())
    assert rms_uv[0] > rms_uv[1:].max() and rms_uv[1:].min() > 1


@pytest.mark.parametrize("name", [name for name in STRETCHES if name.endswith(".wav")])
@pytest.mark.parametrize(("engine", "seconds"), [("rtl", 0.02), ("model", 0.25)])
def test_wav_comes_out_within_40_db_of_the_float_chain(
    simulate, shared_data, name, engine, seconds
):
    stretch = STRETCHES[name]
    counts, rate_hz = soundfile.read(shared_data / name, dtype="int16")
    frames = reference.upsampled(counts, rate_hz, stretch["start_s"], seconds)
    wanted_uv = reference.chain(frames * stretch["scale_uv"])

    recording = simulate(shared_data / name, engine, seconds=seconds, ideal=True, **stretch)
    error_db = reference.error_db(recording.microvolts()[:, 0], wanted_uv)
    print(f"{error_db:.1f} dB")
    assert error_db < -40
    assert not recording.flags.any()
