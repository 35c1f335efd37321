"""Every pulse that was asked for is given, whole and at its time, and no other."""

import numpy as np
import pytest

from nervelink import NervelinkError, Trigger
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.protocol import Command
from nervelink_sim.choice import ENGINES
from nervelink_sim.scene import InputEdge
from nervelink_sim.signals import Tone, tone_signal
from tests.support.raw_host import STRANGER, command
from tests.system.stimulation.rig import on_both, protocol, rig, train

both = pytest.mark.parametrize("engine", ENGINES)
TOLD = Trigger(command=True)


@pytest.mark.parametrize("since_s", [-1, 0])
@pytest.mark.parametrize("edge", ["rising", "falling"])
def test_an_input_that_was_high_before_the_run_is_no_edge(since_s, edge):
    inputs = [InputEdge(since_s, 0, 1), InputEdge(0.0002, 0, 0), InputEdge(0.0004, 0, 1)]
    stim = protocol("hv", train(trigger=Trigger(input=0, edge=edge)))
    (start_us,) = on_both(stim, 0.001, inputs=inputs).starts_us(0)
    assert 0 < start_us - {"falling": 200, "rising": 400}[edge] < 5


@both
def test_a_signal_that_is_past_its_threshold_at_arming_is_no_crossing(engine):
    stim = protocol("lv", train(trigger=Trigger(channel=0, threshold_uv=-20)))
    slow = tone_signal([Tone(900, 1000, 0)], seconds=1, pins=8)
    for wait_s in np.linspace(0.001, 0.0018, 3):
        with rig(engine, source=slow, warm=True, ideal=True) as board:
            run = board.device.stream(0.03 if engine == "model" else 0.012)
            blocks = board.wait(run, board.device.registers["warmup_frames"] / FRAME_HZ + wait_s)
            board.device.stimulator.start(stim)
            outcome = board.finish(run, blocks)
        at = round(outcome.kind("detection")[0].time_us / 62.5)
        assert outcome.microvolts[at - 1, 0] >= -20 > outcome.microvolts[at, 0]


@both
def test_a_train_that_is_armed_in_mid_run_waits_for_the_boosters_and_loses_nothing(engine):
    five = protocol("hv", train(pulses=5, rate_hz=300), booster_v=17)
    with rig(engine) as board:
        run = board.device.stream(0.04)
        blocks = board.wait(run, 0.001)
        board.device.stimulator.start(five)
        outcome = board.finish(run, blocks)
    assert np.diff(outcome.starts_us(0)) == pytest.approx([1e6 / 300] * 4, abs=0.05)
    assert not outcome.kind("pulse_dropped")
    first, *others = outcome.kind("pulse")
    assert first.voltage_ok and 9000 < first.delay_us < 11_000
    assert [(pulse.voltage_ok, pulse.delay_us) for pulse in others] == [(True, 0)] * 4


@both
@pytest.mark.parametrize("stimulator", ["hv", "lv"])
def test_a_train_that_is_fired_in_the_warm_up_starts_with_the_run(engine, stimulator):
    with rig(engine) as board:
        board.device.registers["warmup_frames"] = 20_000
        run = board.device.stream(0.001, stim=protocol(stimulator, train(trigger=TOLD)))
        board.device.stimulator.fire()
        (start_us,) = board.finish(run).starts_us(0)
    assert 0 <= start_us < 5


@both
def test_a_command_that_would_do_nothing_is_refused(engine):
    resting = train([1], name="slow", trigger=Trigger(command=True, refractory_ms=500))
    stim = protocol("lv", train(pulses=100, rate_hz=10, trigger=TOLD), resting)
    with rig(engine) as board:
        stimulator = board.device.stimulator
        stimulator.start(stim)
        with pytest.raises(NervelinkError, match="not armed in a run"):
            stimulator.fire()
        run = board.device.stream()
        for which, why in ((0, "still running"), ("slow", "refractory")):
            stimulator.fire(which)
            board.wait(run, 0.0005)
            with pytest.raises(NervelinkError, match=why):
                stimulator.fire(which)


