"""The paper's three tests, with the chip's noise on."""

import numpy as np
import pytest

from tests.support import paper, reference

on_each_engine = pytest.mark.parametrize(
    "engine", ["model", pytest.param("rtl", marks=pytest.mark.slow)]
)


@on_each_engine
def test_small_tones_are_recovered_alone_and_under_millivolts(simulate, engine):
    recording = simulate(paper.tones(0.12), engine)
    assert not recording.flags.any()
    for channel, amplitude_uv in ((paper.BURIED, 20), (paper.WEAK, 18)):
        microvolts = recording.microvolts()[:, channel]
        phasor, rest_uv = reference.fit_sine(microvolts, 3000, recording.rate_hz)
        spectrum = abs(np.fft.rfft(microvolts[320:]))
        clear_db = reference.decibels(spectrum[300] / np.delete(spectrum, 300).max())
        print(f"{abs(phasor):.2f} µV, the rest {rest_uv:.2f} µV, {clear_db:.1f} dB clear")
        assert abs(phasor) == pytest.approx(amplitude_uv, abs=0.3)
        assert rest_uv < 2.3  # the chip's noise, and nothing more
        assert clear_db > 30  # 64 kHz would fold onto 0 Hz, which is counted here


@on_each_engine
def test_real_spikes_come_out_from_under_real_muscle(simulate, shared_data, engine):
    spikes_uv, _ = paper.spikes_and_muscle_uv(shared_data)
    alone_uv = reference.chain(
        reference.upsampled(spikes_uv, paper.SPIKES_RATE_HZ, 1, paper.SPIKES_S)
    )
    signal = paper.spikes_under_muscle(shared_data)
    assert abs(signal.read(0, signal.frames)).max() > 50 * abs(alone_uv).max()

    recording = simulate(signal, engine)
    microvolts = recording.microvolts()[:, 0]
    wanted, found = paper.find_spikes(alone_uv), paper.find_spikes(microvolts)
    error_uv = reference.rms(microvolts - alone_uv)
    print(f"{len(found)} of {len(wanted)} spikes, {error_uv:.2f} µV apart")
    assert len(wanted) >= 5
    assert found == pytest.approx(wanted, abs=8)  # either lobe of a spike may be the larger
    assert error_uv < 1.5 * 2.12
    assert not recording.flags.any()
