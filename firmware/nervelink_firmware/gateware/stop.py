"""Lets a HALT go ahead of other commands, and keeps those from undoing it."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from nervelink_hdl.net import PEER_BYTES
from nervelink_hdl.net.interfaces import Glimpse
from nervelink_hdl.util import noted

from .. import protocol
from ..protocol import COMMAND, HALT_OPTIONS, HALT_REACH, Command

PLACES = {item.name: PEER_BYTES + offset // 8 for offset, item in COMMAND}
LENGTH = PEER_BYTES + COMMAND.size
#: Enough to count a queue that is full of the shortest datagrams.
QUEUE_BITS = 9


class StopSpotter(wiring.Component):
    """Acts two clocks after the datagram's frame has ended, even if the queue had no room for it.

    The command processor carries the same HALT out again when its turn comes, and replies.

    Members
    -------
    owned, token : the lease.
    halt, hold : strobes: a HALT has come; it is one that latches.
    """

    glimpse: In(Glimpse)
    owned: In(1)
    token: In(32)
    halt: Out(1)
    hold: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        glimpse, position = self.glimpse, Signal(range(LENGTH + 2))
        head = COMMAND.pack(magic=protocol.MAGIC, version=protocol.VERSION, kind=Command.HALT)

        # Bytes are three clocks apart, so there is time to look up what the next should be.
        expected, in_head, in_token = Signal(8), Signal(), Signal()
        m.d.sync += [in_head.eq(0), in_token.eq(0)]
        with m.Switch(position):
            for place in range(PLACES["magic"], PLACES["lease"]):
                with m.Case(place):
                    m.d.sync += [expected.eq(head[place - PEER_BYTES]), in_head.eq(1)]
            for byte in range(len(self.token) // 8):
                with m.Case(PLACES["lease"] + byte):
                    m.d.sync += [expected.eq(self.token.word_select(byte, 8)), in_token.eq(1)]

        other_command, stranger, asks_to_hold = Signal(), Signal(), Signal()
        with m.If(glimpse.valid & (position <= LENGTH)):
            differs = glimpse.data != expected
            m.d.sync += position.eq(position + 1)
            m.d.sync += other_command.eq(other_command | (in_head & differs))
            m.d.sync += stranger.eq(stranger | (in_token & differs))
            with m.If(position == PLACES["argument"]):
                m.d.sync += asks_to_hold.eq(HALT_OPTIONS.view(glimpse.data[0]).hold)

        halts = glimpse.end & glimpse.sound & (position == LENGTH) & ~other_command
        m.d.sync += self.halt.eq(halts)
        m.d.sync += self.hold.eq(halts & (asks_to_hold | (self.owned & stranger)))
        with m.If(glimpse.end):
            m.d.sync += [position.eq(0), other_command.eq(0), stranger.eq(0)]
        return m


class Overtaking(wiring.Component):
    """Knows whether the command in hand is older than a HALT: one that jumped it in the queue, or
    one of the owner's with a later number, as when the command was lost and is sent again.

    Members
    -------
    queued, begins : strobes: a datagram joins the queue; one leaves it.
    jumps : strobe: a HALT has arrived.
    sequence : the number of the command in hand. ``overtaken`` follows two clocks later.
    owner_halts, new_owner : strobes: that command is the owner's HALT; it is a granted claim.
    """

    queued: In(1)
    begins: In(1)
    jumps: In(1)
    sequence: In(32)
    owner_halts: In(1)
    new_owner: In(1)
    overtaken: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        arrived, begun, first_after = Signal(QUEUE_BITS), Signal(QUEUE_BITS), Signal(QUEUE_BITS)
        jumped = Signal()
        m.d.sync += arrived.eq(arrived + self.queued)
        with m.If(noted(m, "began", self.begins)):
            m.d.sync += [begun.eq(begun + 1), jumped.eq(jumped & (begun != first_after))]
        with m.If(self.jumps):
            m.d.sync += [jumped.eq(1), first_after.eq(arrived)]

        last_halt, has_halted = Signal(32), Signal()
        behind_by = noted(m, "behind_by", (last_halt - self.sequence)[:32])
        older = noted(m, "older", has_halted & (behind_by != 0) & (behind_by < HALT_REACH))
        with m.If(self.owner_halts & ~older):
            m.d.sync += [last_halt.eq(self.sequence), has_halted.eq(1)]
        with m.If(self.new_owner):
            m.d.sync += has_halted.eq(0)
        m.d.comb += self.overtaken.eq(jumped | older)
        return m
