import sys
from datetime import datetime
from pathlib import Path

import neo
import numpy as np
import nwbinspector
import pynwb
import pytest
from spikeinterface.extractors import read_nwb_recording

from nervelink import Event, NervelinkError
from nervelink.export import Details, export_recording, load_details
from tests.support.synthetic import RATE_HZ, block, count_uv, record, tones_uv

DETAILS = Path(__file__).with_name("details.toml")


@pytest.fixture
def path(session, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "session.nwb"
    if not path.exists():
        export_recording(session.recording, path, details=DETAILS)
    return path


@pytest.fixture
def file(path):
    with pynwb.NWBHDF5IO(path) as io:
        yield io.read()


def test_pynwb_reads_every_count_across_a_gap_and_a_change_of_gain(session, file):
    series = file.acquisition["ElectricalSeries"]
    microvolts = series.get_data_in_units() * 1e6
    assert (series.rate, series.starting_time) == (RATE_HZ, 0)
    np.testing.assert_allclose(microvolts, session.microvolts, atol=1e-3)
    assert np.array_equal(np.rint(microvolts / session.counts_uv), session.recording.samples)
    assert list(file.electrodes["pin"][:]) == [0, 1, 2, 3, 4, 5, 6, 12]
    assert "800 to 8000 Hz" in series.filtering


def test_pulses_flags_and_events_keep_their_times(session, file):
    pulses = file.intervals["pulses"].to_dataframe()
    np.testing.assert_allclose(pulses.start_time, session.pulses_s, atol=1e-12)
    np.testing.assert_allclose(pulses.stop_time - pulses.start_time, 250e-6)
    assert [list(row) for row in pulses.electrodes] == [[0, 3], [1, 2, 4], [7]]
    assert [list(row) for row in pulses.amplitude_ua] == [[-200] * 2, [-310] * 3, [-50]]
    assert list(pulses.voltage_ok) == [True, True, False]
    invalid = file.invalid_times.to_dataframe()
    np.testing.assert_allclose(invalid[["start_time", "stop_time"]], session.stretches_s)
    assert list(invalid.reasons) == ["lost", "stolen settling", "overload"]
    assert np.array_equal(list(invalid["flags"]), session.flags[[2000, 4000, 7990]])
    inputs = file.events["input"].to_dataframe()
    assert inputs.to_numpy().tolist() == [[0.05, 2, 1], [0.07, 2, 0], [0.45, 0, 1]]
    assert file.events["disarmed"]["cause"][0] == "stop µ"


def test_spikeinterface_reads_the_microvolts(session, path):
    recording = read_nwb_recording(path)
    assert recording.sampling_frequency == RATE_HZ
    traces = recording.get_traces(return_in_uV=True)
    np.testing.assert_allclose(traces, session.microvolts, atol=1e-3)


def test_neo_reads_the_microvolts_once_it_is_past_the_electrodes(session, file):
    proxy = neo.io.nwbio.AnalogSignalProxy(file.acquisition["ElectricalSeries"], "acquisition")
    del proxy.annotations["nwb:electrodes"]  # Neo's NWBIO trips over this in any ElectricalSeries
    signal = proxy.load()
    assert signal.sampling_rate.rescale("Hz") == RATE_HZ
    np.testing.assert_allclose(signal.rescale("uV").magnitude, session.microvolts, atol=1e-3)


def test_inspector_finds_nothing_critical_and_the_file_is_valid(path):
    worst = nwbinspector.Importance.CRITICAL
    assert list(nwbinspector.inspect_nwbfile(path, importance_threshold=worst)) == []


def test_details_are_carried_over(session, file):
    assert (file.subject.subject_id, file.subject.age) == ("rat-7", "P90D")
    assert file.institution == "Università di Esempio"
    assert set(file.electrodes["location"][:]) == {"sciatic nerve"}
    started = datetime.fromisoformat(session.recording.description["started"])
    assert file.session_start_time == started


def test_nothing_is_invented_and_the_largest_counts_stay_exact(tmp_path):
    counts = (2**25 - 1 - np.arange(1600)).reshape(-1, 8)
    uneven = [Event("note", 7000.0, {"text": "a"}), Event("note", 8000.0, {"pins": [1], "n": 2})]
    recording = record(tmp_path / "in", [block(counts * count_uv(45.9), events=uneven)])
    exported = export_recording(recording, tmp_path / "out.nwb", start_s=0.005)
    assert "no subject" in exported.remarks[0]
    with pynwb.NWBHDF5IO(tmp_path / "out.nwb") as io:
        file = io.read()
        assert (file.subject, file.experimenter, file.lab, file.invalid_times) == (None,) * 4
        assert "simulated" in file.devices["nervelink"].description
        series = file.acquisition["ElectricalSeries"]
        assert series.starting_time == 0.005
        assert np.array_equal(np.rint(series.data[:] / count_uv(45.9)), counts[80:])
        notes = file.events["note"].to_dataframe()
        assert (list(notes.text), [list(row) for row in notes.pins]) == (["a", ""], [[], [1]])
        np.testing.assert_equal(list(notes.n), [np.nan, 2])


def test_locations_must_match_the_channels(tmp_path):
    recording = record(tmp_path / "in", [block(tones_uv(0, 10))])
    details = Details(electrodes={"location": ["tibial", "sural"]})
    with pytest.raises(NervelinkError, match="one for all channels, or 8"):
        export_recording(recording, tmp_path / "out.nwb", details=details)


def test_missing_extra_is_named(session, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "nervelink.export.nwb", raising=False)
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(NervelinkError, match=r"\[nwb\]"):
        export_recording(session.recording, tmp_path / "out.nwb")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("species", "spcies", "Did you mean species"),
        ('"F"', '"doe"', "Write M, F"),
        ('"P90D"', '"3 months"', "ISO 8601"),
        ('"P90D"', '"PT"', "ISO 8601"),
        ('"310 g"', "310", "kg, g or mg"),
        ('"rat-7"', '" "', "subject_id: it is empty"),
        ('"rat-7"', r'"a\u0000"', "NUL"),
        ('age = "P90D"\ndate_of_birth = 2024-03-14', "", "age or a date_of_birth"),
        ("2024-03-14", '"03/04/2024"', "date_of_birth"),
    ],
)
def test_details_that_nwb_would_reject_are_refused(tmp_path, old, new, message):
    (tmp_path / "details.toml").write_text(DETAILS.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(NervelinkError, match=message):
        load_details(tmp_path / "details.toml")


def test_details_as_people_type_them_read_like_clean_ones(tmp_path):
    text = DETAILS.read_text("utf-8").replace('"F"', '"Female"').replace("310 g", "310g")
    text = text.replace('["Surname, Name"]', '"Surname, Name "').replace("P90D", "p90d")
    (tmp_path / "details.toml").write_text(text, "utf-16", newline="\r\n")
    assert load_details(tmp_path / "details.toml") == load_details(DETAILS)


def test_code_page_of_a_name_is_not_guessed(tmp_path):
    (tmp_path / "details.toml").write_text('lab = "A"\ninstitution = "Łódź"', "cp1250")
    with pytest.raises(NervelinkError, match=r"line 2.*UTF-8"):
        load_details(tmp_path / "details.toml")
