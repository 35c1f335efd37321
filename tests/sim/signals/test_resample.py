import tracemalloc

import numpy as np
import pytest
import scipy.signal
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from nervelink.simulation.files import array_signal, open_signal
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.errors import NervelinkError
from nervelink_sim.signals import Tone, demo_signal, looped, tone_signal

NOISE = np.random.default_rng(1).normal(0, 100, (30_000, 16))
SIGNALS = {
    "slow": array_signal(NOISE[:900, :3], 24_414.0625),
    "wide": array_signal(NOISE[:, :11], 700_000),
    "fast": array_signal(NOISE[:, :16], 5.1e6),
    "tones": tone_signal([Tone(3001, 20), Tone(64_000.5, 2000, pin=1)], 0.02, pins=2),
    "demo": demo_signal(0.03),
    "looped": looped(array_signal(NOISE[:10, :8], 20_000)),
}


def decibels(error, reference):
    return 10 * np.log10(np.mean(np.square(error)) / np.mean(np.square(reference)))


def nerve_band(microvolts):
    pre_filter = scipy.signal.butter(1, 800, "high", fs=FRAME_HZ, output="sos")
    band = scipy.signal.butter(8, [800, 8000], "band", fs=FRAME_HZ, output="sos")
    return scipy.signal.sosfilt(np.vstack([pre_filter, band]), microvolts, axis=0)


@given(st.sampled_from(list(SIGNALS)), st.lists(st.integers(-500, 90_000), min_size=2, max_size=8))
def test_bits_do_not_depend_on_the_cuts_or_their_order(name, cuts):
    signal, cuts = SIGNALS[name], sorted(cuts)
    whole = signal.read(cuts[0], cuts[-1] - cuts[0])
    assert whole.dtype == np.float32 and whole.flags.c_contiguous
    for n in reversed(range(len(cuts) - 1)):
        part = signal.read(cuts[n], cuts[n + 1] - cuts[n])
        assert part.tobytes() == whole[cuts[n] - cuts[0] : cuts[n + 1] - cuts[0]].tobytes()


@pytest.mark.parametrize("name", ["slow", "tones", "demo"])
def test_first_and_last_values_hold_outside_the_signal(name):
    signal = SIGNALS[name]
    inside = signal.read(0, signal.frames)
    expected = np.pad(inside, ((7, 9), (0, 0)), mode="edge")
    assert np.array_equal(signal.read(-7, signal.frames + 16), expected)
    assert (signal.read(10**12, 3) == inside[-1]).all()


def test_looped_signal_repeats_for_ever():
    signal = array_signal(NOISE[:10, 0], 20_000)
    once = signal.read(0, 1000)
    assert np.array_equal(looped(signal).read(10**12, 2500), np.tile(once, (3, 1))[:2500])


@pytest.mark.parametrize("rate_hz", [1000, 24_414.0625, 44_100, 1.9e6, 2e6, 2.5e6, 20e6])
def test_tones_come_out_within_minus_110_db_of_exact_ones(rate_hz):
    """The error holds everything: images, passband ripple and delay."""
    fractions = [0.01, 0.2, 0.449, 0.499] if rate_hz <= FRAME_HZ else [0.01, 0.2, 0.449]
    frequencies_hz = np.array(fractions) * min(rate_hz, FRAME_HZ)
    source = np.sin(2 * np.pi * np.outer(np.arange(100_000) / rate_hz, frequencies_hz))
    signal = array_signal(source, rate_hz)
    frames = signal.frames // 3 + np.arange(min(signal.frames // 3, 100_000))
    exact = np.sin(2 * np.pi * np.outer(frames / FRAME_HZ, frequencies_hz))
    error = signal.read(int(frames[0]), len(frames)) - exact
    assert max(decibels(column, np.sqrt(0.5)) for column in error.T) < -110


@pytest.mark.parametrize("rate_hz", [2.5e6, 10e6, 250e6])
def test_tones_above_one_megahertz_leave_no_alias(rate_hz):
    source = np.sin(2 * np.pi * np.outer(np.arange(100_000) / rate_hz, [1.003e6, 0.49 * rate_hz]))
    signal = array_signal(source, rate_hz)
    assert decibels(signal.read(200, signal.frames - 400), source) < -110


def test_frames_pass_through_the_samples_from_the_first_to_the_last():
    source = NOISE[:500, :9]
    signal = array_signal(source, 20_000)
    assert (signal.pins, signal.frames) == (9, 50_000)
    np.testing.assert_allclose(signal.read(0, 50_000)[::100], source, atol=1e-4)


