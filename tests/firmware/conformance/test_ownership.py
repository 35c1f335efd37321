import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.events import EventKind, StopReason
from nervelink_firmware.protocol import (
    MAX_READ,
    REQUEST,
    RUN,
    SEQUENCED,
    WRAP,
    Command,
    Status,
    Stream,
)
from nervelink_firmware.registers import Access, RunState
from tests.support.raw_host import command, pairs

MS = FRAME_HZ // 1000


def test_a_claim_needs_a_token_and_the_present_count_of_claims(host):
    assert host.exchange(command(Command.CLAIM)).status == Status.BAD_COMMAND
    claims = host.read("claims")
    for wrong in (1, 2**16, 2**31):
        assert host.ask(Command.CLAIM, claims ^ wrong).status == Status.STALE
    assert host.read("owned") == 0
    assert host.ask(Command.CLAIM, claims).status == Status.OK
    assert (host.read("owned"), host.read("claims")) == (1, (claims + 1) % WRAP)


def test_a_repeated_claim_keeps_the_settings(host):
    claim = host.next_command(Command.CLAIM, host.read("claims"))
    assert host.exchange(claim).status == Status.OK
    host.write(first_row=7)
    assert host.exchange(claim).status == Status.OK
    assert (host.read("first_row"), host.read("leases")) == (7, 1)


def test_without_a_lease_no_token_is_the_owners(host):
    for token in (0, 1):
        reply = host.exchange(command(Command.WRITE, lease=token, sequence=1, body=pairs(chip0=1)))
        assert reply.status == Status.NOT_OWNER


def test_others_can_look_and_halt_and_nothing_else(owner):
    stranger = owner.stranger()
    owner.start()
    assert stranger.claim() == Status.OWNED
    for kind in (Command.IDENTIFY, Command.HALT):
        assert stranger.ask(kind).status == Status.OK
    for kind in (Command.START, Command.STOP, Command.RELEASE, Command.RENEW):
        assert stranger.ask(kind).status == Status.NOT_OWNER
    request = REQUEST.encode(stream=Stream.SAMPLES, rows=1)
    assert stranger.ask(Command.RESEND, request).status == Status.NOT_OWNER
    assert stranger.ask(Command.WRITE, body=pairs(chip0=9)).status == Status.NOT_OWNER
    owner.wait(4500)
    assert (stranger.read("chip0"), stranger.read("run_state")) == (0, RunState.RECORDING)
    assert owner.capture().times
    assert stranger.packets == []


def test_a_new_owner_starts_from_the_defaults_but_keeps_the_address(owner):
    registers = [r for r in owner.engine.config.registers.values() if r.access is Access.SETTING]
    owner.write(**{r.name: r.lowest if r.default == r.highest else r.highest for r in registers})
    owner.write(ip=0x0A000002)
    assert owner.ask(Command.RELEASE).status == Status.OK
    heir = owner.stranger()
    assert heir.claim() == Status.OK
    found = heir.read_span(0, MAX_READ).values
    assert {r.name: found[r.address] for r in registers} == {r.name: r.default for r in registers}
    assert heir.read("ip") == 0x0A000002
    assert owner.ask(Command.RENEW).status == Status.NOT_OWNER


def test_release_ends_the_run(owner):
    owner.start()
    owner.wait(1000)
    assert owner.ask(Command.RELEASE).status == Status.OK
    assert (owner.read("owned"), owner.read("run_state")) == (0, RunState.IDLE)
    capture = owner.finish()
    assert capture.stopped.reason == StopReason.COMMANDED
    assert capture.times == list(range(0, capture.stopped.time, 125))


@pytest.mark.slow
def test_the_stream_stops_when_the_owner_has_been_silent_for_its_lease(owner):
    owner.start(lease_ms=100)
    owner.wait(10 * MS)
    assert owner.ask(Command.RENEW).status == Status.OK
    owner.wait(99 * MS)
    stranger = owner.stranger()
    assert stranger.ask(Command.HALT).status == Status.OK
    assert stranger.claim() == Status.OWNED
    owner.wait(1 * MS + 200)
    assert (owner.read("owned"), owner.read("run_state")) == (0, RunState.IDLE)

    capture = owner.finish()
    assert capture.stopped.reason == StopReason.LEASE_ENDED
    assert capture.stopped.time == pytest.approx(110 * MS, abs=MS / 10)
    assert capture.times == list(range(0, capture.stopped.time, 125))
    assert owner.ask(Command.RENEW).status == Status.NOT_OWNER
    assert stranger.claim() == Status.OK


def test_a_whole_session_played_again_does_nothing(host):
    session = [
        host.next_command(Command.CLAIM, host.read("claims")),
        host.next_command(Command.WRITE, body=pairs(warmup_frames=0)),
        host.next_command(Command.START, RUN.encode(streams=1 << Stream.SAMPLES)),
        host.next_command(Command.RELEASE),
    ]
    assert {host.exchange(datagram).status for datagram in session} == {Status.OK}
    host.finish()
    host.packets.clear()
    statuses = [host.exchange(datagram).status for datagram in session]
    assert statuses == [Status.STALE, *[Status.NOT_OWNER] * 3]
    host.wait(1000)
    assert (host.read("leases"), host.packets) == (1, [])


def test_a_repeat_gets_the_first_result_and_is_not_carried_out(owner):
    owner.write(warmup_frames=0, last_time_low=99, last_time_high=0)
    start = owner.next_command(Command.START)
    assert owner.exchange(start).status == Status.OK
    owner.finish()
    owner.packets.clear()
    assert owner.exchange(start).status == Status.OK
    owner.wait(1000)
    assert owner.packets == []

    half_refused = owner.next_command(Command.WRITE, body=pairs(first_row=1, decimation=0))
    for _ in range(2):
        reply = owner.exchange(half_refused)
        assert (reply.status, reply.written) == (Status.REFUSED, 1)
        assert owner.ask(Command.RENEW).status == Status.OK


@pytest.mark.parametrize("kind", SEQUENCED)
def test_a_command_that_was_overtaken_is_refused(owner, kind):
    late = owner.next_command(kind)
    owner.start()
    assert owner.exchange(late).status == Status.STALE
    assert owner.read("run_state") != RunState.IDLE


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    arrivals=st.lists(st.integers(0, 7), min_size=4, max_size=16),
    origin=st.sampled_from([0, 2**31 - 9, 2**32 - 9]),
)
def test_writes_take_effect_once_and_in_order_however_they_arrive(plug_in, arrivals, origin):
    host = plug_in()
    host.sequence = origin
    host.claim()
    host.start()
    writes = [host.next_command(Command.WRITE, body=pairs(chip6=n)) for n in range(8)]
    effective = []
    for number in arrivals:
        newest = max(effective, default=-1)
        expected = Status.STALE if number < newest else Status.OK
        assert host.exchange(writes[number]).status == expected
        effective += [number] * (number > newest)
        host.wait(2)
    host.ask(Command.STOP)
    assert [event.value for event in host.finish().events(EventKind.CHIP_WRITE)] == effective


def test_a_sequence_number_may_jump_by_just_under_half_its_range(owner):
    for jump, status in ((2**31, Status.STALE), (2**31 - 1, Status.OK)):
        sequence = (owner.sequence + jump) % WRAP
        write = command(Command.WRITE, lease=owner.token, sequence=sequence)
        assert owner.exchange(write).status == status
