"""Property tests: datagrams that no client would send."""

import struct

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nervelink_firmware import protocol
from nervelink_firmware.protocol import SPAN, Command, Status
from nervelink_firmware.registers import ADDRESSES, REGISTERS, Access
from nervelink_sim.choice import ENGINES
from tests.support.raw_host import command, config_of, connect, on_the_twin

OWNER, OTHER = 0xC0FFEE01, 5
SETTINGS = [r for r in config_of("model").registers.values() if r.access is Access.SETTING]

words = st.one_of(st.integers(0, 300), st.integers(0, 2**32 - 1))
addresses = st.one_of(st.sampled_from([register.address for register in SETTINGS]), words)
writes = st.lists(st.builds(struct.pack, st.just("<II"), addresses, words), max_size=5).map(
    b"".join
)
spans = st.builds(SPAN.encode, address=st.integers(0, 260), count=st.integers(0, 260))


def commands(kinds, leases):
    common = {"lease": st.sampled_from(leases), "sequence": st.integers(0, 12) | words}
    return st.one_of(
        st.builds(command, st.sampled_from(kinds), argument=st.integers(0, 2) | spans, **common),
        st.builds(command, st.just(Command.WRITE), body=writes, **common),
    )


@st.composite
def damaged(draw, datagrams):
    """Whole, cut short, made longer, or with one byte changed outside the token."""
    datagram = bytearray(draw(datagrams))
    match draw(st.integers(0, 5)):
        case 3:
            del datagram[draw(st.integers(0, len(datagram))) :]
        case 4:
            datagram += draw(st.binary(min_size=1, max_size=9))
        case 5:
            place = draw(st.sampled_from([0, 1, 2, *range(8, 16)]))
            datagram[place] = draw(st.integers(0, 255))
    return bytes(datagram)


noise = st.binary(max_size=40) | st.builds(
    lambda head, size: head.ljust(size, b"\xff"),
    st.binary(max_size=20).map(lambda rest: b"NL\x01" + rest),
    st.integers(0, protocol.MAX_DATAGRAM_BYTES),
)
reused_fixture = settings(max_examples=20, suppress_health_check=list(HealthCheck))


@reused_fixture
@given(st.lists(noise | damaged(commands(list(Command), [0, OTHER])), min_size=1, max_size=12))
def test_nothing_from_a_stranger_disturbs_a_run(plug_in, datagrams):
    host = plug_in()
    host.claim()
    host.start(2500)
    host.stranger().send(*datagrams)
    host.finish().assert_same(on_the_twin(2500))
    host.wait(3000)
    assert host.ask(Command.RENEW).status == Status.OK


@reused_fixture
@given(st.lists(noise | damaged(commands(list(Command), [OWNER])), min_size=1, max_size=12))
def test_nothing_from_the_owner_hangs_the_board(plug_in, datagrams):
    host = plug_in()
    host.claim()
    host.send(*datagrams)
    host.wait(5000)
    # Whatever the last sequence number was, one of these is ahead of it.
    for sequence in (0, 2**30, 2**31, 3 * 2**30):
        host.send(command(Command.RELEASE, lease=OWNER, sequence=sequence))
    host.wait(2000)
    heir = host.stranger()
    assert heir.claim() == Status.OK
    assert heir.record(500).times == [0, 125, 250, 375]


@settings(max_examples=40, suppress_health_check=list(HealthCheck))
@given(
    st.lists(damaged(commands(list(Command), [OWNER, OWNER, OTHER, 0])), min_size=5, max_size=20)
)
def test_both_engines_give_the_same_replies_and_end_with_the_same_settings(datagrams):
    # Identities differ, and much of the status depends on how long commands take.
    steady = {
        REGISTERS[name].address
        for name in ("leases", "stim_stops", "stim_fault", "owned", "bad_datagrams")
    }
    steady |= {register.address for register in SETTINGS}
    outcomes = []
    for engine in ENGINES:
        host = connect(engine)
        with host.engine:
            host.claim()
            for datagram in datagrams:
                host.send(datagram)
                host.wait(300)
            host.wait(600)
            replies = [vars(reply) | {"values": len(reply.values)} for reply in host.replies]
            host.replies.clear()
            registers = host.read_span(0, ADDRESSES).values
            outcomes.append((replies, {address: registers[address] for address in steady}))
    assert outcomes[0] == outcomes[1]
