"""A stop holds, and nothing that is older than it undoes it."""

import pytest

import nervelink
from nervelink import NervelinkError
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.protocol import SPAN, Command, Status
from nervelink_firmware.registers import REGISTERS
from nervelink_firmware.stimulation import Cause
from nervelink_hdl.stim.train import Source
from nervelink_sim.choice import ENGINES
from nervelink_sim.engine import EngineLink
from tests.support.blocks import of_kind
from tests.support.raw_host import command, connect, pairs
from tests.system.stimulation.rig import protocol, raw_train, rig, train

both = pytest.mark.parametrize("engine", ENGINES)
ONE = protocol("lv", train())
ENDLESS = protocol("lv", train(rate_hz=250, pulses=10**6))
SOUND = {"electrodes": 1, "first": 10, "second": 10, "first_beats": 200, "second_beats": 200}


@both
@pytest.mark.parametrize("armed", [True, False])
def test_a_stranger_s_stop_holds_until_it_is_cleared(engine, armed):
    with rig(engine) as board:
        run = board.device.stream(0.002, stim=ENDLESS) if armed else []
        with board.another_host(own=False) as stranger:
            stranger.stimulator.stop()
        outcome = list(run)
        board.engine.take_currents()
        for _ in range(2):
            with pytest.raises(NervelinkError, match=r"was stopped.*stim clear"):
                board.device.stimulate(ONE)
        board.device.registers["stim_arm"] = 1
        assert board.run(None, 0.001).currents == []
        causes = [e.cause for block in outcome for e in block.events if e.kind == "fault"]
        assert causes == ["stopped"] * armed

        board.device.stimulator.clear_fault()
        assert len(board.run(ONE, 0.001).phases(0)) == 2


@both
def test_the_owner_is_told_of_a_stop_in_mid_protocol(engine):
    with rig(engine) as board, board.another_host(own=False) as stranger:
        events = board.device.stimulate(ENDLESS, on_block=lambda _: stranger.stimulator.stop())
    (fault,) = of_kind(events, "fault")
    assert fault.cause == "stopped"
    assert 0 <= of_kind(events, "pulse")[-1].time_us < fault.time_us


@both
def test_the_owner_s_own_stop_does_not_hold(engine):
    with rig(engine) as board:
        board.device.stimulator.start(ENDLESS)
        board.device.stimulator.stop()
        assert len(board.run(ONE, 0.001).phases(0)) == 2


@both
@pytest.mark.parametrize("hold", [False, True])
def test_on_a_board_without_an_owner_a_stop_holds_only_if_asked_to(engine, hold):
    with rig(engine) as board:
        board.device.close()
        with board.another_host(own=False) as stranger:
            stranger.stimulator.stop(hold=hold)
        with nervelink.Device(EngineLink(board.engine)) as script:
            assert script.stimulator.status().held == hold
            script.registers["stim_arm"] = 1
            assert script.stimulator.status().armed != hold


@both
@pytest.mark.parametrize("stopper", ["owner", "stranger"])
@pytest.mark.parametrize("writes", [{"stim_arm": 1}, {"stim_clear": 1, "stim_arm": 1}])
def test_a_lost_command_that_comes_again_after_a_stop_does_not_arm(engine, stopper, writes):
    host = connect(engine)
    host.claim()
    # A client makes a clearing depend on the stops that it knows of.
    unless = {"stim_stops_seen": 0} if stopper == "stranger" and "stim_clear" in writes else {}
    lost = host.next_command(Command.WRITE, body=pairs(**unless, **writes))
    assert (host if stopper == "owner" else host.stranger()).ask(Command.HALT).status == Status.OK
    host.exchange(lost)
    assert host.read("stim_armed") == 0
    host.write(stim_clear=1, stim_arm=1)
    assert host.read("stim_armed") == 1


def fill_the_queue(host):
    """Each of these takes far longer to answer than to arrive."""
    everything = command(Command.READ, argument=SPAN.encode(address=0, count=256))
    host.send(*[everything] * 400)
    host.wait(400 * 14)


