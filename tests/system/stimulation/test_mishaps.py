"""Cables, power, resets and wrong assumptions. Only the gateware shows a mishap in mid-pulse."""

import dataclasses

import pytest

import nervelink
from nervelink import NervelinkError
from nervelink.measure.checks import selftest
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.events import EventKind
from nervelink_firmware.protocol import Command
from nervelink_sim.choice import ENGINES
from tests.support.raw_host import pairs
from tests.system.stimulation.rig import protocol, rig, train

both = pytest.mark.parametrize("engine", ENGINES)
LONG = train(phase_us=300, start_ms=1)


def last_current_ua(board, frames):
    board.without_the_host(frames)
    changes = board.engine.take_currents()
    return changes[-1].current_ua if changes else None


@pytest.mark.parametrize("stimulator", ["hv", "lv"])
def test_the_enable_pin_is_high_from_arming_until_the_chips_rest(stimulator):
    with rig("rtl") as board:
        pins = board.engine.watched
        assert not pins.stim_enable
        board.device.stream(stim=protocol(stimulator, LONG))
        changes = board.into_a_phase()
        board.scene.arm_switch = False
        frames = 0
        while pins.stim_enable and frames < 2000:
            board.engine.advance(1)
            frames += 1
        changes += board.engine.take_currents()
        assert [change.current_ua for change in changes] == [-110, 110, 0]
        assert 590 < frames / 2 < 610
        assert not any(pins.hv_registers[1:3])


@pytest.mark.slow
@pytest.mark.parametrize("series_switch", [False, True])
@pytest.mark.parametrize("stimulator", ["hv", "lv"])
def test_a_reset_in_mid_pulse_leaves_the_current_to_the_series_switch(stimulator, series_switch):
    with rig("rtl", series_switch=series_switch, resettable=True) as board:
        board.device.stream(stim=protocol(stimulator, LONG))
        board.into_a_phase()
        board.scene.in_reset = True
        assert last_current_ua(board, 1) == (0 if series_switch else None)
        assert not board.engine.watched.stim_enable
        assert last_current_ua(board, 2000) is None
        board.scene.in_reset = False
        assert last_current_ua(board, 4) == (None if series_switch else 0)
        assert last_current_ua(board, 4000) is None
        with board.another_host() as host:
            assert not host.stimulator.status().armed


@pytest.mark.parametrize("series_switch", [False, True])
def test_a_cable_that_is_cut_in_mid_pulse_is_a_fault_as_the_pulse_ends(series_switch):
    with rig("rtl", series_switch=series_switch) as board:
        run = board.device.stream(0.002, stim=protocol("hv", LONG))
        board.into_a_phase()
        board.scene.stimulator_connected = False
        outcome = board.finish(run)
    (fault,) = outcome.kind("fault")
    assert fault.cause == "no_stimulator" and fault.time_us < 1610
    ends_us = [change.time_us for change in outcome.currents]
    assert ends_us == pytest.approx([1605] * series_switch, abs=5)


def test_a_cut_cable_to_the_recording_chip_opens_the_series_switch_too():
    with rig("rtl", series_switch=True) as board:
        board.device.registers["silence_frames"] = 0
        run = board.device.stream(0.012, stim=protocol("lv", LONG))
        board.into_a_phase()
        board.scene.chip_connected = False
        outcome = board.finish(run)
    assert [event.cause for event in outcome.kind("fault")] == ["no_stimulator"]
    (end,) = outcome.currents
    assert end.current_ua == 0 and end.time_us < 1000 + 8300


def test_a_brown_out_of_the_stimulator_in_mid_pulse_is_a_fault():
    with rig("rtl") as board:
        run = board.device.stream(
            0.004, stim=protocol("hv", train(phase_us=300, pulses=2, rate_hz=400))
        )
        board.into_a_phase()
        board.scene.stimulator_powered = False
        board.without_the_host(2)
        board.scene.stimulator_powered = True
        outcome = board.finish(run)
    (fault,) = outcome.kind("fault")
    assert fault.cause == "no_stimulator" and fault.time_us < 610
    assert len(outcome.kind("pulse")) == 1


