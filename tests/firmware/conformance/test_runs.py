import numpy as np
import pytest

from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.events import EventKind, StopReason
from nervelink_firmware.filters import DECIMATIONS, band_registers
from nervelink_firmware.protocol import FRAMES_PER_ROW, ROWS, Command, Status, Stream
from nervelink_firmware.registers import RunState
from nervelink_hdl.dsp.sample import Flag
from nervelink_sim.scene import BitFile
from tests.support.raw_host import on_the_twin, tones

BOTH = Stream.SAMPLES, Stream.BITS


def between(capture, first, last):
    return [time for time in capture.times if first <= time <= last]


def test_a_run_gives_each_channel_its_own_tone_in_described_packets(owner):
    warmup = owner.read("warmup_frames")
    capture = owner.record(16_000, run=0xBEEF, warmup_frames=warmup)
    assert capture.times == list(range(0, 16_000, 125))
    assert (capture.stopped.time, capture.stopped.reason) == (16_000, StopReason.FINISHED)
    assert not capture.flags.any()
    spectra = abs(np.fft.rfft(capture.samples[64:], axis=0))
    assert (spectra.argmax(axis=0) * 250).tolist() == [2000 + 250 * n for n in range(8)]
    for packet in capture.packets[Stream.SAMPLES]:
        assert (packet.lease, packet.run, packet.rows) == (owner.token, 0xBEEF, 32)
        assert (packet.channels, packet.fraction_bits) == (8, 22)
        assert (packet.frame_khz * 1000, packet.frames_per_row) == (FRAME_HZ, 125)
        assert packet.head >= packet.sequence + packet.rows


@pytest.mark.parametrize("decimation", [*DECIMATIONS, 26])
def test_every_rate_gives_the_twins_rows(owner, decimation):
    options = {"decimation": decimation, "streams": BOTH, "chip0": 200}
    capture = owner.record(2001, **options)
    assert capture.times == list(range(0, 2001, decimation))
    capture.assert_same(on_the_twin(2001, **options))


@pytest.mark.parametrize("warmup", [0, 1, 2])
@pytest.mark.parametrize("frames", [1, 2, 56, 57, 126])
def test_the_shortest_runs_and_warm_ups_are_exact(owner, warmup, frames):
    options = {"warmup_frames": warmup, "streams": BOTH}
    capture = owner.record(frames, **options)
    assert (capture.times, capture.stopped.time) == (list(range(0, frames, 125)), frames)
    assert len(capture.bits) == frames + -frames % FRAMES_PER_ROW[Stream.BITS]
    capture.assert_same(on_the_twin(frames, **options))


@pytest.mark.parametrize("size", [1, 2, 7, ROWS[Stream.SAMPLES].per_packet])
def test_packets_have_the_set_size_but_for_the_last(owner, size):
    capture = owner.record(75 * 50, packet_samples=size, decimation=50)
    expected = [min(size, 75 - first) for first in range(0, 75, size)]
    assert [packet.rows for packet in capture.packets[Stream.SAMPLES]] == expected


def test_a_packet_of_one_sample_leaves_before_the_next_sample_is_made(owner):
    owner.start(packet_samples=1)
    owner.wait(2000)
    packets = owner.capture().packets[Stream.SAMPLES]
    assert len(packets) >= 15
    assert {packet.head - packet.sequence for packet in packets[-1:]} == {1}


def test_only_the_streams_that_were_asked_for_come(owner):
    for streams in ((), (Stream.BITS,), (Stream.SAMPLES,)):
        capture = owner.record(300, streams=streams)
        assert {s for s in Stream if capture.packets[s]} == {Stream.EVENTS, *streams}


def test_replayed_bits_come_back_as_they_went_in(plug_in, tmp_path):
    bits = np.random.default_rng(0).integers(0, 256, 3000, np.uint8)
    bits.tofile(tmp_path / "bits")
    host = plug_in(source=BitFile(tmp_path / "bits"))
    host.claim()
    capture = host.record(len(bits), streams=BOTH)
    np.testing.assert_array_equal(capture.bits[: len(bits)], bits)
    assert capture.rows[Stream.BITS]["time"].tolist() == list(
        range(0, 3000, FRAMES_PER_ROW[Stream.BITS])
    )


def test_a_run_warms_up_records_and_is_whole_up_to_its_stop(owner):
    assert owner.start(warmup_frames=1000) == Status.OK
    assert owner.read("run_state") == RunState.WARMING
    assert owner.ask(Command.START).status == Status.RUNNING
    owner.wait(2500)
    assert owner.read("run_state") == RunState.RECORDING
    assert owner.ask(Command.STOP).status == Status.OK
    assert owner.read("run_state") == RunState.IDLE
    capture = owner.finish()
    assert capture.stopped.reason == StopReason.COMMANDED
    assert capture.times == list(range(0, capture.stopped.time, 125))
    assert capture.stopped.time >= 1500

    owner.packets.clear()
    assert owner.ask(Command.STOP).status == Status.OK
    owner.wait(1000)
    assert owner.packets == []


def test_a_run_stopped_while_it_warms_up_has_no_samples(owner):
    owner.start(warmup_frames=5000, first_time=77, streams=BOTH)
    owner.ask(Command.STOP)
    capture = owner.finish()
    assert (capture.times, len(capture.bits), capture.stopped.time) == ([], 0, 77)


def test_a_restart_keeps_nothing_of_the_run_before(plug_in):
    scene = {"ideal": True, "source": tones(loud_uv=20_000)}
    host = plug_in(**scene)
    host.claim()
    host.start(decimation=25, streams=BOTH)
    host.wait(777)
    host.write(chip0=0, filter_load=1)
    host.wait(100)
    host.ask(Command.STOP)
    assert host.finish().flags[-1].all()
    for run in (2, 3):
        capture = host.record(1000, run=run, decimation=100, streams=BOTH)
        assert {packet.run for packet in host.packets} == {run}
        capture.assert_same(on_the_twin(1000, scene=scene, decimation=100, streams=BOTH))


