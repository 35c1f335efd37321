"""From a simulated board to other people's readers."""

import neo
import numpy as np
import pynwb
import pytest
import scipy.io

import nervelink
from nervelink.export import export_recording
from nervelink_sim.choice import open_engine
from nervelink_sim.engine import EngineLink
from nervelink_sim.scene import Scene
from nervelink_sim.signals import tone_signal


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    train = nervelink.Train(
        electrodes=[2], amplitude_ua=50, phase_us=100, rate_hz=30, pulses=3, start_ms=20
    )
    protocol = nervelink.Protocol(stimulator="hv", trains=[train])
    engine = open_engine("model", Scene(source=tone_signal([], 0.12)))
    with nervelink.Device(EngineLink(engine)) as device:
        return device.record(tmp_path_factory.mktemp("stimulated"), 0.12, stim=protocol)


def read_nwb(path):
    with pynwb.NWBHDF5IO(path) as io:
        file = io.read()
        series, onsets_s = file.acquisition["ElectricalSeries"], file.intervals["pulses"].start_time
        return series.get_timestamps(), series.get_data_in_units() * 1e6, onsets_s[:]


def read_openephys(path):
    segment = neo.io.OpenEphysBinaryIO(path).read_block().segments[0]
    (signal,), (_, lines) = segment.analogsignals, segment.events
    return signal.times.magnitude, signal.magnitude, lines.magnitude[lines.labels == "1"]


def read_mat(path):
    mat = scipy.io.loadmat(path, squeeze_me=True)
    time_s = mat["start_s"] + np.arange(len(mat["microvolts"])) / mat["rate_hz"]
    return time_s, mat["microvolts"], mat["pulse_time_s"]


@pytest.mark.parametrize(
    ("to", "read"), [("nwb", read_nwb), ("openephys", read_openephys), ("mat", read_mat)]
)
def test_each_pulses_event_lines_up_with_its_artefact(recording, tmp_path, to, read):
    export_recording(recording, tmp_path / f"out.{to}", start_s=0.005)
    time_s, microvolts, onsets_s = read(tmp_path / f"out.{to}")
    np.testing.assert_allclose(onsets_s, 0.02 + np.arange(3) / 30, atol=5e-6)
    disturbed_s = time_s[np.abs(microvolts[:, 2]) > 15]  # seven times the noise
    starts_s = disturbed_s[np.diff(disturbed_s, prepend=0) > 0.01]
    # The filter is causal, and takes a sample or two to answer.
    lags = np.round((starts_s - onsets_s) * recording.rate_hz, 6)
    assert ((lags > 0) & (lags <= 2)).all()
