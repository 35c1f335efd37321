import struct

import pytest

from nervelink_firmware import protocol
from nervelink_firmware.protocol import MAX_READ, REQUEST, Command, Status, Stream
from nervelink_firmware.registers import ADDRESSES, IDENTITY_REGISTERS, Access, Feature
from tests.support.raw_host import command, pairs


def registers_of(host, *kinds):
    return [each for each in host.engine.config.registers.values() if each.access in kinds]


def test_a_read_has_these_very_bytes(host):
    host.send(b"NL\x01\x02" + bytes.fromhex("11223344 55667788 0b000100"))
    reply = b"NL\x01\x82" + bytes.fromhex("11223344 55667788 00000000 024da8c0")
    assert host.engine.advance(500) == [(reply, host.peer)]


def test_identify_gives_the_identity_registers(host):
    config, reply = host.engine.config, host.ask(Command.IDENTIFY)
    assert reply.status == Status.OK
    assert reply.values == host.read_span(0, IDENTITY_REGISTERS).values
    found = dict(zip(config.registers, reply.values, strict=False))
    name = struct.pack("<4I", *(found[f"board{n}"] for n in range(4)))
    assert name.rstrip(b"\0").decode() == config.board
    assert (found["build_id"], found["chip_id"]) == (config.build_id, config.chip.fingerprint)
    assert found["mac_high"] << 32 | found["mac_low"] == config.mac
    assert found["features"] & Feature.SIMULATED
    assert (found["owned"], host.read("leases"), found["run_state"]) == (0, 0, 0)


def test_registers_start_at_their_defaults_and_gaps_read_zero(host):
    expected = [0] * ADDRESSES
    found = host.read_span(0, MAX_READ).values
    for register in registers_of(host, Access.CONSTANT, Access.SETTING, Access.PERSISTENT):
        expected[register.address] = register.default
    for register in registers_of(host, Access.STATUS):
        expected[register.address] = found[register.address]
    assert found == expected


@pytest.mark.parametrize("span", [(0, 0), (0, 257), (255, 2), (256, 1), (0xFFFF, 1), (1, 0xFFFF)])
def test_a_read_outside_the_map_is_refused(host, span):
    reply = host.read_span(*span)
    assert (reply.status, reply.values) == (Status.BAD_COMMAND, [])


def test_every_setting_holds_both_ends_of_its_range(owner):
    settings = registers_of(owner, Access.SETTING)
    for end in ("highest", "lowest"):
        values = {register.name: getattr(register, end) for register in settings}
        owner.write(**values)
        found = owner.read_span(0, MAX_READ).values
        assert {register.name: found[register.address] for register in settings} == values


def test_values_out_of_range_and_writes_to_read_only_registers_are_refused(owner):
    writable = registers_of(owner, Access.SETTING, Access.PERSISTENT, Access.ACTION)
    attempts = [(r.address, 0) for r in registers_of(owner, Access.CONSTANT, Access.STATUS)]
    attempts += [(r.address, r.lowest - 1) for r in writable if r.lowest]
    attempts += [(r.address, r.highest + 1) for r in writable if r.highest < 2**32 - 1]
    # No such register, and addresses whose low bits alone are a setting's.
    first_row = owner.engine.config.registers["first_row"].address
    attempts += [(0x1F, 0), (0x100 + first_row, 1), (2**31 + first_row, 1)]
    for attempt in attempts:
        reply = owner.ask(Command.WRITE, body=struct.pack("<II", *attempt))
        assert (reply.status, reply.written) == (Status.REFUSED, 0), attempt
    found = owner.read_span(0, MAX_READ).values
    assert all(found[r.address] == r.default for r in registers_of(owner, Access.SETTING))


def test_a_write_stops_at_its_first_refusal_and_says_where(owner):
    reply = owner.ask(Command.WRITE, body=pairs(first_row=5, decimation=24, first_time_low=6))
    assert (reply.status, reply.written) == (Status.REFUSED, 1)
    assert [owner.read(name) for name in ("first_row", "first_time_low")] == [5, 0]


def test_a_pair_that_is_cut_short_is_not_written(owner):
    for length in range(1, 8):
        body = pairs(first_row=length) + pairs(first_time_low=9)[:length]
        reply = owner.ask(Command.WRITE, body=body)
        assert (reply.status, reply.written) == (Status.BAD_COMMAND, 1)
        assert [owner.read(name) for name in ("first_row", "first_time_low")] == [length, 0]


@pytest.mark.parametrize("count", [0, (protocol.MAX_DATAGRAM_BYTES - protocol.COMMAND.size) // 8])
def test_the_shortest_and_the_longest_write_are_carried_out(owner, count):
    reply = owner.ask(Command.WRITE, body=b"".join(pairs(first_row=n + 1) for n in range(count)))
    assert (reply.status, reply.written, owner.read("first_row")) == (Status.OK, count, count)


@pytest.mark.parametrize("version", [0, protocol.VERSION + 1, 255])
def test_another_version_is_told_ours_and_changes_nothing(host, version):
    assert host.exchange(command(Command.CLAIM, lease=1, version=version)).status == (
        Status.BAD_VERSION
    )
    assert host.read("owned") == 0


def test_unknown_kinds_and_needless_bodies_are_refused(owner):
    for kind in set(range(protocol.REPLY)) - set(Command):
        assert owner.ask(kind).status == Status.BAD_COMMAND
    for kind in set(Command) - {Command.WRITE}:
        assert owner.ask(kind, body=b"\0").status == Status.BAD_COMMAND
    unknown_stream = REQUEST.encode(stream=len(Stream), rows=1)
    assert owner.ask(Command.RESEND, unknown_stream).status == Status.BAD_COMMAND
    assert (owner.read("owned"), owner.read("run_state")) == (1, 0)


def test_what_is_no_command_is_counted_and_never_answered(host):
    identify = command(Command.IDENTIFY)
    junk = [identify[:length] for length in range(1, len(identify))]
    junk += [b"LN" + identify[2:], command(Command.IDENTIFY | protocol.REPLY)]
    junk += [command(protocol.DATA | Stream.SAMPLES, body=bytes(100))]
    host.send(b"", *junk, identify.ljust(protocol.MAX_DATAGRAM_BYTES + 1))
    host.wait(1500)
    assert (host.replies, host.packets) == ([], [])
    assert host.read("bad_datagrams") == len(junk)
    assert host.read("frames_accepted") == len(junk) + 2
    assert host.read("frames_sent") == 2


def test_commands_sent_back_to_back_are_answered_in_order_each_to_its_sender(host):
    stranger = host.stranger()
    for number in range(20):
        (stranger if number % 3 else host).send(command(Command.IDENTIFY, sequence=number))
    host.wait(1500)
    assert [reply.sequence for reply in host.replies] == list(range(0, 20, 3))
    assert [reply.sequence for reply in stranger.replies] == [n for n in range(20) if n % 3]
