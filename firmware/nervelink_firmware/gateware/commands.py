"""Carries out the host's commands, one datagram at a time."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nervelink_hdl.net import PEER_BYTES
from nervelink_hdl.net.words import Word
from nervelink_hdl.util import Pause, noted

from .. import protocol
from ..protocol import COMMAND, REQUEST, RESULT, RUN, SEQUENCED, SPAN, Command, Status, Stream
from ..registers import ADDRESSES, IDENTITY_REGISTERS
from ..stimulation import Cause
from .lease import LeasePort
from .register_file import BUS_DELAY, Bus
from .run import RunPort
from .sender import Resend
from .stop import Overtaking

PEER_WORDS = PEER_BYTES // 4
HEAD_WORDS = PEER_WORDS + COMMAND.size // 4


class Commands(wiring.Component):
    """Reads a command, acts, and replies to whoever sent it.

    A sequenced command is carried out only if its number is ahead of the last one's. A repeat of
    that one gets the stored result again, and anything older is refused.

    Members
    -------
    i, o : datagrams, each headed by its peer's address.
    busy : the last action is still under way; nothing more is done until it is over.
    resend : requests for the sender.
    halt, hold, reconfigure : strobes that disarm: see ``Orders``.
    enabled : armed, or the chips are not yet at rest.
    queued, interrupted : strobes: a datagram has joined the queue; a HALT has jumped it.
    overtaken : this command is older than a HALT, so it must not arm or clear.
    halted, bad_datagram : strobes, to count.
    """

    i: In(stream.Signature(Word))
    o: Out(stream.Signature(Word))
    bus: Out(Bus)
    lease: Out(LeasePort)
    run: Out(RunPort)
    resend: Out(stream.Signature(Resend))
    busy: In(1)
    halt: Out(1)
    hold: Out(1)
    reconfigure: Out(1)
    enabled: In(1)
    queued: In(1)
    interrupted: In(1)
    overtaken: Out(1)
    halted: Out(1)
    bad_datagram: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        word, bus, lease, run = self.i.payload, self.bus, self.lease, self.run

        # The peer and the header shift in here, and shift out again as the head of the reply.
        head = Signal(32 * HEAD_WORDS, reset_less=True)
        command = COMMAND.view(head[8 * PEER_BYTES :])
        span, request = SPAN.view(command.argument), REQUEST.view(command.argument)
        position = Signal(range(HEAD_WORDS))
        ended = Signal()
        m.d.comb += [
            lease.asker_peer.eq(head),
            lease.asker_token.eq(command.lease),
            run.request.eq(RUN.view(command.argument)),
            self.resend.payload.first.eq(command.sequence),
            self.resend.payload.stream.eq(request.stream),
            self.resend.payload.rows.eq(request.rows),
        ]

        last_sequence = Signal(32)
        ahead_by = Signal(32, reset_less=True)
        m.d.sync += ahead_by.eq(command.sequence - last_sequence)

        # Wide comparisons are made a clock before they are needed.
        ours = noted(m, "ours", (command.magic == protocol.MAGIC) & (command.kind < protocol.REPLY))
        our_version = noted(m, "our_version", command.version == protocol.VERSION)
        from_owner = noted(m, "from_owner", lease.owned & (command.lease == lease.token))
        repeated = noted(m, "repeated", ahead_by == 0)
        has_token = noted(m, "has_token", command.lease != 0)
        claim_is_fresh = noted(m, "claim_is_fresh", command.argument == lease.claims)
        span_end = Signal(17, reset_less=True)
        m.d.sync += span_end.eq(span.address + span.count)
        span_exists = noted(m, "span_exists", (span.count != 0) & (span_end <= ADDRESSES))
        stream_exists = noted(m, "stream_exists", request.stream < len(Stream))
        kind = {each: noted(m, f"is_{each.name.lower()}", command.kind == each) for each in Command}
        known = noted(m, "known", Cat(kind.values()).any())
        sequenced = noted(m, "sequenced", command.kind.matches(*SEQUENCED))

        m.submodules.overtaking = overtaking = Overtaking()
        m.d.comb += [
            overtaking.sequence.eq(command.sequence),
            overtaking.queued.eq(self.queued),
            overtaking.jumps.eq(self.interrupted),
            overtaking.owner_halts.eq(self.halted & from_owner),
            overtaking.new_owner.eq(lease.grant),
            self.overtaken.eq(overtaking.overtaken),
        ]

        result, stored_result = (
            RESULT.view(Signal(RESULT.bits, name=name)) for name in ("result", "stored_result")
        )
        storing = Signal()
        reads_left = Signal(range(ADDRESSES + 1))
        pause = Pause(m, BUS_DELAY + 2)

        def reply(status: Status) -> None:
            m.d.sync += result.status.eq(status)
            m.next = "Drain"

        strobes = [lease.grant, lease.renew, lease.release, run.start, run.stop, bus.write]
        strobes += [self.halt, self.hold, self.reconfigure, self.halted, self.bad_datagram]
        m.d.sync += [strobe.eq(0) for strobe in strobes]
        with m.If(self.i.valid & self.i.ready):
            m.d.sync += ended.eq(word.last)

        with m.FSM():
            with m.State("Head"):
                m.d.comb += [
                    self.i.ready.eq(1),
                    overtaking.begins.eq(self.i.valid & (position == 0)),
                ]
                m.d.sync += [result.eq(0), storing.eq(0), reads_left.eq(0)]
                with m.If(self.i.valid):
                    m.d.sync += [head.eq(Cat(head[32:], word.data)), position.eq(position + 1)]
                    with m.If((position == HEAD_WORDS - 1) & ~word.ragged):
                        m.d.sync += position.eq(0)
                        pause.then("Check")
                    with m.Elif(word.last):
                        m.d.sync += [position.eq(0), self.bad_datagram.eq(1)]

            with m.State("Check"), m.If(pause.over):
                # Answering what is no command, or is itself a reply, could start an endless echo.
                with m.If(~ours):
                    m.d.sync += self.bad_datagram.eq(1)
                    m.next = "Discard"
                with m.Elif(~our_version):
                    reply(Status.BAD_VERSION)
                with m.Elif(~known | (~ended & ~kind[Command.WRITE])):
                    reply(Status.BAD_COMMAND)
                with m.Else():
                    m.d.sync += lease.renew.eq(from_owner)
                    with m.If(sequenced):
                        m.next = "Sequence"
                    with m.Elif(kind[Command.CLAIM]):
                        m.next = "Claim"
                    with m.Else():
                        m.next = "Query"

            with m.State("Discard"):
                m.d.comb += self.i.ready.eq(~ended)
                with m.If(ended):
                    m.next = "Head"

            with m.State("Query"):
                reply(Status.OK)
                with m.If(kind[Command.IDENTIFY]):
                    m.d.sync += [bus.address.eq(0), reads_left.eq(IDENTITY_REGISTERS)]
                with m.Elif(kind[Command.READ] & span_exists):
                    m.d.sync += [bus.address.eq(span.address), reads_left.eq(span.count)]
                with m.Elif(kind[Command.READ]):
                    reply(Status.BAD_COMMAND)
                with m.Elif(kind[Command.HALT]):
                    asked = protocol.HALT_OPTIONS.view(command.argument[0]).hold
                    m.d.sync += [self.halt.eq(1), self.halted.eq(1)]
                    m.d.sync += self.hold.eq(asked | (lease.owned & ~from_owner))
                    pause.then("Act")
                with m.Elif(~from_owner):
                    reply(Status.NOT_OWNER)
                with m.Elif(kind[Command.RESEND] & stream_exists):
                    m.next = "Resend"
                with m.Elif(kind[Command.RESEND]):
                    reply(Status.BAD_COMMAND)

            with m.State("Resend"):
                m.d.comb += self.resend.valid.eq(1)
                with m.If(self.resend.ready):
                    m.next = "Head"

            with m.State("Claim"):
                with m.If(from_owner):
                    reply(Status.OK)
                with m.Elif(lease.owned):
                    reply(Status.OWNED)
                with m.Elif(~has_token):
                    reply(Status.BAD_COMMAND)
                # Without this, a late copy of a claim would let its commands be played again.
                with m.Elif(~claim_is_fresh):
                    reply(Status.STALE)
                with m.Elif(~self.busy):
                    m.d.sync += [lease.grant.eq(1), last_sequence.eq(command.sequence)]
                    m.d.sync += storing.eq(1)
                    pause.then("Act")

            with m.State("Sequence"):
                with m.If(~from_owner):
                    reply(Status.NOT_OWNER)
                with m.Elif(repeated):
                    m.d.sync += result.eq(stored_result)
                    m.next = "Drain"
                with m.Elif(ahead_by[-1]):
                    reply(Status.STALE)
                with m.Else():
                    m.d.sync += [last_sequence.eq(command.sequence), storing.eq(1)]
                    with m.If(kind[Command.WRITE]):
                        m.next = "Address"
                    with m.Elif(kind[Command.START] & run.active):
                        reply(Status.RUNNING)
                    with m.Else():
                        m.d.sync += run.start.eq(kind[Command.START])
                        m.d.sync += run.stop.eq(~kind[Command.START])
                        pause.then("Act")

            with m.State("Act"), m.If(pause.over & ~self.busy):
                m.d.sync += lease.release.eq(kind[Command.RELEASE])
                m.next = "Drain"
                with m.If(kind[Command.WRITE]):
                    m.next = "Address"
                with m.Elif(kind[Command.START] & run.refused):
                    reply(Status.NO_CHIP)
                with m.Elif(kind[Command.START] & run.too_fast):
                    reply(Status.TOO_FAST)

            address_exists = Signal()
            with m.State("Address"):
                m.d.comb += self.i.ready.eq(~ended)
                with m.If(ended):
                    m.next = "Drain"
                with m.Elif(self.i.valid):
                    m.d.sync += bus.address.eq(word.data)
                    m.d.sync += address_exists.eq(word.data[len(bus.address) :] == 0)
                    m.next = "Value"
                    with m.If(word.last):
                        reply(Status.BAD_COMMAND)

            with m.State("Value"):
                m.d.comb += self.i.ready.eq(1)
                with m.If(self.i.valid):
                    m.d.sync += bus.write_data.eq(word.data)
                    pause.then("Write")
                    with m.If(word.ragged):
                        reply(Status.BAD_COMMAND)

            with m.State("Write"), m.If(pause.over):
                with m.If(~address_exists | ~bus.acceptable):
                    reply(Status.REFUSED)
                with m.Elif(bus.disarms.any() & self.enabled):
                    m.d.sync += self.halt.eq(bus.disarms == Cause.COMMANDED)
                    m.d.sync += self.reconfigure.eq(bus.disarms == Cause.RECONFIGURED)
                with m.Else():
                    m.d.sync += [bus.write.eq(1), result.written.eq(result.written[:8] + 1)]
                    pause.then("Act")

            with m.State("Drain"):
                m.d.comb += self.i.ready.eq(~ended)
                with m.If(ended):
                    with m.If(storing):
                        m.d.sync += stored_result.eq(result)
                    m.d.sync += [command.version.eq(protocol.VERSION), command.argument.eq(result)]
                    m.d.sync += command.kind.eq(command.kind | protocol.REPLY)
                    m.next = "Reply"

            reading = Signal()
            m.d.comb += self.o.payload.data.eq(Mux(reading, bus.read_data, head[:32]))
            with m.State("Reply"):
                head_ends = position == HEAD_WORDS - 1
                m.d.comb += [
                    self.o.valid.eq(1),
                    self.o.payload.last.eq(head_ends & ~reads_left.any()),
                ]
                with m.If(self.o.ready):
                    m.d.sync += [head.eq(Cat(head[32:], word.data)), position.eq(position + 1)]
                    with m.If(head_ends):
                        m.d.sync += position.eq(0)
                        pause.then("Read")

            with m.State("Read"):
                m.d.comb += [reading.eq(1), self.o.payload.last.eq(reads_left == 1)]
                with m.If(reads_left == 0):
                    m.next = "Head"
                with m.Elif(pause.over):
                    m.d.comb += self.o.valid.eq(1)
                    with m.If(self.o.ready):
                        m.d.sync += [bus.address.eq(bus.address + 1), reads_left.eq(reads_left - 1)]
                        pause.then("Read")
        return m
