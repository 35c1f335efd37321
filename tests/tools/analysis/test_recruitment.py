import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from nervelink import Flag, NervelinkError
from nervelink.analysis import recruitment_curves, selectivity_index
from tests.support.synthetic import block, pulse, record

AMPLITUDES_UA = np.arange(10, 301, 10)
HEIGHTS_UV = np.array([400, 2000])
#: Where each of two muscles begins to respond, and where it is full, for two electrodes.
RAMPS_UA = {1: [(40, 200), (200, 600)], 3: [(400, 500), (80, 200)]}
PERIOD, REPEATS, WINDOW_MS = 320, 3, (2, 8)


def true_recruitment(electrode):
    return np.column_stack([np.interp(AMPLITUDES_UA, ramp, (0, 1)) for ramp in RAMPS_UA[electrode]])


def sweep(folder, spoil=lambda microvolts, flags, events: None):
    """As in the thesis: 10 to 300 µA, and each muscle's plateau at 200 µA."""
    kinds = [(e, n) for e in RAMPS_UA for n in range(len(AMPLITUDES_UA)) for _ in range(REPEATS)]
    microvolts = np.random.default_rng(0).normal(0, 2.12, ((len(kinds) + 1) * PERIOD, 8))
    flags, events = np.zeros(microvolts.shape, np.uint8), []
    wave = np.sin(2 * np.pi * np.arange(16) / 16)[:, None] / 2
    for index, (electrode, n) in enumerate(kinds):
        onset = (index + 1) * PERIOD
        microvolts[onset : onset + 20], flags[onset : onset + 20] = 4000, Flag.ARTEFACT
        microvolts[onset + 60 : onset + 76, :2] += (
            wave * HEIGHTS_UV * true_recruitment(electrode)[n]
        )
        events.append(pulse(onset * 62.5, int(AMPLITUDES_UA[n]), [electrode]))
    spoil(microvolts, flags, events)
    return record(folder, [block(microvolts, flags=flags, events=events)])


def test_curves_and_selectivity_are_those_that_were_put_in(tmp_path):
    curves = recruitment_curves(sweep(tmp_path), [0, 1], window_ms=WINDOW_MS)
    assert [curve.electrodes for curve in curves] == [(1,), (3,)]
    for curve in curves:
        truth = true_recruitment(curve.electrodes[0])
        assert np.array_equal(curve.amplitude_ua, AMPLITUDES_UA)
        np.testing.assert_allclose(curve.recruitment, truth, atol=0.02)
        np.testing.assert_allclose(curve.response_uv, truth * HEIGHTS_UV, atol=10)
    first, second = curves
    np.testing.assert_allclose(first.selectivity[-1], [0.8, 0.2], atol=0.01)
    assert np.array_equal(second.selectivity[-1], [0, 1])
    assert np.isnan(first.selectivity[:4]).all()  # below threshold, noise selects nothing
    np.testing.assert_allclose(first.amplitude_for(0.5), [120, np.nan], atol=2)
    np.testing.assert_allclose(second.amplitude_for(0.99), [np.nan, 200], atol=2)


def test_channel_with_noise_alone_is_not_scaled_up_to_full_recruitment(tmp_path):
    for curve in recruitment_curves(sweep(tmp_path), [0, 5], window_ms=WINDOW_MS):
        assert not curve.recruitment[:, 1].any()


def test_doubtful_pulses_are_counted_and_left_out(tmp_path):
    def spoil(microvolts, flags, events):
        events[60].details["voltage_ok"] = False
        events[63].details["voltage_ok"] = False
        lost = slice(67 * PERIOD, 70 * PERIOD)
        microvolts[lost], flags[lost] = 0, Flag.LOST

    curve, _ = recruitment_curves(sweep(tmp_path, spoil), [0, 1], window_ms=WINDOW_MS)
    assert list(curve.rejected[19:24]) == [0, 1, 1, 3, 0]
    assert (curve.pulses + curve.rejected == REPEATS).all()
    np.testing.assert_allclose(curve.recruitment[19:24, 0], [1, 1, 1, np.nan, 1], atol=0.02)


def test_only_the_flag_that_is_tolerated_lets_a_pulse_through(tmp_path):
    def spoil(microvolts, flags, events):
        flags[np.arange(len(flags)) % PERIOD < 200] |= np.uint8(Flag.ARTEFACT)
        flags[PERIOD + 70, 1] |= np.uint8(Flag.OVERLOAD)

    recording = sweep(tmp_path, spoil)
    curve, _ = recruitment_curves(recording, [0, 1], window_ms=WINDOW_MS, tolerate=Flag.ARTEFACT)
    assert curve.rejected.sum() == curve.rejected[0] == 1
    np.testing.assert_allclose(curve.recruitment, true_recruitment(1), atol=0.02)


@pytest.mark.parametrize(
    ("channels", "window_ms", "message"),
    [
        ([0], (0.5, 8), "flagged ARTEFACT until 1.25 ms"),
        ([0], (2, 30), "End window_ms earlier"),
        ([0], (8, 2), "no window"),
        ([0, 0], (2, 8), "Name each once"),
        ([8], (2, 8), "from 0 to 7"),
    ],
)
def test_unusable_request_names_the_remedy(tmp_path, channels, window_ms, message):
    with pytest.raises(NervelinkError, match=message):
        recruitment_curves(sweep(tmp_path), channels, window_ms=window_ms)


def test_recording_without_pulses_is_refused(tmp_path):
    with pytest.raises(NervelinkError, match="no pulses"):
        recruitment_curves(sweep(tmp_path, lambda _, __, e: e.clear()), [0], window_ms=WINDOW_MS)


@given(arrays(float, 3, elements=st.floats(0.01, 1)))
def test_selectivity_is_each_muscles_share(levels):
    index = selectivity_index(levels)
    assert index.sum() == pytest.approx(1)
    assert index / index[0] == pytest.approx(levels / levels[0])
