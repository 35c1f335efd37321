"""MAT, CSV and WAV."""

import csv
import json
import os
import re

import numpy as np
import pytest
import scipy.io
import soundfile

from nervelink import Event, NervelinkError
from nervelink.export import export_recording, sound
from tests.support.synthetic import RATE_HZ, block, record, tones_uv


def read_events(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_scipy_reads_the_mat_file(session, tmp_path):
    export_recording(session.recording, tmp_path / "out.mat")
    mat = scipy.io.loadmat(tmp_path / "out.mat", squeeze_me=True)
    np.testing.assert_allclose(mat["microvolts"], session.microvolts, atol=1e-3)
    assert np.array_equal(np.rint(mat["microvolts"] / session.counts_uv), session.recording.samples)
    assert np.array_equal(mat["flags"], session.flags)
    assert (mat["rate_hz"], mat["disarmed_cause"]) == (RATE_HZ, "stop µ")
    np.testing.assert_allclose(mat["pulse_time_s"], session.pulses_s)
    nan = np.nan
    np.testing.assert_equal(mat["pulse_electrodes"], [[0, 3, nan], [1, 2, 4], [7, nan, nan]])
    assert list(mat["pulse_stimulator"]) == ["hv"] * 3
    assert json.loads(mat["description"]) == session.recording.description


def test_mat_past_its_limit_is_refused_at_once(tmp_path):
    record(tmp_path / "in", [block(tones_uv(0, 10))])
    for name in ("samples.bin", "flags.bin"):
        os.truncate(tmp_path / "in" / name, 2**31)  # sparse
    with pytest.raises(NervelinkError, match="up to 4194 s"):
        export_recording(tmp_path / "in", tmp_path / "out.mat", on_progress=pytest.fail)


def test_csv_keeps_every_count_flag_and_event(session, tmp_path):
    path, events_path = export_recording(session.recording, tmp_path / "out.csv").paths
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, 0], np.arange(8000) / RATE_HZ, atol=1e-12)
    np.testing.assert_allclose(table[:, 1:9], session.microvolts, atol=1e-3)
    assert np.array_equal(np.rint(table[:, 1:9] / session.counts_uv), session.recording.samples)
    assert np.array_equal(table[:, 9:], session.flags)
    pulses = [row for row in read_events(events_path) if row["kind"] == "pulse"]
    assert [float(row["time_s"]) for row in pulses] == session.pulses_s
    assert pulses[0]["amplitude_ua"] == "[-200, -200]"


def test_users_text_stays_text_in_a_spreadsheet(tmp_path):
    texts = ["=1+1", "+1", "-2", "@SUM(A1)", "\t=1", "007", "1-2"]
    events = [Event("note", 0.0, {"text": text, "n": -2}) for text in [*texts, 'a, "b"\n=µ']]
    recording = record(tmp_path / "=A1", [block(tones_uv(0, 10), events=events)])
    first, *rows = read_events(export_recording(recording, tmp_path / "out.csv").paths[1])
    assert first["text"].startswith("'=A1")
    assert [row["text"] for row in rows] == [*(f"'{text}" for text in texts), 'a, "b"\n=µ']
    assert {row["n"] for row in rows} == {"-2"}


@pytest.mark.parametrize(("limit", "form"), [(sound.MAX_WAV_BYTES, "WAV"), (1000, "RF64")])
def test_wav_states_its_scale_and_never_clips(session, tmp_path, monkeypatch, limit, form):
    monkeypatch.setattr(sound, "MAX_WAV_BYTES", limit)
    path, events_path = export_recording(session.recording, tmp_path / "out.wav").paths
    with soundfile.SoundFile(path) as file:
        assert (file.format, file.samplerate) == (form, RATE_HZ)
        values, scale_uv = file.read(), float(re.search(r"1\.0 is (\d+) uV", file.comment)[1])
    assert 0.4 < np.abs(values).max() <= 1
    np.testing.assert_allclose(values * scale_uv, session.microvolts, atol=1e-3)
    flagged = [row["time_s"] for row in read_events(events_path) if row["kind"] == "flagged"]
    np.testing.assert_allclose(np.array(flagged, float), session.stretches_s[:, 0])