@both
def test_an_unplugged_stimulator_is_noticed_under_any_load(engine):
    """These two leave no time for a poll."""
    busy = [
        train([n], phase_us=70, short_us=1100, rate_hz=400, pulses=1000, start_ms=1.25 * n)
        for n in range(2)
    ]
    with rig(engine) as board:
        run = board.device.stream(0.03, stim=protocol("hv", *busy))
        blocks = board.wait(run, 0.004)
        given = len(board.engine.take_currents()) // 3
        board.scene.stimulator_connected = False
        outcome = board.finish(run, blocks)
    assert [event.cause for event in outcome.kind("fault")] == ["no_stimulator"]
    assert 2 <= given <= len(outcome.kind("pulse")) <= given + 1


@both
@pytest.mark.parametrize(("stimulator", "most_us"), [("hv", 120), ("lv", 8300)])
def test_an_unplugged_stimulator_is_noticed_between_pulses(engine, stimulator, most_us):
    with rig(engine) as board:
        board.device.registers["silence_frames"] = 0
        run = board.device.stream(stim=protocol(stimulator, train(start_ms=1000)))
        board.wait(run, 0.003)
        board.scene.stimulator_connected = board.scene.chip_connected = False
        board.engine.advance(round(most_us * 1e-6 * FRAME_HZ))
        board.scene.stimulator_connected = board.scene.chip_connected = True
        assert "does not answer" in board.device.stimulator.status().fault


@pytest.mark.parametrize("shift_frames", range(3))
def test_settings_that_crowd_the_recording_chip_s_wires_never_disturb_a_pulse(shift_frames):
    trains = [train([3 * n], phase_us=10, start_ms=0.1 + 0.05 * n) for n in range(3)]
    with rig("rtl") as board:
        board.device.stimulator.start(protocol("lv", *trains))
        host = board.raw_host()
        host.start(1000, warmup_frames=100 + shift_frames)
        storm = (pairs(chip6=0) + pairs(chip1=0x3210)) * 80
        host.send(*(host.next_command(Command.WRITE, body=storm) for _ in range(4)))
        writes = host.finish().events(EventKind.CHIP_WRITE)
        outcome = board.delivered()
    assert sum(200 < write.time < 450 for write in writes) > 50
    for n in range(3):
        assert outcome.phases(3 * n) == [(100 + 50 * n, 10, -110), (110 + 50 * n, 10, 110)]


def test_a_probe_waits_for_a_pulse_that_outlasts_its_run():
    with rig("rtl") as board:
        board.device.stimulator.start(protocol("lv", train(phase_us=300, start_ms=0.09)))
        host = board.raw_host()
        host.start(200)
        host.wait(400)
        host.write(probe=1)
        host.finish()
        assert board.delivered().phases(0) == [(90, 300, -110), (390, 300, 110)]


WRONG = {"msb_first": False, "read_level": 0, "mode": 1}


@pytest.mark.parametrize("name", WRONG)
@pytest.mark.parametrize("engine", ["model", pytest.param("rtl", marks=pytest.mark.slow)])
def test_a_chip_that_is_framed_otherwise_gets_no_current_and_selftest_says_how(engine, name):
    framing = dataclasses.replace(
        nervelink.load_chip().recording.spi.framing, **{name: WRONG[name]}
    )
    with rig(engine, framing=framing, arm_switch=False) as board:
        board.device.registers.write({"chip1": 0xFFFF, "probe": 1})
        assert board.engine.take_currents() == []
        (check,) = (c for c in selftest(board.device) if c.name == "recording chip")
        assert check.ok is False and f"{name} = {str(WRONG[name]).lower()}" in check.detail
        with pytest.raises(NervelinkError, match="chip"):
            board.device.stream(0.001)
        assert board.engine.take_currents() == []
