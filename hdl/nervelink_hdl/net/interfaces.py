"""What passes between the stages of the stack, and between the stack and its neighbours."""

from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from .headers import OFFSET_BITS, Kind

#: One byte of a packet; ``last`` marks the packet's final byte.
Octet = data.StructLayout({"data": 8, "last": 1})

#: A datagram opens with the other party's MAC address (6), IP address (4) and UDP port (2).
PEER_BYTES = 12

#: One-clock strobes. Every received frame raises exactly one of the first six.
NetEvents = data.StructLayout(
    {
        "accepted": 1,  # a UDP datagram for our port, now queued
        "answered": 1,  # an ARP request or a ping, whose reply is now queued
        "bad_frame": 1,  # wrong FCS, a receive error, a runt or an oversize frame
        "bad_checksum": 1,  # for us, but with a wrong checksum or lengths that disagree
        "ignored": 1,  # any other traffic
        "overrun": 1,  # for us and sound, but its queue is full
        "sent": 1,  # a frame of any kind has gone to the PHY
    }
)

#: A datagram as it arrives, ahead of all that wait, and even if there is no room for it. Its bytes
#: are as in the stack's ``rx``. ``end`` closes every frame, and ``sound`` says that it was one.
Glimpse = data.StructLayout({"valid": 1, "data": 8, "end": 1, "sound": 1})

#: A received byte or, with ``end``, the close of a frame. A PHY learns that a byte was the last
#: only afterwards, so the end is an item of its own. ``error`` has meaning only with ``end``.
LineItem = data.StructLayout({"data": 8, "end": 1, "error": 1})

#: The stack's side of its connection to a PHY adapter. Both streams carry whole frames with
#: their FCS and without preamble. Once a frame has begun, each must keep up with the line.
PhySignature = wiring.Signature(
    {"rx": In(stream.Signature(LineItem)), "tx": Out(stream.Signature(Octet))}
)

#: The station's own addresses, as ordinary integers.
Station = data.StructLayout({"mac": 48, "ip": 32, "port": 16})

#: A frame as it arrives, without its FCS. The strobes are at least three clocks apart, which
#: lets each stage look up in a register what the coming byte means.
ArrivingFrame = data.StructLayout(
    {
        "valid": 1,  # strobe: `data` is the frame's next byte
        "data": 8,
        "offset": OFFSET_BITS,  # of the coming byte; stops counting after the headers
        "end": 1,  # strobe: the frame is over
        "intact": 1,  # with `end`: the FCS and the size are right
    }
)

#: A byte of a frame under construction, whose lengths and checksums are still zero.
DraftOctet = data.StructLayout({"data": 8, "last": 1, "offset": OFFSET_BITS, "kind": Kind})

#: The header fields that are known only once the whole frame has been seen.
Totals = data.StructLayout(
    {"kind": Kind, "total_length": 16, "header_checksum": 16, "segment_checksum": 16}
)
