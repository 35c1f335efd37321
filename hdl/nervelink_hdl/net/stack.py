"""The stages assembled."""

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from .arbiter import Arbiter
from .framer import Framer
from .interfaces import Glimpse, NetEvents, Octet, PhySignature, Station
from .mac_rx import MacReceiver
from .mac_tx import MacTransmitter
from .receiver import Receiver
from .stamper import Stamper
from .tally import Tally


class UdpStack(wiring.Component):
    """A full-duplex Ethernet station with one UDP port, which also answers ARP and ping.

    ::

        phy.rx → MacReceiver → Receiver ──────────── datagrams ──────────────────► rx
                                  └───────────────── requests ────────────┐
                                                                          ▼
        phy.tx ← MacTransmitter ← Stamper ← Tally ← Framer ←────────── Arbiter ◄── tx

    Every datagram carries its peer's addresses, so there is no ARP cache, and nothing that is
    sent waits for anything to be received. Costs four block RAMs of 18 kbit.

    Members
    -------
    mac, ip, port : our addresses, as integers: 192.168.1.2 is 0xC0A80102. They may change at
        any time; a frame that is passing just then may hold or be matched with a mixture.
    rx : each accepted datagram, once it is wholly verified: ``PEER_BYTES`` that name the sender,
        then 1 to 1472 bytes of payload.
    glimpse : for what cannot wait its turn in ``rx``.
    tx : datagrams to send, in the same form, taken at up to a byte every other clock. One of any
        other size is dropped. The producer may pause within a datagram, but replies to ARP and
        ping wait for its end.
    phy : to a PHY adapter's ``mac``.
    events : strobes to count.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "mac": In(48),
                "ip": In(32),
                "port": In(16),
                "rx": Out(stream.Signature(Octet)),
                "glimpse": Out(Glimpse),
                "tx": In(stream.Signature(Octet)),
                "phy": Out(PhySignature),
                "events": Out(NetEvents),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.mac_rx = mac_rx = MacReceiver()
        m.submodules.receiver = receiver = Receiver()
        m.submodules.arbiter = arbiter = Arbiter()
        m.submodules.framer = framer = Framer()
        m.submodules.tally = tally = Tally()
        m.submodules.stamper = stamper = Stamper()
        m.submodules.mac_tx = mac_tx = MacTransmitter()

        connect(m, flipped(self.phy.rx), mac_rx.i)
        connect(m, receiver.datagrams, flipped(self.rx))
        connect(m, receiver.requests, arbiter.requests)
        connect(m, flipped(self.tx), arbiter.datagrams)
        connect(m, arbiter.o, framer.i)
        connect(m, framer.o, tally.i)
        connect(m, tally.o, stamper.i)
        connect(m, tally.totals, stamper.totals)
        connect(m, stamper.o, mac_tx.i)
        connect(m, mac_tx.o, flipped(self.phy.tx))

        station = Signal(Station)
        m.d.comb += [
            station.mac.eq(self.mac),
            station.ip.eq(self.ip),
            station.port.eq(self.port),
            receiver.station.eq(station),
            receiver.frame.eq(mac_rx.o),
            framer.station.eq(station),
            framer.is_request.eq(arbiter.is_request),
            self.glimpse.eq(receiver.glimpse),
            self.events.eq(receiver.events),
            self.events.sent.eq(mac_tx.sent),
        ]
        return m
