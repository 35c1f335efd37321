"""Who owns the board, and for how much longer."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from nervelink_hdl.net import PEER_BYTES

from ..clocks import SYSTEM_HZ

#: As the command processor sees it. ``grant`` makes ``asker_token`` at ``asker_peer`` the owner.
LeasePort = wiring.Signature(
    {
        "asker_token": Out(32),
        "asker_peer": Out(8 * PEER_BYTES),
        "grant": Out(1),
        "renew": Out(1),
        "release": Out(1),
        "owned": In(1),
        "token": In(32),
        "claims": In(32),
    }
)


class Lease(wiring.Component):
    """Remembers the owner until it lets go, or has been silent for ``lease_ms``.

    A claim must quote ``claims``, which counts clocks until the first datagram has come. No host
    can time that to the clock, so a claim from before a restart is stale after it, and with it all
    that followed.

    Members
    -------
    uptime : where that count starts, for a simulation that skips the seconds after power-up.
    heard : strobe: a datagram has come.
    peer : where the owner's claim came from, and so where its data go.
    quiet_ms : whole milliseconds since the owner was heard, or since the lease ended.
    expired : strobe.
    """

    port: In(LeasePort)
    lease_ms: In(16)
    uptime: In(32)
    heard: In(1)
    peer: Out(8 * PEER_BYTES)
    quiet_ms: Out(16)
    expired: Out(1)

    def __init__(self, *, ms_clocks: int = SYSTEM_HZ // 1000) -> None:
        super().__init__()
        self._ms_clocks = ms_clocks
        self.clocks_left = Signal(range(-1, ms_clocks))  # The proofs state invariants of it.

    def elaborate(self, platform: object) -> Module:
        m = Module()
        port, clocks_left = self.port, self.clocks_left

        started, heard = Signal(), Signal()
        m.d.sync += [started.eq(1), heard.eq(heard | self.heard)]
        with m.If(~started):
            m.d.sync += port.claims.eq(self.uptime)
        with m.Elif(port.grant | ~heard):
            m.d.sync += port.claims.eq(port.claims + 1)

        millisecond = clocks_left[-1]
        restart = port.grant | port.renew | port.release | self.expired
        with m.If(restart | millisecond):
            m.d.sync += clocks_left.eq(self._ms_clocks - 2)
        with m.Else():
            m.d.sync += clocks_left.eq(clocks_left - 1)
        with m.If(restart):
            m.d.sync += self.quiet_ms.eq(0)
        with m.Elif(millisecond):
            m.d.sync += self.quiet_ms.eq(self.quiet_ms + 1)

        m.d.sync += self.expired.eq(port.owned & ~restart & (self.quiet_ms >= self.lease_ms))
        with m.If(port.grant):
            m.d.sync += port.owned.eq(1)
            m.d.sync += [port.token.eq(port.asker_token), self.peer.eq(port.asker_peer)]
        with m.Elif(port.release | self.expired):
            m.d.sync += port.owned.eq(0)
        return m
