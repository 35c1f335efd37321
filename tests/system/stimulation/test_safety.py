"""Whatever the host does or fails to do, current ends in balance and within the limits."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nervelink
from nervelink import NervelinkError, Train
from nervelink_firmware.config import CoreConfig
from nervelink_firmware.gateware import Core
from nervelink_firmware.stimulation import Fault, Limits
from nervelink_hdl.stim.train import Source
from nervelink_sim.choice import ENGINES, simulated_config
from nervelink_sim.engine import EngineLink, Peer
from tests.support.simulator import simulate
from tests.system.stimulation.rig import on_both, protocol, raw_train, rig

SHAPES = {
    "hv": {"amplitude_ua": 200, "phase_us": 1, "second_phase_us": 4, "shape": "triphasic"},
    "lv": {"amplitude_ua": 55, "phase_us": 10, "gap_us": 2},
}
ENDLESS = Train(electrodes=[0], amplitude_ua=100, phase_us=50, rate_hz=400, pulses=10**6)


def interrupted(board, stimulator, how, start_us):
    """A run that is interfered with at about the same time, whenever its one pulse is to start."""
    rise_ms = 1 if stimulator == "hv" else 0
    watchdog_ms = rise_ms + 1 if how == "host_silent" else 250
    board.scene.arm_switch = True
    board.device.registers.write({"watchdog_ms": watchdog_ms, "warmup_frames": 0})
    pulse = Train(electrodes=[0, 7], start_ms=start_us / 1000, **SHAPES[stimulator])
    run = board.device.stream(0.0011, stim=protocol(stimulator, pulse))
    board.without_the_host(2000 * rise_ms + (2200 if how == "host_silent" else 600))
    if how == "switch":
        board.scene.arm_switch = False
    elif how == "commanded":
        board.device.stimulator.stop()
    return board.finish(run)


@pytest.mark.parametrize("how", ["switch", "commanded", "host_silent"])
@pytest.mark.parametrize("stimulator", SHAPES)
@pytest.mark.parametrize("engine", ["model", pytest.param("rtl", marks=pytest.mark.slow)])
def test_a_pulse_ends_in_balance_wherever_in_it_the_board_is_disarmed(engine, stimulator, how):
    """In each frame from before the pulse to after it. A command's way to the guard varies a
    little, so a frame that was missed is aimed at again."""
    with rig(engine) as board:
        whole = interrupted(board, stimulator, how, 0)
        (disarmed,) = whole.kind("disarmed")
        assert disarmed.cause == how
        frames = set(range(-10, int(2 * whole.currents[-1].time_us) + 3))
        for attempt in range(4 * len(frames)):
            if not frames:
                break
            aim = sorted(frames)[attempt % len(frames)]
            start_us = disarmed.time_us - aim / 2 + (attempt % 10 / 20 if stimulator == "hv" else 0)
            outcome = interrupted(board, stimulator, how, start_us)
            late_us = outcome.kind("disarmed")[0].time_us - start_us
            frames.discard(math.ceil(2 * late_us - 1e-6))
            assert len(outcome.currents) in (0, len(whole.currents))
            assert outcome.net_pc(0) == outcome.net_pc(7) == 0
            assert len(outcome.kind("pulse")) == bool(outcome.currents)
            assert late_us > -2.5 or not outcome.currents
            assert late_us < 0.5 or outcome.currents
    assert not frames


def test_a_host_that_is_silent_for_250_ms_is_disarmed():
    with rig("model") as board:
        board.device.stream(stim=protocol("hv", ENDLESS))
        board.engine.advance(2_000_000)
        changes = board.engine.take_currents()
        assert 245_000 < changes[-1].time_us < 250_000
        assert changes[-1].current_ua == 0
        assert board.device.stimulator.status().disarmed_by == "the owner fell silent or left"


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("stimulator", SHAPES)
def test_a_pulse_that_outlasts_the_run_is_finished(engine, stimulator):
    pulse = Train(electrodes=[4], amplitude_ua=110, phase_us=300, start_ms=0.09)
    with rig(engine) as board:
        outcome = board.run(protocol(stimulator, pulse), 0.0001)
        assert outcome.phases(4) == [(90, 300, -110), (390, 300, 110)]
        assert not board.device.stimulator.status().armed


@pytest.mark.parametrize("engine", ENGINES)
def test_anyone_can_stop_and_a_new_owner_finds_nothing_loaded(engine):
    with rig(engine) as board:
        run = board.device.stream(stim=protocol("hv", ENDLESS))
        board.wait(run, 0.002)
        link = EngineLink(board.engine, Peer("192.168.77.9", 4000))
        with nervelink.Device(link, own=False) as watcher:
            assert watcher.stimulator.status().armed
            with pytest.raises(NervelinkError, match="only watches"):
                watcher.stimulator.start(protocol("hv", ENDLESS))
            watcher.stimulator.stop()
            assert not watcher.stimulator.status().armed
        board.device.stimulator.clear_fault()
        board.device.stimulator.start(protocol("hv", ENDLESS))
        board.device.close()
        board.engine.take_currents()
        with nervelink.Device(link) as owner:
            assert not owner.stimulator.status().armed
            owner.registers.write({"warmup_frames": 4000, "stim_boosters": 0x300, "stim_arm": 1})
            list(owner.stream(0.003))
        assert board.engine.take_currents() == []


@pytest.mark.parametrize("engine", ENGINES)
def test_nothing_arms_while_the_switch_is_open(engine):
    with rig(engine, arm_switch=False) as board:
        with pytest.raises(NervelinkError, match="arm switch is open"):
            board.device.stream(0.001, stim=protocol("hv", ENDLESS))
        board.device.registers["stim_arm"] = 1
        board.scene.arm_switch = True
        assert not board.device.stimulator.status().armed


@pytest.mark.parametrize("engine", ENGINES)
def test_the_current_registers_cannot_be_written(engine):
    with rig(engine) as board:
        for register in ("chip3", "chip4", "chip5"):
            with pytest.raises(NervelinkError):
                board.device.registers[register] = 0x0F
        assert board.run(None, 0.001).currents == []


def raw_run(board, settings, **fields):
    words = raw_train(source=Source.ARMING, start_ticks=400, **fields)
    board.device.registers.write({"warmup_frames": 2400, "stim_boosters": 0x300, **settings})
    board.device.registers.write({**words, "train_store": 0, "stim_arm": 1})
    return board.run(None, 0.004)


SOUND = {"electrodes": 1, "first": 10, "second": 10, "first_beats": 200, "second_beats": 200}


@pytest.mark.parametrize(
    ("fault", "settings", "fields"),
    [
        (Fault.BALANCE, {}, {"second_beats": 201}),
        (Fault.BALANCE, {}, {"triphasic": 1}),
        (Fault.BALANCE, {}, {"electrodes": 0x81, "first": 10 | 1 << 35}),
        (Fault.PHASE, {}, {"first_beats": 6001, "second_beats": 6001}),
        (Fault.PHASE, {}, {"first_beats": 15, "second_beats": 15}),
        (Fault.PHASE, {"limit_phase_beats": 199}, {}),
        (Fault.CHARGE, {}, {"first": 16, "second": 16, "first_beats": 5626, "second_beats": 5626}),
        (Fault.CHARGE, {"limit_charge": 1999}, {}),
        (Fault.CURRENT, {"limit_level": 9}, {}),
        (Fault.CURRENT, {"stim_low_voltage": 1}, {"first": 16, "second": 16}),
    ],
)
def test_the_guard_refuses_a_bad_pulse_and_latches_why(fault, settings, fields):
    outcomes = []
    for engine in ENGINES:
        with rig(engine) as board:
            outcomes.append(outcome := raw_run(board, settings, **SOUND | fields))
            assert outcome.currents == []
            assert [event.cause for event in outcome.kind("fault")] == [fault.name.lower()]
            with pytest.raises(NervelinkError, match=fault.meaning):
                board.device.stimulator.start(protocol("hv", ENDLESS))
            board.device.stimulator.clear_fault()
            assert board.run(protocol("hv", ENDLESS), 0.0002).currents
    outcomes[0].assert_same_as(outcomes[1])


@st.composite
def raw_trains(draw):
    """Mostly balanced, or the guard would have little to do but refuse."""
    level, beats = draw(st.integers(0, 31)), draw(st.sampled_from([4, 16, 17, 40, 600, 8191]))
    levels = level * 0x0842108421
    return {
        "electrodes": draw(st.integers(0, 255)),
        "first": levels,
        "second": draw(st.sampled_from([levels, levels, levels, levels ^ 32])),
        "first_beats": beats,
        "second_beats": beats,
        "gap_beats": draw(st.sampled_from([0, 1, 2, 3, 30])),
        "short_beats": draw(st.sampled_from([0, 1, 100])),
        "bipolar": draw(st.integers(0, 1)),
        "pulses": draw(st.integers(0, 3)),
        "period_ticks": draw(st.sampled_from([2000, 20_000])),
        "first_step": (step := draw(st.sampled_from([0, 1, 31]))),
        "second_step": step,
    }


@given(raw_trains(), st.integers(0, 1))
@settings(max_examples=20)
def test_raw_register_writes_make_no_current_past_the_guard(fields, low_voltage):
    outcomes = []
    for engine in ENGINES:
        with rig(engine) as board:
            outcomes.append(raw_run(board, {"stim_low_voltage": low_voltage}, **fields))
    outcomes[0].assert_same_as(outcomes[1])
    for electrode in range(8):
        phases = outcomes[1].phases(electrode)
        assert outcomes[1].net_pc(electrode) == 0
        assert all(us <= 300 and abs(us * ua) <= 45_000 for _, us, ua in phases)
        assert (np.diff([start_us for start_us, _, _ in phases[::2]]) > 2496).all()


def test_a_missing_stimulator_is_a_fault_and_gets_no_pulse():
    outcome = on_both(protocol("hv", ENDLESS), 0.001, stimulator_connected=False)
    assert outcome.currents == []
    assert [event.cause for event in outcome.kind("fault")] == ["no_stimulator"]


def test_boosters_that_never_come_up_are_a_fault():
    chip = nervelink.load_chip()
    weak = chip.stimulator.boosters.model_copy(update={"time_constant_ms": 100})
    chip = chip.model_copy(
        update={"stimulator": chip.stimulator.model_copy(update={"boosters": weak})}
    )
    outcomes = []
    for engine in ENGINES:
        config = simulated_config(engine, chip)
        with rig(engine, config=config) as board:
            outcomes.append(board.run(protocol("hv", ENDLESS, booster_v=17), 0.034))
    outcomes[0].assert_same_as(outcomes[1])
    assert outcomes[1].currents == []
    assert [event.cause for event in outcomes[1].kind("fault")] == ["no_voltage"]


def test_the_host_learns_a_build_s_ceilings_and_cannot_raise_them():
    with rig("model", config=CoreConfig(ceilings=Limits(charge_nc=1))) as board:
        with pytest.raises(NervelinkError, match="the limit is 1 nC"):
            board.device.stimulator.start(protocol("hv", ENDLESS))
        outcome = raw_run(
            board, {"limit_charge": 2**18 - 1}, **SOUND | {"first_beats": 201, "second_beats": 201}
        )
        assert [event.cause for event in outcome.kind("fault")] == ["charge"]


def test_the_first_words_after_reset_put_both_chips_at_rest():
    core, bits = Core(CoreConfig()), {"chip": "", "stimulator": ""}

    async def listen(sim):
        clocks = dict.fromkeys(bits, 0)
        for _ in range(140):
            for name in bits:
                pins = getattr(core, name)
                if sim.get(pins.cs) and sim.get(pins.sck) > clocks[name]:
                    bits[name] += str(sim.get(pins.mosi))
                clocks[name] = sim.get(pins.sck)
            await sim.tick()

    simulate(core, listen)
    assert bits["chip"].startswith("".join(f"0{address:03b}{0:016b}" for address in (3, 4, 5)))
    assert bits["stimulator"].startswith("".join(f"0{address:03b}{0:012b}" for address in (2, 1)))
