"""The media-independent interface: four bits at 25 MHz, on two clocks from the PHY."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..interfaces import PhySignature
from .line import add_line

MiiPins = wiring.Signature(
    {"rx_dv": In(1), "rx_er": In(1), "rx_data": In(4), "tx_en": Out(1), "tx_data": Out(4)}
)


class MiiPhy(wiring.Component):
    """Adapts the stack to a PHY on MII, in full duplex.

    The parent drives ``eth_rx`` from RX_CLK and ``eth_tx`` from TX_CLK, and ties TX_ER low.
    Either clock may stop for any time.

    Members
    -------
    mac : to the stack's ``phy``, in ``sync``.
    pins : each goes straight to or from a flip-flop of its own, which can sit in the I/O cell.
    """

    mac: In(PhySignature)
    pins: Out(MiiPins)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        receiver, transmitter = add_line(m, self.mac, symbol_bits=4)

        m.d.eth_rx += [
            receiver.active.eq(self.pins.rx_dv),
            receiver.error.eq(self.pins.rx_er),
            receiver.symbol.eq(self.pins.rx_data),
        ]
        m.d.eth_tx += [
            self.pins.tx_en.eq(transmitter.active),
            self.pins.tx_data.eq(transmitter.symbol),
        ]
        return m
