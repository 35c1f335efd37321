import pytest

from nervelink import Device, measure
from nervelink_firmware.config import CoreConfig
from nervelink_sim.scene import Miso, Sensor, SensorFault
from tests.system.bench_board.rig import (
    DroppingLink,
    bench,
    chip_with,
    engine_with,
    quick_sensor,
    settings_of,
)

EVERY_CHANNEL = [f"channel {n}" for n in range(8)]


def failures(checks):
    return {check.name: check.detail for check in checks if check.ok is False}


@pytest.mark.parametrize("name", ["model", pytest.param("rtl", marks=pytest.mark.slow)])
def test_sound_board_passes_every_check_and_keeps_its_settings(name):
    with bench(name, cable_ns=25) as (device, engine):
        device.configure(gain_db=52, bypass=True)
        before = settings_of(device)
        checks = {check.name: check for check in measure.selftest(device)}
        assert settings_of(device) == before
        assert not len(engine.take_currents()) and not device.stimulator.status().armed
    assert [name for name, check in checks.items() if check.ok] == [
        *("link", "recording chip", "cable", "stimulator", *EVERY_CHANNEL, "test point", "climate")
    ]
    assert "back after 62 ns" in checks["cable"].detail


@pytest.mark.parametrize(
    ("fault", "names", "words"),
    [
        ({"dead_channels": [0, 5]}, ["channel 0", "channel 5"], "dead"),
        ({"dead_channels": [3], "config": CoreConfig()}, ["channel 3"], "dead"),
        ({"dead_channels": range(8)}, ["sine", *EVERY_CHANNEL], "channel"),
        ({"miso": Miso.STUCK_LOW}, ["recording chip"], "MISO is stuck"),
        ({"miso": Miso.STUCK_HIGH}, ["recording chip"], "MISO is stuck"),
        ({"stimulator_connected": False}, ["stimulator"], "does not answer"),
        ({"cable_ns": 75}, ["cable"], "Shorten the cable"),
        ({"sensor": Sensor(fault=SensorFault.MISSING)}, ["climate"], "sensor is missing"),
        ({"sensor": Sensor(humidity_percent=90)}, ["climate"], "above the limit"),
        ({"chip": chip_with(amplifier={"lowest_gain_db": 40})}, EVERY_CHANNEL, "is 40.0 dB"),
        ({"chip": chip_with(amplifier={"noise_uvrms": 9})}, EVERY_CHANNEL, "noisy"),
        ({"chip": chip_with(test_board={"adc_signed": False})}, ["test point"], "adc_signed"),
    ],
)
def test_fault_is_named_and_nothing_else_is_blamed(fault, names, words):
    with bench(**fault) as (device, _):
        found = failures(measure.selftest(device))
    assert list(found) == names
    assert words in found[names[0]]


def test_stuck_miso_and_missing_sensor_are_found_in_the_gateware_too():
    sensor = quick_sensor(fault=SensorFault.MISSING)
    with bench("rtl", miso=Miso.STUCK_HIGH, sensor=sensor) as (device, _):
        assert list(failures(measure.selftest(device))) == ["recording chip", "climate"]


def test_link_that_keeps_losing_data_is_named():
    link = DroppingLink(engine_with())
    link.runs = 100
    with Device(link) as device:
        assert list(failures(measure.selftest(device))) == ["link"]
