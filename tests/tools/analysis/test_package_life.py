import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from nervelink import Event, NervelinkError
from nervelink.analysis import humidity_trend, life_from_leak_rate, recorded_humidity_trend
from nervelink.analysis.package_life import YEAR_S, saturation_mbar
from tests.support.synthetic import block, record, tones_uv

DAYS_S = np.arange(200) * 86_400.0


def water_mbar(leak, time_s):
    """The leak itself, integrated for the thesis's 0.64 cm³."""

    def rise(_, inside_mbar):
        return 0.471 * leak / 0.64 * (61.81 - inside_mbar)

    return solve_ivp(rise, (0, time_s[-1]), [0.0], t_eval=time_s, rtol=1e-9, atol=1e-12).y[0]


def percent_at_37(leak):
    return water_mbar(leak, DAYS_S) / 62.82 * 100


@given(st.floats(-12, -7), st.floats(100, 50_000))
def test_package_holds_the_limit_when_its_life_is_up(exponent, limit_ppm):
    life_s = life_from_leak_rate(10**exponent, 0.64, limit_ppm=limit_ppm) * YEAR_S
    assert water_mbar(10**exponent, [life_s])[0] / 1013.25e-6 == pytest.approx(limit_ppm, 1e-5)


def test_saturation_agrees_with_steam_tables_and_the_thesis():
    assert saturation_mbar([20, 37, 60]) == pytest.approx([23.39, 62.82, 199.5], 1e-3)
    # The thesis: at one atmosphere, 6000 ppm has its dew point at 0 °C.
    assert saturation_mbar(0) / 1013.25e-6 == pytest.approx(6000, 0.01)


def test_trend_finds_the_leak_and_the_life_that_a_leak_test_would():
    trend = humidity_trend(DAYS_S[::-1], percent_at_37(1e-9)[::-1], 37)
    assert trend.helium_atm_cm3_s(0.64) == pytest.approx(1e-9, rel=1e-3, abs=0)
    total_years = trend.years_left + DAYS_S[-1] / YEAR_S
    assert total_years == pytest.approx(life_from_leak_rate(1e-9, 0.64), 1e-3)


def test_range_holds_the_truth_about_19_times_in_20():
    rng, percent = np.random.default_rng(0), percent_at_37(2e-10)
    true_years = life_from_leak_rate(2e-10, 0.64) - DAYS_S[-1] / YEAR_S
    trends = [humidity_trend(DAYS_S, rng.normal(percent, 0.1), 37) for _ in range(200)]
    hits = sum(t.years_left_range[0] < true_years < t.years_left_range[1] for t in trends)
    assert 180 <= hits < 200


def test_scatter_alone_gives_only_a_lower_bound():
    trend = humidity_trend(DAYS_S, np.random.default_rng(0).normal(2, 0.1, len(DAYS_S)), 37)
    assert trend.years_left == math.inf > trend.years_left_range[0] > 10
    assert humidity_trend(DAYS_S, 2, 37).years_left == math.inf


def test_warming_is_not_taken_for_a_leak():
    celsius = np.linspace(20, 40, len(DAYS_S))
    percent = 2 * (celsius + 273.15) / 300 / saturation_mbar(celsius) * 100
    assert abs(humidity_trend(DAYS_S, percent, celsius).helium_atm_cm3_s(0.64)) < 1e-15


def test_package_past_its_limit_has_no_life_left():
    assert humidity_trend(DAYS_S, percent_at_37(1e-8), 37).years_left_range == (0, 0)


def test_recordings_made_months_apart_are_joined_by_their_dates(tmp_path):
    recordings = []
    for day, date in ((0, "01-01"), (59, "03-01"), (181, "07-01")):
        reading = {"temperature_c": 37.0, "humidity_percent": percent_at_37(1e-9)[day]}
        events = [Event("climate", 0.0, reading), Event("note", 0.0, {"text": "climate"})]
        recordings.append(record(tmp_path / date, [block(tones_uv(0, 4), events=events)]))
        recordings[-1].description["started"] = f"2025-{date}T12:00:00+00:00"
    leak = recorded_humidity_trend(*recordings).helium_atm_cm3_s(0.64)
    assert leak == pytest.approx(1e-9, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: life_from_leak_rate(0, 0.64), "detector's limit"),
        (lambda: life_from_leak_rate(1e-9, 0.64, limit_ppm=70_000), "never crossed"),
        (lambda: humidity_trend([0, 1, 2], [1, 2], 37), "do not match"),
        (lambda: humidity_trend([0, 1, 2], [1, math.nan, 2], 37), "reading 2"),
        (lambda: humidity_trend([0, 1, 2], [1, 2, 3], 310), "Check the units"),
        (lambda: humidity_trend([0, 1, 2], [98, 99, 100], 37), "flooded"),
        (recorded_humidity_trend, "at least 3"),
    ],
)
def test_impossible_input_is_named(call, message):
    with pytest.raises(NervelinkError, match=message):
        call()
