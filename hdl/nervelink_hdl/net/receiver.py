"""Sorts arriving frames into datagrams, requests to answer, and the rest."""

from amaranth import Module, ResetInserter, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from .classifier import Classifier
from .headers import ARP, ETHERNET, ICMP, IPV4, UDP, Kind, after, covers
from .interfaces import ArrivingFrame, Glimpse, NetEvents, Octet, Station
from .queue import PacketQueue
from .verifier import Verifier

# What is kept of each kind of frame. The framer needs the same fields, in the same order.
_OF_DATAGRAM = ETHERNET["source"], IPV4["source"], UDP["source_port"], after(UDP)
_OF_ANY_REQUEST = ETHERNET["source"], ETHERNET["ethertype"]
_OF_ARP = ARP["sender_mac"], ARP["sender_ip"]
_OF_PING = IPV4["source"], after(ICMP)


class Receiver(wiring.Component):
    """Writes each frame into two queues as it arrives, and keeps it in at most one.

    Nothing here waits, and the queues are separate, so a stalled consumer does not hold up ARP
    and ping, nor a stalled transmitter the datagrams. Costs three block RAMs.

    Members
    -------
    station : our addresses.
    frame : the arriving frame.
    datagrams : the peer and the payload of each accepted datagram. Two of the largest can wait.
    glimpse : the same bytes, as they arrive.
    requests : what the reply to each ARP request or ping has to repeat.
    events : the verdict on each frame; ``sent`` stays low.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "station": In(Station),
                "frame": In(ArrivingFrame),
                "datagrams": Out(stream.Signature(Octet)),
                "glimpse": Out(Glimpse),
                "requests": Out(stream.Signature(Octet)),
                "events": Out(NetEvents),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        frame, offset, events = self.frame, self.frame.offset, self.events
        m.submodules.classifier = classifier = ResetInserter(frame.end)(Classifier())
        m.submodules.verifier = verifier = ResetInserter(frame.end)(Verifier())
        m.submodules.datagrams = datagrams = PacketQueue(depth_bytes=4096)
        m.submodules.requests = requests = PacketQueue(depth_bytes=2048)
        wiring.connect(m, datagrams.o, wiring.flipped(self.datagrams))
        wiring.connect(m, requests.o, wiring.flipped(self.requests))
        m.d.comb += [
            classifier.station.eq(self.station),
            classifier.frame.eq(frame),
            verifier.frame.eq(frame),
            verifier.kind.eq(classifier.kind),
        ]
        is_udp, is_arp = classifier.kind == Kind.UDP, classifier.kind == Kind.ARP

        for_datagram, for_request, ends_request = Signal(), Signal(), Signal()
        m.d.sync += for_datagram.eq(covers(offset, *_OF_DATAGRAM) & verifier.inside)
        with m.If(is_arp):
            m.d.sync += for_request.eq(covers(offset, *_OF_ARP))
        with m.Else():
            m.d.sync += for_request.eq(
                covers(offset, *_OF_ANY_REQUEST, *_OF_PING) & verifier.inside
            )
        m.d.sync += ends_request.eq(is_arp & (offset == _OF_ARP[-1][-1]))

        closing, is_datagram = Signal(), Signal()
        m.d.sync += [closing.eq(frame.end), is_datagram.eq(0)]
        m.d.comb += [
            datagrams.i.valid.eq(frame.valid & for_datagram),
            datagrams.i.payload.data.eq(frame.data),
            datagrams.i.payload.last.eq(verifier.final),
            datagrams.close.eq(closing),
            datagrams.keep.eq(events.accepted),
            requests.i.valid.eq(frame.valid & for_request),
            requests.i.payload.data.eq(frame.data),
            requests.i.payload.last.eq(ends_request | (verifier.final & ~is_arp)),
            requests.close.eq(closing),
            requests.keep.eq(events.answered),
            self.glimpse.valid.eq(datagrams.i.valid),
            self.glimpse.data.eq(frame.data),
            self.glimpse.end.eq(closing),
            self.glimpse.sound.eq(is_datagram),
        ]

        m.d.sync += events.eq(0)
        with m.If(frame.end):
            with m.If(~frame.intact):
                m.d.sync += events.bad_frame.eq(1)
            with m.Elif(~classifier.ours):
                m.d.sync += events.ignored.eq(1)
            with m.Elif(~is_arp & ~verifier.sound):
                m.d.sync += events.bad_checksum.eq(1)
            with m.Elif(is_udp & verifier.empty):
                m.d.sync += events.ignored.eq(1)
            with m.Elif(is_udp):
                m.d.sync += [
                    events.accepted.eq(~datagrams.overflowed),
                    events.overrun.eq(datagrams.overflowed),
                    is_datagram.eq(1),
                ]
            with m.Else():
                m.d.sync += [
                    events.answered.eq(~requests.overflowed),
                    events.overrun.eq(requests.overflowed),
                ]
        return m
