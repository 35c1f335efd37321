"""From samples to columns, for live tracks and recordings."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nervelink import Flag
from nervelink.viewer import envelope, tracks
from nervelink.viewer.envelope import Pyramid
from nervelink.viewer.tracks import TILE, FileTrack
from tests.support.synthetic import block
from tests.tools.viewer import made

EXPERIMENT = made.experiment(10)
LENGTH = len(EXPERIMENT)


@pytest.fixture(scope="module", params=["live", "file"])
def pyramid(request, tmp_path_factory):
    if request.param == "live":
        return Pyramid(made.track(EXPERIMENT))
    return Pyramid(FileTrack(made.record(tmp_path_factory.mktemp("recording"), EXPERIMENT)))


@given(
    start=st.integers(-TILE, LENGTH),
    samples=st.integers(4, 22).flatmap(lambda bits: st.integers(2**bits, 2 ** (bits + 1))),
    pixels=st.integers(100, 1500),
)
def test_each_column_has_the_extremes_and_flags_of_its_samples(pyramid, start, samples, pixels):
    first, step, (low, high, flags), complete = pyramid.envelope(start, start + samples, pixels)
    columns = low.shape[1]
    assert complete and first % step == 0
    assert first <= start and start + samples <= first + columns * step
    assert min(pixels, samples) <= columns <= 4 * pixels + 2

    uv = np.where(EXPERIMENT.flags & Flag.LOST, np.nan, EXPERIMENT.microvolts())
    for column in range(0, columns, 1 + columns // 60):
        rows = slice(*(max(first + n * step, 0) for n in (column, column + 1)))
        expected = [how.reduce(uv[rows], initial=np.nan) for how in (np.fmin, np.fmax)]
        np.testing.assert_array_equal([low[:, column], high[:, column]], np.float32(expected))
        assert list(flags[:, column]) == list(np.bitwise_or.reduce(EXPERIMENT.flags[rows]))


def test_spike_of_one_sample_shows_with_an_hour_on_screen():
    uv = np.zeros((3 * TILE, 8))
    uv[TILE + 4321, 6] = -50
    low = Pyramid(made.track(block(uv))).envelope(0, 3600 * made.RATE_HZ, 1000).columns.low
    assert np.nanmin(low, axis=1) == pytest.approx([0, 0, 0, 0, 0, 0, -50, 0], abs=0.01)


def test_summary_of_a_growing_tile_follows_it():
    track = made.track(block(np.zeros((1000, 8))))
    pyramid = Pyramid(track)
    assert np.nanmax(pyramid.envelope(0, TILE, 100).columns.high) == 0
    track.append(block(np.full((10, 8), 7.0), start=1000))
    assert np.nanmax(pyramid.envelope(0, TILE, 100).columns.high) == pytest.approx(7, abs=0.01)


def test_frames_without_time_to_read_fill_in_a_tile_each():
    track = made.track(EXPERIMENT)
    pyramid = Pyramid(track)
    frames = [pyramid.envelope(0, LENGTH, 500, budget_s=0) for _ in tracks.tiles(0, LENGTH)]
    assert [frame.complete for frame in frames] == [False] * 9 + [True]
    assert np.isnan(frames[0].columns.low).mean() > 0.9
    whole = Pyramid(track).envelope(0, LENGTH, 500)
    np.testing.assert_array_equal(frames[-1].columns.low, whole.columns.low)


def test_scrolling_holds_on_to_a_bounded_amount(tmp_path, monkeypatch):
    monkeypatch.setattr(envelope, "KEPT_BINS", dict.fromkeys(envelope.LEVELS, 2 * TILE))
    pyramid = Pyramid(FileTrack(made.record(tmp_path, made.repeated(EXPERIMENT, 3))))
    tracemalloc.start()
    try:
        for start in range(0, 3 * LENGTH, TILE):
            pyramid.envelope(start, start + 1000, 1000)
        held_bytes = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held_bytes < 3 * TILE * 8 * 5


def test_live_track_forgets_but_its_snapshot_does_not(monkeypatch):
    monkeypatch.setattr(tracks, "HISTORY_S", 12)
    first, second, third = made.repeated(EXPERIMENT, 3)
    track = made.track(first)
    snapshot, before = track.snapshot(), track.read(0, LENGTH + 100)
    track.append(second)
    track.append(third)

    assert 12 <= (track.end - track.first) / made.RATE_HZ < 13.1
    assert np.isnan(track.read(0, 100).uv).all()
    assert not len(track.marks.between("pulse", 0, 10))
    np.testing.assert_array_equal(snapshot.read(0, LENGTH + 100).uv, before.uv)
    assert len(snapshot.marks.between("pulse", 0, 100)) == 40


def test_samples_after_skipped_blocks_keep_their_time():
    track = made.track(block(np.ones((10, 8))), block(np.ones((10, 8)), start=50_000))
    present = np.flatnonzero(~np.isnan(track.read(0, 60_000).uv[0]))
    assert list(present) == [*range(10), *range(50_000, 50_010)]


def test_marks_are_sorted_thinned_and_know_the_signal_path():
    events = [made.event("pulse", n, train=0, electrodes=[3]) for n in (32, 16, 48, 16_000)]
    events += [
        made.event("chip_write", 100, gain_db=45.9, electrodes=list(range(8))),
        made.event("chip_write", 8000, gain_db=50.0, electrodes=list(range(8))),
        made.event("climate", 9000, temperature_c=30),
    ]
    marks = made.track(block(np.zeros((1, 8)), events=events)).marks
    assert list(marks.between("pulse", 0.002, 9)) == [0.002, 0.003, 1.0]
    assert list(marks.thinned("pulse", np.array([0, 0.5, 0.9, 2]))) == [0.001, 1.0]
    assert list(marks.between("change", 0, 9)) == [0.5]
    assert [marks.signal_path(time_s)["gain_db"] for time_s in (0.4, 0.6)] == [45.9, 50.0]
