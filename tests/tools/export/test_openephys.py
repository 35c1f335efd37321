import json
import re

import neo
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from spikeinterface.extractors import read_openephys, read_openephys_event

from nervelink.export import export_recording
from tests.support.synthetic import RATE_HZ, block, pulse, record, tones_uv

STEP_UV = 900 / 32767


def through_neo(recording, folder, **options):
    exported = export_recording(recording, folder, to="openephys", **options)
    reader = neo.io.OpenEphysBinaryIO(folder)
    return reader, reader.read_block().segments[0], exported.remarks


def spans(reader, line):
    index = list(reader.header["event_channels"]["name"]).index("TTL")
    times_s, durations_s, labels = reader.get_event_timestamps(event_channel_index=index)
    return np.column_stack([times_s, durations_s])[labels == str(line)]


def test_neo_reads_microvolts_and_times_across_a_gap_and_a_change_of_gain(session, tmp_path):
    reader, segment, _ = through_neo(session.recording, tmp_path)
    (signal,) = segment.analogsignals
    assert signal.sampling_rate.rescale("Hz") == RATE_HZ
    np.testing.assert_allclose(signal.rescale("uV").magnitude, session.microvolts, atol=STEP_UV)
    assert signal.times[signal.magnitude[:, 2].argmin()].magnitude == pytest.approx(0.375)
    np.testing.assert_allclose(spans(reader, 1), [(t, 250e-6) for t in session.pulses_s])
    np.testing.assert_allclose(spans(reader, 4), [(0.05, 0.02)])
    np.testing.assert_allclose(spans(reader, 2), [(0.45, 0.05)])  # still high at the end
    np.testing.assert_allclose(spans(reader, 6), [(0.125, 0.025)])
    messages, lines = segment.events
    np.testing.assert_allclose(lines.magnitude[lines.labels == "1"], session.pulses_s)
    kinds = np.array([json.loads(label)["kind"] for label in messages.labels])
    np.testing.assert_allclose(messages.magnitude[kinds == "pulse"], session.pulses_s)
    np.testing.assert_allclose(messages.magnitude[kinds == "flagged"], session.stretches_s[:, 0])


def test_spikeinterface_reads_microvolts_and_pulses(session, tmp_path):
    export_recording(session.recording, tmp_path, to="openephys")
    recording = read_openephys(tmp_path, load_sync_timestamps=True)
    traces = recording.get_traces(return_in_uV=True)
    np.testing.assert_allclose(traces, session.microvolts, atol=STEP_UV)
    np.testing.assert_allclose(recording.get_times(), np.arange(8000) / RATE_HZ)
    events = read_openephys_event(tmp_path).get_events("TTL")
    np.testing.assert_allclose(events["time"][events["label"] == "1"], session.pulses_s)


def test_stated_cost_of_rounding_is_the_real_one(session, tmp_path):
    _, segment, remarks = through_neo(session.recording, tmp_path)
    errors = segment.analogsignals[0].magnitude - session.recording.microvolts()
    _, rms_uv, worst_uv = map(float, re.findall(r"([\d.]+) µV", remarks[0]))
    assert (rms_uv, worst_uv) == pytest.approx((errors.std(), np.abs(errors).max()), rel=0.05)


@pytest.mark.parametrize("peak_uv", [0, 30])
def test_counts_that_fit_lose_nothing_and_no_events_are_needed(tmp_path, peak_uv):
    recording = record(tmp_path / "in", [block(tones_uv(0, 100) / 160 * peak_uv)])
    _, segment, remarks = through_neo(recording, tmp_path / "out")
    assert "lost nothing" in remarks[0]
    np.testing.assert_allclose(segment.analogsignals[0].magnitude, recording.microvolts(), 1e-6)


def test_selection_stays_on_the_recordings_clock(session, tmp_path):
    reader, segment, _ = through_neo(session.recording, tmp_path, start_s=0.06, seconds=0.2)
    (signal,) = segment.analogsignals
    assert signal.t_start.magnitude == 0.06
    np.testing.assert_allclose(signal.magnitude, session.microvolts[960:4160], atol=STEP_UV)
    np.testing.assert_allclose(spans(reader, 1)[:, 0], [0.2000008])
    np.testing.assert_allclose(spans(reader, 4), [(0.06, 0.01)])  # already high at the start


@settings(max_examples=10)
@given(st.lists(st.integers(0, 2000), min_size=1, max_size=8))
def test_every_pulse_has_its_edge_even_where_pulses_overlap(tmp_path_factory, onsets_us):
    folder = tmp_path_factory.mktemp("overlap")
    recording = record(folder / "in", [block(tones_uv(0, 50), events=map(pulse, onsets_us))])
    reader, _, _ = through_neo(recording, folder / "out")
    np.testing.assert_allclose(spans(reader, 1)[:, 0] * 1e6, sorted(onsets_us))
    (lines,) = folder.glob("out/**/TTL")
    assert np.load(lines / "full_words.npy").tolist() == [1, 0] * len(onsets_us)
    numbers, times_s = np.load(lines / "sample_numbers.npy"), np.load(lines / "timestamps.npy")
    assert np.abs(numbers - times_s * RATE_HZ).max() <= 0.5