def test_a_stop_disarms_within_100_us_however_full_the_queue_is():
    host = connect("rtl")
    host.claim()
    host.write(stim_arm=1)
    fill_the_queue(host)
    answered = len(host.replies)
    assert host.engine.watched.stim_enable
    host.stranger().send(command(Command.HALT))
    sent = host.engine.frames
    host.wait_for(lambda: not host.engine.watched.stim_enable, 100_000, step=1)
    # The datagram's 72 bytes take 5.8 µs on the wire, which counts here too.
    assert (host.engine.frames - sent) / FRAME_HZ <= 8e-6
    host.wait(40_000)
    assert len(host.replies) - answered > 100 and len(host.replies) < 400, "it was not full"
    host.replies.clear()
    assert host.read("stim_fault")


def test_a_command_that_a_stop_has_jumped_cannot_undo_it():
    host = connect("rtl")
    host.claim()
    everything = command(Command.READ, argument=SPAN.encode(address=0, count=256))
    host.send(*[everything] * 5)
    host.send(host.next_command(Command.WRITE, body=pairs(stim_clear=1, stim_arm=1)))
    host.stranger().send(command(Command.HALT))
    for _ in range(3000):
        host.wait(1)
        assert not host.engine.watched.stim_enable
    assert len(host.replies) == 6


@both
def test_a_connection_s_datagrams_are_worth_nothing_after_a_restart(engine):
    """Both starts count from the same value, and their first datagrams are 0.5 µs apart."""
    with rig(engine, uptime_clocks=0) as board:
        assert board.run(ONE, 0.001).currents
    host = connect(engine, uptime_clocks=0)
    host.wait(1)
    for datagram in board.link.sent:
        host.send(datagram)
        host.wait(1000)
    assert host.engine.take_currents() == []
    assert not any(reply.written for reply in host.replies)


SETTINGS = [
    *("stim_low_voltage", "stim_boosters", "stim_patience_ticks", "stim_blanking_frames"),
    *("stim_tap", "train_store", *(name for name in REGISTERS if name.startswith("limit_"))),
]


@both
def test_any_setting_that_a_pulse_depends_on_disarms(engine):
    host = connect(engine)
    host.claim()
    for name in SETTINGS:
        host.write(stim_arm=1)
        assert host.read("stim_armed")
        host.write(**{name: 1})
        assert not host.read("stim_armed"), name


@both
def test_a_train_is_never_played_on_the_other_stimulator(engine):
    """As steps and beats, 100 µA for 10 µs on one would be 275 µA for 100 µs on the other."""
    small = train(amplitude_ua=100, phase_us=10, start_ms=1.5)
    stim = protocol("hv", small, limits={"current_ua": 100, "phase_us": 10})
    with rig(engine) as board:
        run = board.device.stream(0.02, stim=stim)
        board.device.registers["stim_low_voltage"] = 1
        outcome = board.finish(run)
    assert outcome.currents == []


def test_a_setting_waits_for_the_pulse_that_is_under_way():
    with rig("rtl") as board:
        board.device.stimulator.start(protocol("lv", train(phase_us=300, start_ms=0.1)))
        host = board.raw_host()
        host.start(4000)
        host.wait(400)
        host.write(stim_low_voltage=0)
        assert not board.engine.watched.stim_enable
        assert board.delivered().phases(0) == [(100, 300, -110), (400, 300, 110)]
        assert host.read("stim_cause") == Cause.RECONFIGURED


@both
@pytest.mark.parametrize("source", [Source.BELOW, Source.COMMAND])
def test_what_moves_a_threshold_disarms_just_if_there_is_one(engine, source):
    host = connect(engine)
    host.claim()
    host.write(**raw_train(source=source, **SOUND), train_store=0)
    for name, value in {"chip0": 0, "filter_load": 1, "reference_high": 100}.items():
        host.write(stim_arm=1, **{name: value})
        assert host.read("stim_armed") == (source == Source.COMMAND), name
