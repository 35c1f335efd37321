"""The chosen channel's figures, and its sound."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from nervelink import Flag
from nervelink.viewer import analysis
from nervelink.viewer.envelope import Pyramid
from nervelink.viewer.sound import voice
from tests.support.synthetic import block
from tests.tools.viewer import made
from tests.tools.viewer.made import RATE_HZ

TRACK = made.track(made.experiment(10))


def trusted(channel):
    return Pyramid(TRACK).trusted(channel, 0, TRACK.end)


def test_noise_floor_ignores_spikes_and_neither_figure_counts_artefacts():
    floor_uv, rms_uv = analysis.noise(trusted(7))
    spike_power = 12 * np.sum(made.SPIKE_UV**2) * (1 + 1 / 4) / 2 / RATE_HZ
    assert floor_uv == pytest.approx(2, rel=0.02)
    assert rms_uv == pytest.approx(np.sqrt(4 + spike_power), rel=0.02)


def test_spectrum_is_scipys():
    uv = made.noise(1)[:, 0].astype(np.float32)
    found = analysis.spectrum(uv, RATE_HZ)
    frequency_hz, density = signal.welch(uv, RATE_HZ, nperseg=256, noverlap=0, detrend=False)
    np.testing.assert_allclose(found.frequency_hz, frequency_hz[1:-1])
    np.testing.assert_allclose(found.uv_per_root_hz, np.sqrt(density[1:-1]), rtol=1e-4)


@pytest.mark.parametrize("samples", [0, 5, 1000])
def test_nothing_is_said_of_samples_that_are_all_doubtful(samples):
    uv = np.full(samples, np.nan, np.float32)
    assert analysis.noise(uv) is None
    assert analysis.spectrum(uv, RATE_HZ) is None
    assert analysis.spikes(uv, RATE_HZ, -10, 40).rate_hz == 0


@pytest.mark.parametrize(("threshold_uv", "rate_hz"), [(-25, 9), (-60, 4.5), (-100, 0), (21, 4.5)])
def test_threshold_decides_which_spikes_count_and_each_counts_once(threshold_uv, rate_hz):
    found = analysis.spikes(trusted(4), RATE_HZ, threshold_uv, 20)
    assert found.rate_hz == pytest.approx(rate_hz, abs=0.3)
    assert len(found.shapes_uv) == (20 if rate_hz else 0)
    heights = found.shapes_uv / threshold_uv
    assert (found.time_ms[np.nanargmax(heights, axis=1)] == 0).all()
    assert (np.nanmax(heights, axis=1) > 1).all()


def test_end_of_a_flagged_stretch_is_no_spike():
    uv = np.float32([0] * 50 + [np.nan] * 50 + [-90] * 3 + [0] * 50)
    assert analysis.spikes(uv, RATE_HZ, -20, 40).rate_hz == 0


def test_response_lines_up_with_the_pulses_and_marks_the_artefact():
    found = analysis.response(TRACK, 2, 10, train=0)
    assert found.pulses == 40
    assert found.time_ms[found.doubtful][[0, -1]] == pytest.approx([0, 47 / 16])
    peak = np.argmax(np.where(found.doubtful, 0, found.mean_uv))
    assert (found.time_ms[peak], found.mean_uv[peak]) == pytest.approx((5, 30), abs=1)
    assert analysis.response(TRACK, 2, 10, train=1) is None


def test_pulse_beside_a_gap_is_left_out_of_the_response():
    uv, flags = np.full((4000, 8), 10.0), np.zeros((4000, 8), np.uint8)
    uv[2100:2110], flags[2100:2110] = 0, Flag.LOST
    pulses = [made.event("pulse", n, train=0) for n in (1000, 2000, 3000)]
    found = analysis.response(made.track(block(uv, flags=flags, events=pulses)), 0, 1, None)
    assert found.pulses == 2
    assert found.mean_uv == pytest.approx(10, abs=0.01)


def test_sound_has_the_pitch_and_level_of_the_chosen_channel():
    uv = 50 * np.sin(
        2 * np.pi * np.outer(np.arange(2 * RATE_HZ), 500 + 100 * np.arange(8)) / RATE_HZ
    )
    pcm = voice(made.track(block(uv)), 3, 800, 800 + RATE_HZ, scale_uv=100, rate_hz=44_100)
    levels = np.abs(np.fft.rfft(pcm / 2**15)) * 2 / len(pcm)
    assert len(pcm) == 44_100
    assert (levels.argmax(), levels.max()) == pytest.approx((800, 0.5), abs=0.01)


def test_sound_is_silent_through_artefacts_and_gaps():
    pcm = voice(TRACK, 0, 0, 32_000, scale_uv=100, rate_hz=3 * RATE_HZ)
    assert not pcm[3 * 2000 : 3 * 2047].any()
    assert not pcm[3 * 19_200 : 3 * 19_999].any()
    assert 0.7 < np.abs(pcm).max() / 2**15 < 0.9  # the spikes, not the 900 µV artefacts


@given(cut=st.integers(1900, 2200), rate_hz=st.sampled_from([8000, 44_100, 48_000]))
def test_sound_is_the_same_however_it_is_cut(cut, rate_hz):
    def part(start, stop):
        return voice(TRACK, 0, start, stop, scale_uv=20, rate_hz=rate_hz)

    joined = np.concatenate([part(1800, cut), part(cut, 2300)])
    np.testing.assert_allclose(joined, part(1800, 2300), atol=1)
