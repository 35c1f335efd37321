"""Files of each released version keep their meaning. Never edit one; add a folder instead."""

import numpy as np
import pytest

import nervelink
from tests.support.paths import VERSION_1


def test_a_version_1_chip_description_opens():
    chip = nervelink.load_chip(VERSION_1 / "chip.toml")
    assert (chip.recording.gains_db[0], chip.stimulator.output.step_ua) == (45.9, 10)


def test_a_version_1_protocol_gives_the_same_pulses():
    plan = nervelink.check_protocol(nervelink.load_protocol(VERSION_1 / "protocol.toml"))
    bursts, ramp, _, _ = plan.trains
    phases = [(round(end - start, 6), currents) for start, end, currents in bursts.phases(0)]
    assert phases == [(50, (300, -300)), (150, (-100, 100))]
    assert [bursts.onset_s(n) for n in (0, 1, 4, 11)] == [0.005, 0.01, 0.055, 0.12]
    assert [currents for _, _, currents in ramp.phases(11)] == [
        (-150, -200),
        (150, 200),
        (-150, -200),
    ]


def test_a_version_1_recording_opens_whole():
    recording = nervelink.open_recording(VERSION_1 / "recording")
    assert (recording.rate_hz, recording.samples.shape) == (16_000, (96, 8))
    assert (recording.simulated, recording.emulated) == (True, False)
    assert recording.ending == "the run reached its set length"
    assert recording.samples.tobytes() == (recording.folder / "samples.bin").read_bytes()
    assert len(recording.bits) == 12_000
    gap, write = recording.events
    assert (gap.kind, gap.time_us, gap.samples) == ("gap", 1000, 8)
    assert (write.kind, write.time_us, write.gain_db) == ("chip_write", 4000, 56.5)
    assert np.flatnonzero(recording.flags[:, 0] & nervelink.Flag.LOST).tolist() == [*range(16, 24)]
    gain_db = np.where(np.arange(96) <= 64, 45.9, 56.5)[:, None]
    assert np.allclose(
        recording.microvolts(), recording.samples / 2**22 * 1e6 / 10 ** (gain_db / 20)
    )
    assert np.abs(recording.microvolts(24, 64)[:, 0]).max() == pytest.approx(100, abs=8)
