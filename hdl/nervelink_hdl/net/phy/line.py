"""What all PHY interfaces share: preamble, gap, narrow symbols and the clock crossing."""

from amaranth import Cat, Module, Signal
from amaranth.lib import fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from ..interfaces import LineItem, Octet

_PREAMBLE = 0x55
_START_OF_FRAME = 0xD5
_PREAMBLE_BYTES = 7
_GAP_BYTES = 12
# The system side is several times faster than the line, so the FIFOs only cover the latency of
# their own synchronisers. At this size they are LUT RAM.
_CROSSING_DEPTH = 8


def _symbols_per_byte(symbol_bits: int) -> int:
    if symbol_bits not in (2, 4):
        raise ValueError(f"symbol_bits must be 2 or 4, not {symbol_bits}")
    return 8 // symbol_bits


class LineReceiver(wiring.Component):
    """Finds the start of each frame, and gathers its symbols into bytes.

    The preamble may have any length. Bits after the last whole byte are dropped.

    Members
    -------
    active, error, symbol : the line, in ``eth_rx``, low bits first.
    o : bytes and frame ends, in ``sync``.
    """

    def __init__(self, *, symbol_bits: int) -> None:
        self._symbols_per_byte = _symbols_per_byte(symbol_bits)
        super().__init__(
            {
                "active": In(1),
                "error": In(1),
                "symbol": In(symbol_bits),
                "o": Out(stream.Signature(LineItem)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crossing = crossing = fifo.AsyncFIFO(
            width=LineItem.size, depth=_CROSSING_DEPTH, w_domain="eth_rx", r_domain="sync"
        )
        # Reset acts as the end of a frame, which closes any that it interrupted.
        item = Signal(LineItem, init={"error": 1})
        in_frame = Signal(init=1)
        index = Signal(range(self._symbols_per_byte))
        m.d.comb += [
            crossing.w_data.eq(item),
            self.o.payload.eq(crossing.r_data),
            self.o.valid.eq(crossing.r_rdy),
            crossing.r_en.eq(self.o.ready),
        ]

        byte = Cat(item.data[len(self.symbol) :], self.symbol)
        m.d.eth_rx += [item.data.eq(byte), item.end.eq(0), crossing.w_en.eq(0)]
        with m.If(~self.active):
            m.d.eth_rx += [
                item.data.eq(0),
                item.end.eq(1),
                crossing.w_en.eq(in_frame),
                in_frame.eq(0),
            ]
        with m.Elif(in_frame):
            m.d.eth_rx += [index.eq(index + 1), crossing.w_en.eq(index.all())]
        with m.Else():
            m.d.eth_rx += [index.eq(0), in_frame.eq(byte == _START_OF_FRAME)]

        with m.If(self.active & self.error):
            m.d.eth_rx += item.error.eq(1)
        with m.Elif(item.end):
            m.d.eth_rx += item.error.eq(0)
        return m


class LineTransmitter(wiring.Component):
    """Sends each frame as symbols, with the preamble before it and the gap after it.

    While ``eth_tx`` stands still, ``i`` waits. If ``i`` runs dry within a frame, as on a reset of
    ``sync``, the frame ends there and fails its FCS.

    Members
    -------
    i : frames with their FCS, in ``sync``.
    active, symbol : the line, in ``eth_tx``, low bits first.
    """

    def __init__(self, *, symbol_bits: int) -> None:
        self._symbols_per_byte = _symbols_per_byte(symbol_bits)
        super().__init__(
            {"i": In(stream.Signature(Octet)), "active": Out(1), "symbol": Out(symbol_bits)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crossing = crossing = fifo.AsyncFIFO(
            width=Octet.size, depth=_CROSSING_DEPTH, w_domain="sync", r_domain="eth_tx"
        )
        m.d.comb += [
            crossing.w_data.eq(self.i.payload),
            crossing.w_en.eq(self.i.valid),
            self.i.ready.eq(crossing.w_rdy),
        ]
        waiting = Octet(crossing.r_data)

        byte = Signal(8)
        index = Signal(range(self._symbols_per_byte))
        countdown = Signal(range(_GAP_BYTES + 1))
        m.d.comb += self.symbol.eq(byte)
        m.d.eth_tx += [index.eq(index + 1), byte.eq(byte[len(self.symbol) :])]

        with m.If(index.all()):
            with m.If(countdown != 0):
                m.d.eth_tx += countdown.eq(countdown - 1)
            with m.FSM(domain="eth_tx"):
                with m.State("gap"):
                    m.d.eth_tx += self.active.eq(0)
                    with m.If((countdown == 0) & crossing.r_rdy):
                        m.d.eth_tx += [
                            self.active.eq(1),
                            byte.eq(_PREAMBLE),
                            countdown.eq(_PREAMBLE_BYTES - 1),
                        ]
                        m.next = "preamble"
                with m.State("preamble"):
                    m.d.eth_tx += byte.eq(_PREAMBLE)
                    with m.If(countdown == 0):
                        m.d.eth_tx += byte.eq(_START_OF_FRAME)
                        m.next = "frame"
                with m.State("frame"):
                    m.d.comb += crossing.r_en.eq(1)
                    m.d.eth_tx += [byte.eq(waiting.data), countdown.eq(_GAP_BYTES)]
                    with m.If(waiting.last | ~crossing.r_rdy):
                        m.next = "gap"
        return m


def add_line(
    m: Module, mac: wiring.PureInterface, *, symbol_bits: int
) -> tuple[LineReceiver, LineTransmitter]:
    """Puts both halves behind an adapter's ``mac``, and leaves their line sides to it."""
    m.submodules.receiver = receiver = LineReceiver(symbol_bits=symbol_bits)
    m.submodules.transmitter = transmitter = LineTransmitter(symbol_bits=symbol_bits)
    wiring.connect(m, receiver.o, wiring.flipped(mac.rx))
    wiring.connect(m, wiring.flipped(mac.tx), transmitter.i)
    return receiver, transmitter
