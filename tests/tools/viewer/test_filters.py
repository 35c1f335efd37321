"""The display's filters, against SciPy over the whole signal at once."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from nervelink import Flag
from nervelink.viewer.filters import BANDS_HZ, FilteredTrack, Filters
from nervelink.viewer.tracks import TILE
from tests.support import synthetic
from tests.tools.viewer import made
from tests.tools.viewer.made import RATE_HZ

TIME_S = np.arange(5 * RATE_HZ) / RATE_HZ
NOISE = made.track(synthetic.block(made.noise(5, 20) + 500))
NOISE_UV = NOISE.read(0, NOISE.end).uv


@given(st.sampled_from(BANDS_HZ), st.lists(st.integers(0, 79_000), min_size=1, max_size=3))
def test_any_stretch_in_any_order_is_as_if_all_had_been_filtered_at_once(band_hz, starts):
    track, expected = FilteredTrack(NOISE, Filters(band_hz, 50)), NOISE_UV - NOISE_UV[:, :1]
    stages = [signal.butter(2, band_hz[0], "high", fs=RATE_HZ), signal.iirnotch(50, 12.5, RATE_HZ)]
    stages += [signal.butter(2, band_hz[1], fs=RATE_HZ)] if band_hz[1] else []
    for stage in stages:
        expected = signal.lfilter(*stage, expected)
    for start in starts:
        shown = track.read(start, start + 1000).uv
        np.testing.assert_allclose(shown, expected[:, start : start + 1000], atol=0.01)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_the_notch_takes_its_own_hum_and_leaves_the_other(mains_hz):
    hum = 100 * np.sin(2 * np.pi * np.outer(TIME_S, [50, 60] * 4))
    track = FilteredTrack(made.track(synthetic.block(hum)), Filters(notch_hz=mains_hz))
    left_uv = abs(track.read(2 * RATE_HZ, 3 * RATE_HZ).uv[:2]).max(axis=1)
    assert left_uv[int(mains_hz == 60)] < 0.1 and left_uv[int(mains_hz == 50)] > 95


def test_a_growing_track_looks_the_same_as_a_whole_one_and_a_pause_holds():
    whole = synthetic.block(made.noise(3, 20))
    filters, live = Filters((300, 3000), 60, True), made.track()
    track, seen = FilteredTrack(live, filters), []
    for start in range(0, len(whole), 3000):
        cut = {
            name: getattr(whole, name)[start : start + 3000]
            for name in ("samples", "flags", "time_us", "uv_per_count")
        }
        still = live.snapshot()
        live.append(replace(whole, start=start, **cut))
        seen.append(track.read(start, live.end).uv)
    expected = FilteredTrack(made.track(whole), filters).read(0, len(whole)).uv
    np.testing.assert_allclose(np.hstack(seen), expected, atol=1e-4)
    track.source = still
    assert np.isnan(track.read(still.end, live.end).uv).all()


def test_a_gap_stays_a_gap_and_makes_no_step():
    uv, flags = np.full((len(TIME_S), 8), 3000.0), np.zeros((len(TIME_S), 8), np.uint8)
    uv[TILE - 50 : TILE + 50], flags[TILE - 50 : TILE + 50] = 0, Flag.LOST
    source = made.track(synthetic.block(uv, flags=flags))
    shown = FilteredTrack(source, Filters((1, None), 50)).read(0, source.end)
    assert (np.isnan(shown.uv) == (flags.T != 0)).all() and (shown.flags == flags.T).all()
    assert np.nanmax(abs(shown.uv)) < 0.01
    assert np.nanmin(source.read(0, source.end).uv) > 2999


def test_the_common_average_leaves_out_a_channel_that_overloads():
    uv, flags = np.zeros((1000, 8)) + np.arange(1000)[:, None], np.zeros((1000, 8), np.uint8)
    uv[100:200, 5], flags[100:200, 5] = 4000, Flag.OVERLOAD
    uv[500, 2] += 80
    flags[600:700] = Flag.ARTEFACT
    source = made.track(synthetic.block(uv, flags=flags))
    shown = FilteredTrack(source, Filters(common_average=True)).read(0, 1000).uv
    assert shown[:3, 500] == pytest.approx([-10, -10, 70], abs=0.01)
    assert abs(np.delete(shown[0], 500)).max() < 0.01
