"""A missing chip, a long cable, and changes of band and rate in a run."""

import contextlib

import numpy as np
import pytest

from nervelink import Device, Flag, NervelinkError
from nervelink_sim.choice import ENGINES, open_engine
from nervelink_sim.engine import EngineLink
from nervelink_sim.scene import Miso, Scene
from nervelink_sim.signals import Tone, tone_signal
from tests.support import reference

TONE = tone_signal([Tone(6000, 500)], 1)


@contextlib.contextmanager
def board(engine, scene):
    with open_engine(engine, scene) as simulated, Device(EngineLink(simulated)) as device:
        yield device


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("miso", [Miso.STUCK_LOW, Miso.STUCK_HIGH])
def test_a_missing_chip_is_reported_and_nothing_is_recorded(new_path, engine, miso):
    with board(engine, Scene(source=TONE, miso=miso)) as device:
        with pytest.raises(NervelinkError, match=r"recording chip .* does not answer"):
            device.record(folder := new_path(), 0.001)
        assert not device.registers["chip_found"]
    assert not folder.exists()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_cable_of_two_sck_periods_changes_no_sample_and_a_longer_one_is_refused(simulate, engine):
    short = simulate(TONE, seconds=0.002)
    assert np.array_equal(simulate(TONE, engine, seconds=0.002, cable_ns=50).samples, short.samples)
    with pytest.raises(NervelinkError, match="SPI cable"):
        simulate(TONE, engine, seconds=0.002, cable_ns=100)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_change_of_band_and_rate_in_a_run_is_whole_and_flagged(engine):
    with board(engine, Scene(source=TONE, ideal=True)) as device:
        blocks = []
        with device.stream(0.04) as run:
            for block in run:
                blocks.append(block)
                if len(blocks) == 1:
                    device.configure(band_hz=(1000, 5000), decimation=50)
    time_us = np.concatenate([block.time_us for block in blocks])
    microvolts = np.concatenate([block.microvolts()[:, 0] for block in blocks])
    flags = np.concatenate([block.flags for block in blocks])
    (change,) = [event for block in blocks for event in block.events if event.kind == "filter"]
    assert (change.band_hz, change.decimation) == ([1000, 5000], 50)

    before = time_us < change.time_us
    assert set(np.diff(time_us[before])) == {62.5} and set(np.diff(time_us[~before])) == {25}
    assert not flags[before].any() and (flags[~before][:100] == Flag.SETTLING).all()

    # Every unflagged sample is that of the old filter or the new one, and none is in between.
    checked = (flags[:, 0] == 0) & (time_us > 1500)
    for chosen, band_hz in ((checked & before, (800, 8000)), (checked & ~before, (1000, 5000))):
        wanted = reference.chain(500 * reference.sine(6000, 0.04), band_hz=band_hz, decimation=1)
        assert chosen.sum() >= 8
        assert microvolts[chosen] == pytest.approx(wanted[(time_us[chosen] * 2).astype(int)], abs=1)
