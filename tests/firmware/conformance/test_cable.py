import pytest

from nervelink_firmware.events import StopReason
from nervelink_firmware.protocol import Command, Status, Stream
from nervelink_firmware.registers import RunState
from nervelink_hdl.dsp.sample import Flag
from nervelink_hdl.spi.master import TAPS
from nervelink_sim.scene import Miso
from tests.support.raw_host import on_the_twin

BOTH = Stream.SAMPLES, Stream.BITS
BROKEN = Miso.STUCK_LOW, Miso.STUCK_HIGH


def probe_result(host):
    return [host.read(name) for name in ("chip_found", "spi_window", "spi_tap")]


@pytest.mark.parametrize("cable_ns", [6.25 * step for step in range(13)])
def test_the_sampling_point_follows_the_cable_and_the_data_do_not_change(plug_in, cable_ns):
    host = plug_in(cable_ns=cable_ns)
    host.claim()
    earliest = host.engine.scene.miso_delay_taps
    window = min(4, TAPS - earliest)
    assert probe_result(host) == [1, window, earliest + window // 2]
    host.record(600, streams=BOTH).assert_same(on_the_twin(600, streams=BOTH))


@pytest.mark.parametrize("cable_ns", [81.25, 87.5, 100, 125, 500])
def test_a_cable_too_long_to_trust_is_a_missing_chip(plug_in, cable_ns):
    host = plug_in(cable_ns=cable_ns)
    host.claim()
    assert host.start(600) == Status.NO_CHIP
    assert host.read("chip_found") == 0


def test_a_sampling_point_chosen_by_hand_is_used_only_if_it_works(plug_in):
    host = plug_in(cable_ns=25, ideal=True)
    host.claim()
    earliest = host.engine.scene.miso_delay_taps
    expected = on_the_twin(300, scene={"ideal": True}, streams=BOTH)
    for tap in range(TAPS):
        works = earliest <= tap < earliest + 4
        status = host.start(300, streams=BOTH, spi_manual=1, spi_manual_tap=tap)
        assert status == (Status.OK if works else Status.NO_CHIP)
        assert probe_result(host) == [works, 4, tap]
        if works:
            host.finish().assert_same(expected)


@pytest.mark.parametrize("miso", BROKEN)
def test_a_missing_chip_is_reported_never_streamed_and_found_once_plugged_in(plug_in, miso):
    host = plug_in(miso=miso)
    host.claim()
    assert probe_result(host)[:2] == [0, 0]
    for stream in BOTH:
        assert host.start(600, streams=[stream]) == Status.NO_CHIP
    host.wait(1000)
    assert (host.read("run_state"), host.packets) == (RunState.IDLE, [])
    assert host.record(300, streams=[]).stopped.reason == StopReason.FINISHED

    host.engine.scene.miso = Miso.WORKING
    host.write(probe=1)
    assert host.read("chip_found") == 1
    assert len(host.record(600).times) == 5


@pytest.mark.parametrize("miso", BROKEN)
def test_a_chip_lost_in_mid_run_flags_its_silence_and_ends_the_run(owner, miso):
    owner.start(streams=BOTH, silence_frames=1000, decimation=25)
    owner.wait(1000)
    owner.engine.scene.miso = miso
    owner.wait(3333)
    capture = owner.finish()
    assert capture.stopped.reason == StopReason.CHIP_LOST
    stuck = capture.bits[capture.stopped.time - 1]
    lost_at = max(t for t in range(capture.stopped.time) if capture.bits[t] != stuck) + 1
    assert 1000 <= capture.stopped.time - lost_at <= 1004
    assert not capture.flags[: lost_at // 25].any()
    assert (capture.flags[lost_at // 25 + 2 :] & Flag.OVERLOAD).all()
    assert (owner.read("chip_found"), owner.start(300)) == (0, Status.NO_CHIP)


def test_a_silence_shorter_than_the_limit_or_with_no_limit_does_not_end_the_run(owner):
    for limit in (1000, 0):
        owner.start(silence_frames=limit)
        for miso in (Miso.STUCK_LOW, Miso.WORKING) * 2:
            owner.engine.scene.miso = miso
            owner.wait(900)
        owner.ask(Command.STOP)
        assert owner.finish().stopped.reason == StopReason.COMMANDED