@both
def test_trains_count_from_0_and_go_by_their_names(engine):
    stim = protocol("lv", train([5], trigger=TOLD), train([6], name="ulnar", trigger=TOLD))
    with rig(engine) as board:
        for which, number in ((0, 0), (np.int64(1), 1), ("ulnar", 1)):
            run = board.device.stream(0.02 if engine == "model" else 0.004, stim=stim)
            with pytest.raises(NervelinkError, match=r"Fire train 0 or train 1 \(ulnar\)"):
                board.device.stimulator.fire(2)
            board.device.stimulator.fire(which)
            (pulse,) = board.finish(run).kind("pulse")
            assert (pulse.train, list(pulse.electrodes)) == (number, [5 + number])


@pytest.mark.parametrize("stimulator", ["hv", "lv"])
def test_a_pulse_that_is_due_as_the_run_ends_is_not_given(stimulator):
    outcome = on_both(protocol(stimulator, train(rate_hz=20, pulses=100)), 0.1)
    assert outcome.starts_us(0) == [0, 50_000]
    assert len(outcome.kind("pulse")) == 2


@pytest.mark.parametrize(("stimulator", "grid_us"), [("hv", 0.05), ("lv", 0.5)])
@pytest.mark.parametrize("steps", [-11, -1, 0, 1, 11])
def test_the_last_pulse_is_the_last_that_starts_within_the_run(stimulator, grid_us, steps):
    start_us = 500 + steps * grid_us
    outcome = on_both(protocol(stimulator, train(start_ms=start_us / 1000)), 0.0005)
    assert outcome.starts_us(0) == pytest.approx([start_us] * (steps < 0))


@pytest.mark.parametrize("ending", ["run", "stop", "switch"])
def test_shorting_is_finished_whatever_ends_the_stimulation(ending):
    stim = protocol("hv", train(phase_us=200, short_us=1500))
    with rig("rtl") as board:
        chip = board.device.chip.stimulator
        board.device.stream(0.0005 if ending == "run" else None, stim=stim)
        board.into_a_phase()
        if ending == "stop":
            board.engine.send(command(Command.HALT), STRANGER)
        board.scene.arm_switch = ending != "switch"
        shorted, opcode = 0, chip.fields.opcode
        for _ in range(5000):
            board.engine.advance(1)
            word = board.engine.watched.hv_registers[opcode.address]
            shorted += word >> opcode.lsb & 3 == chip.output.opcodes.short
    assert shorted / FRAME_HZ == 1500e-6


def test_a_rate_off_the_grid_is_played_with_the_nearest_period():
    outcome = on_both(protocol("lv", train(rate_hz=298, pulses=3)), 0.007)
    assert outcome.starts_us(0) == [0, 3355.5, 6711]


def test_a_wait_of_hours_is_counted_in_full():
    """No simulation can sit one out. It must not fire as its low bits run out, at least."""
    low_bits_ms = 2**32 / 20_000
    waits = [train([n], start_ms=0.2 + 2 ** (4 * n) * low_bits_ms) for n in range(3)]
    outcome = on_both(protocol("hv", *waits, train([7], start_ms=0.2)), 0.001)
    assert {change.electrode for change in outcome.currents} == {7}


@both
def test_the_rate_limit_holds_from_one_run_to_the_next(engine):
    stim = protocol("lv", train(), limits={"rate_hz": 20})
    with rig(engine) as board:
        assert board.run(stim, 0.001).starts_us(0) == [0]
        (start_us,) = board.run(stim, 0.06).starts_us(0)
    assert 10_000 < start_us < 49_000


@pytest.mark.parametrize("engine", ["model", pytest.param("rtl", marks=pytest.mark.slow)])
def test_a_delay_that_is_too_long_for_its_field_is_marked_as_clipped(engine):
    """Three pulses are due at once, on an electrode that rests for 0.85 s after each."""
    stim = protocol("lv", *[train(trigger=Trigger(input=0))] * 3, limits={"rate_hz": 1 / 0.85})
    with rig(engine, inputs=[InputEdge(0.001, 0, 1)]) as board:
        _, second, third = board.run(stim, 1.71).kind("pulse")
    assert (
        second.delay_us == pytest.approx(850_000, abs=5) and "delay_clipped" not in second.details
    )
    assert third.delay_clipped and third.delay_us == (2**25 - 1) / 20
