"""The SHT25, from its pins to recordings and to the guard."""

import pytest

from nervelink import Device, NervelinkError, Protocol, Train
from nervelink_sim.choice import ENGINES
from nervelink_sim.engine import EngineLink
from nervelink_sim.scene import Sensor, SensorFault
from tests.system.bench_board.rig import bench, chip_with, quick_sensor

both_engines = pytest.mark.parametrize("name", ENGINES)
MS = 2000

PULSES = Protocol(
    stimulator="hv",
    booster_v=3,
    trains=[Train(electrodes=[0], amplitude_ua=100, phase_us=100, rate_hz=200, pulses=1000)],
)


def test_recording_has_the_climate_at_its_start_and_every_second(tmp_path):
    with bench(sensor=Sensor(temperature_c=36.5, humidity_percent=12)) as (device, engine):
        device.test_board.climate(wait=True)
        engine.scene.sensor.temperature_c = 38
        recording = device.record(tmp_path, 2.01)
    logged = [(e.time_us, e.temperature_c, e.humidity_percent) for e in recording.events]
    assert logged == [
        pytest.approx(row, abs=0.02) for row in ((0, 36.5, 12), (1e6, 36.5, 12), (2e6, 38, 12))
    ]


@both_engines
def test_sensor_that_is_slow_to_wake_is_waited_for_and_logged(name):
    sensor = quick_sensor(temperature_c=-10.2, humidity_percent=55.5, wake_ms=15, busy_ms=(2, 1))
    with bench(name, sensor=sensor) as (device, engine):
        assert str(device.test_board.climate()) == "no reading yet"
        engine.advance(24 * MS - engine.frames)
        assert device.test_board.climate().sensor == "waiting"
        engine.advance(2 * MS)
        assert str(device.test_board.climate()) == "-10.2 °C, 55.5 %RH (limits 39.0 °C, 70.0 %RH)"
        device.registers["warmup_frames"] = 10
        (event,) = (event for block in device.stream(0.0005) for event in block.events)
    assert (event.kind, event.time_us) == ("climate", 0)
    assert (event.temperature_c, event.humidity_percent) == pytest.approx((-10.2, 55.5), abs=0.02)


@both_engines
@pytest.mark.parametrize(
    ("change", "after_ms", "danger"),
    [
        ({"temperature_c": 39.1}, 24, "39.09 °C is above the limit of 39.0 °C"),
        pytest.param({"humidity_percent": 80}, 25, "80.00 %RH is above", marks=pytest.mark.slow),
        ({"fault": SensorFault.MISSING}, 43, "has stopped answering"),
        pytest.param({"fault": SensorFault.SHORTED}, 43, "stopped", marks=pytest.mark.slow),
        pytest.param({"fault": SensorFault.GARBLED}, 46, "stopped", marks=pytest.mark.slow),
    ],
)
def test_unsafe_climate_disarms_and_cannot_be_armed_through(name, change, after_ms, danger):
    with bench(name, sensor=quick_sensor()) as (device, engine):
        engine.advance(3 * MS)
        device.registers["warmup_frames"] = 10
        run = device.stream((after_ms + 2) / 1000, stim=PULSES)
        vars(engine.scene.sensor).update(change)
        started_us = engine.frames / 2 + device.registers.known["warmup_frames"] / 2
        events = [event for block in run for event in block.events]

        (disarmed,) = (event for event in events if event.kind == "disarmed")
        assert disarmed.cause == "fault"
        assert [event.cause for event in events if event.kind == "fault"] == ["climate"]
        assert started_us + disarmed.time_us == pytest.approx(1000 * after_ms, abs=1500)
        onsets_us = [event.time_us for event in events if event.kind == "pulse"]
        assert onsets_us and max(onsets_us) < disarmed.time_us
        assert danger in device.test_board.climate().danger
        device.stimulator.clear_fault()
        with pytest.raises(NervelinkError, match="too warm or too humid"):
            device.stream(0.001, stim=PULSES)


@both_engines
def test_limit_acts_at_once_and_only_above_the_reading(name):
    with bench(name, sensor=quick_sensor(temperature_c=37)) as (device, engine):
        engine.advance(3 * MS)
        for limit_c, unsafe in ((37, 0), (36.98, 1), (37.5, 0)):
            device.test_board.set_climate_limits(temperature_c=limit_c)
            assert device.registers["climate_unsafe"] == unsafe


@both_engines
def test_sensor_that_was_never_there_does_not_stand_in_the_way(name):
    with bench(name, sensor=Sensor(fault=SensorFault.MISSING)) as (device, _):
        climate = device.test_board.climate(wait=True)
        assert (climate.sensor, climate.temperature_c, climate.danger) == ("missing", None, None)
        device.registers["warmup_frames"] = 10
        with device.stream(stim=PULSES):
            assert device.stimulator.status().armed


def test_owner_brings_the_limits_of_its_chip_description():
    with bench(told=chip_with(test_board={"max_humidity_percent": 4})) as (device, _):
        assert "above the limit of 4.0 %RH" in device.test_board.climate(wait=True).danger


def test_raised_limit_holds_from_one_owner_to_the_next_that_brings_it():
    damp = chip_with(test_board={"max_humidity_percent": 90})
    with bench(sensor=Sensor(humidity_percent=80), told=damp) as (first, engine):
        first.test_board.climate(wait=True)
        for chip, safe in ((damp, True), (None, False)):
            first.close()
            with Device(EngineLink(engine), chip=chip) as device:
                assert (device.stimulator.status().fault is None) == safe


@pytest.mark.parametrize("name", ["model", pytest.param("rtl", marks=pytest.mark.slow)])
def test_sensor_rests_ten_times_as_long_as_it_measures(name):
    with bench(name, sensor=quick_sensor(temperature_c=20, busy_ms=(1.5, 0.5))) as (device, engine):
        engine.advance(4 * MS - engine.frames)
        engine.scene.sensor.temperature_c = 30
        seen = []
        for ms in (34, 36):  # 3 ms of measuring, 30 of rest, and 2 for the next temperature
            engine.advance(ms * MS - engine.frames)
            seen.append(round(device.test_board.climate().temperature_c))
    assert seen == [20, 30]