def test_dc_offset_makes_no_ripple_and_no_edge_transient():
    signal = array_signal(np.full(50, 20_340.0), 1000)
    assert (signal.read(-10, signal.frames + 20) == 20_340).all()


def test_stretch_equals_the_same_frames_of_the_whole_file(tmp_path):
    np.save(tmp_path / "x.npy", NOISE[:, :2] + 500)
    options = {"rate_hz": 10_000, "scale_uv": 1}
    whole = open_signal(tmp_path / "x.npy", **options)
    stretch = open_signal(tmp_path / "x.npy", start_s=1.500035, seconds=0.01, **options)
    np.testing.assert_allclose(stretch.read(0, 20_000), whole.read(3_000_070, 20_000), atol=2e-4)


@pytest.mark.parametrize(
    ("name", "start_s", "scale_uv"),
    [("cockroach_leg_nerve.wav", 37, 0.05), ("starling_spikes.wav", 6, 0.04)],
)
def test_real_nerve_signals_match_fft_resampling(shared_data, name, start_s, scale_uv):
    counts, rate_hz = soundfile.read(shared_data / name, dtype="int16")
    around = counts[(start_s - 1) * rate_hz : (start_s + 1) * rate_hz] * scale_uv
    expected = scipy.signal.resample(around, 2 * FRAME_HZ)[FRAME_HZ:][:500_000]
    signal = open_signal(shared_data / name, start_s=start_s, scale_uv=scale_uv, seconds=0.25)
    error = signal.read(0, signal.frames)[:, 0] - expected
    assert decibels(nerve_band(error), nerve_band(expected)) < -45


def test_tones_are_exact_after_hours():
    signal = tone_signal([Tone(3001, 20, pin=1), Tone(100, 2000, pin=1)], 36_001, pins=3)
    turns = np.arange(5000) / FRAME_HZ
    expected = 20 * np.sin(2 * np.pi * 3001 * turns) + 2000 * np.sin(2 * np.pi * 100 * turns)
    block = signal.read(36_000 * FRAME_HZ, 5000)
    np.testing.assert_allclose(block[:, 1], expected, rtol=1e-7, atol=1e-9)
    assert not block[:, [0, 2]].any()


@pytest.mark.parametrize("tone", [Tone(1000, 1, pin=1), Tone(1e6, 1), Tone(1000, float("nan"))])
def test_impossible_tone_is_refused(tone):
    with pytest.raises(NervelinkError, match="Use"):
        tone_signal([tone], 1)


def test_demo_hides_spikes_under_muscle_without_overloading_the_chip():
    signal = demo_signal()
    microvolts = signal.read(0, signal.frames)
    assert microvolts.shape == (500_000, 8)
    assert (np.abs(microvolts).max(axis=0) > 1000).all()
    pre_filter = scipy.signal.butter(1, 800, "high", fs=FRAME_HZ)
    assert np.abs(scipy.signal.lfilter(*pre_filter, microvolts, axis=0)).max() * 200e-6 < 0.25
    spike_times = set()
    for pin in np.abs(nerve_band(microvolts)[::50]).T:
        peaks, _ = scipy.signal.find_peaks(pin, height=20, distance=50)
        assert len(peaks) == 10 and np.median(pin) < 1
        spike_times.add(tuple(peaks))
    assert len(spike_times) == 8


def test_demo_follows_its_seed_and_not_its_length():
    first = demo_signal(0.1, seed=3).read(0, 10_000)
    assert np.array_equal(demo_signal(36_000, seed=3).read(0, 10_000), first)
    assert not np.array_equal(demo_signal(0.1, seed=4).read(0, 10_000), first)


@pytest.mark.parametrize(("suffix", "rows"), [(".npy", 50_000), (".wav", 50_000), (".txt", 13_000)])
def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch, suffix, rows):
    monkeypatch.setattr("nervelink_sim.signals.table.CHUNK_ROWS", 1024)

    def peak_bytes(rows):
        path, counts = tmp_path / f"{rows}{suffix}", np.resize(np.arange(99, dtype=np.int16), rows)
        if suffix == ".npy":
            np.save(path, counts)
        elif suffix == ".wav":
            soundfile.write(path, counts, 30_000)
        else:
            path.write_text("\n".join(map(str, counts.tolist())))
        tracemalloc.start()
        signal = open_signal(path, rate_hz=3e6, scale_uv=1)  # small tiles, which hide no growth
        for start in range(0, signal.frames, 1000):
            signal.read(start, 1000)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(rows)  # the first use fills Python's caches and free lists
    assert peak_bytes(2 * rows) < peak_bytes(rows) + 50_000