def test_each_run_of_a_board_has_noise_of_its_own(owner):
    first, second = (owner.record(500, streams=BOTH) for _ in range(2))
    assert (first.bits != second.bits).any()


@pytest.mark.parametrize("edge", [2**31, 2**32, 2**63, 2**64])
def test_rows_and_time_cross_the_ends_of_their_words(owner, edge):
    options = {"first_time": edge - 1000, "first_row": min(edge, 2**32) - 3, "streams": BOTH}
    owner.start(3000, packet_samples=2, **options)
    for value in range(4):
        owner.wait(400)
        owner.write(chip6=value)
    capture = owner.finish()
    assert capture.times == [time % 2**64 for time in range(edge - 1000, edge + 2000, 125)]
    assert capture.stopped.time == (edge + 2000) % 2**64
    writes = capture.events(EventKind.CHIP_WRITE)
    since_start = [(write.time - options["first_time"]) % 2**64 for write in writes]
    assert since_start == sorted(since_start)
    assert since_start[0] < 1000 < since_start[-1] < 3000
    changes = [(options["first_time"] + t, {"chip6": n}) for n, t in enumerate(since_start)]
    capture.assert_same(on_the_twin(3000, changes, **options))


@pytest.mark.parametrize("offset", range(-2, 3))
def test_a_run_that_ends_right_at_the_low_words_wrap_knows_its_time(owner, offset):
    capture = owner.record(10 + offset, first_time=2**33 - 10)
    assert capture.stopped.time == 2**33 + offset


@pytest.mark.parametrize(
    ("register", "value", "settles"), [(0, 255, True), (1, 0xFEDC, True), (6, 0, False)]
)
def test_a_chip_write_steals_one_frame_and_flags_what_it_spoils(owner, register, value, settles):
    options = {"streams": BOTH, "decimation": 25}
    owner.start(3000, **options)
    owner.wait(1000)
    owner.write(**{f"chip{register}": value})
    capture = owner.finish()
    (write,) = capture.events(EventKind.CHIP_WRITE)
    assert (write.address, write.value) == (register, value)
    assert capture.bits[write.time] == capture.bits[write.time - 1]
    for channel in range(8):
        settling = between(capture, write.time, write.time + 700) if settles else []
        assert capture.flagged(Flag.STOLEN, channel) == between(
            capture, write.time, write.time + 300
        )
        assert capture.flagged(Flag.SETTLING, channel) == settling
    capture.assert_same(on_the_twin(3000, [(write.time, {f"chip{register}": value})], **options))


def test_reading_the_chips_registers_steals_no_frame(owner):
    owner.start(2000, streams=BOTH, chip0=17)
    owner.wait(500)
    assert owner.read("chip0") == 17
    owner.write(probe=1)
    owner.finish().assert_same(on_the_twin(2000, streams=BOTH, chip0=17))


@pytest.mark.parametrize(("before", "after"), [(125, 25), (25, 100)])
def test_a_filter_is_loaded_all_at_once_and_flagged(owner, before, after):
    band = band_registers((300, 6000), owner.engine.config.words)
    band |= {"decimation": after, "settle_frames": 700, "warmup_frames": 50}
    owner.start(4000, decimation=before)
    owner.wait(300)
    owner.write(**band)
    owner.wait(613)
    # What follows the load in the same datagram must not leak into it.
    owner.write(filter_load=1, filter_k7=1, filter_amplitude=0, decimation=77)
    capture = owner.finish()

    (load,) = capture.events(EventKind.FILTER)
    assert (load.decimation, load.low_hz, load.high_hz) == (after, 300, 6000)
    change = load.time + -load.time % before
    assert capture.times == [*range(0, change, before), *range(change, 4000, after)]
    assert capture.flagged(Flag.SETTLING) == between(capture, load.time, load.time + 700)
    assert capture.packets[Stream.SAMPLES][-1].frames_per_row == after
    changes = [(load.time, {**band, "filter_load": 1})]
    capture.assert_same(on_the_twin(4000, changes, decimation=before))


def test_changes_during_the_warm_up_are_reported_at_the_first_frame_and_still_flagged(owner):
    owner.start(2000, first_time=500, warmup_frames=600)
    owner.write(chip0=100, filter_load=1)
    capture = owner.finish()
    kinds = EventKind.CHIP_WRITE, EventKind.FILTER
    assert [event.time for kind in kinds for event in capture.events(kind)] == [500, 500]
    assert capture.flagged(Flag.SETTLING)[0] == 500
    assert not capture.flags[-1].any()


def test_an_overload_flags_its_own_channel_while_the_filter_rings(plug_in):
    scene = {"source": tones(loud_uv=7000)}
    host = plug_in(**scene)
    host.claim()
    options = {"streams": BOTH, "decimation": 25, "settle_frames": 100}
    capture = host.record(4000, **options)

    run = host.engine.config.chip.recording.modulator.overload_run
    windows = np.lib.stride_tricks.sliding_window_view(capture.bits >> 2 & 1, run)
    overloads = np.flatnonzero(np.ptp(windows, axis=1) == 0) + run - 1
    expected = [t for t in capture.times if ((overloads <= t) & (t <= overloads + 100)).any()]
    assert 0 < len(expected) < len(capture.times)
    assert capture.flagged(Flag.OVERLOAD, 2) == expected
    assert not np.delete(capture.flags, 2, axis=1).any()
    capture.assert_same(on_the_twin(4000, scene=scene, **options))
