"""Each example makes up its data, and must find again what it put in."""

import runpy

import pytest

from tests.support.paths import EXAMPLES


def test_sweep_on_the_model_engine_finds_each_muscles_threshold():
    first, second = runpy.run_path(EXAMPLES / "recruitment.py")["curves"]
    assert first.amplitude_for(0.5)[0] == pytest.approx(110, abs=2)
    assert second.amplitude_for(0.5)[1] == pytest.approx(140, abs=2)
    assert first.selectivity[9, 0] > 0.98 and second.selectivity[9, 1] > 0.98


def test_humidity_log_gives_its_leak_back():
    trend = runpy.run_path(EXAMPLES / "package_life.py")["trend"]
    assert trend.helium_atm_cm3_s(0.64) == pytest.approx(5e-10, rel=0.05, abs=0)
