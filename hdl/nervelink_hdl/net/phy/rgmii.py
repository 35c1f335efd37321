"""The reduced gigabit interface, used at 100 Mb/s: four bits at 25 MHz."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..interfaces import PhySignature
from .line import add_line

#: In each pair, bit 0 belongs to the rising edge and bit 1 to the falling edge after it.
RgmiiPins = wiring.Signature(
    {"rx_ctl": In(2), "rx_data": In(4), "tx_ctl": Out(2), "tx_data": Out(4), "tx_clk": Out(2)}
)


class RgmiiPhy(wiring.Component):
    """Adapts the stack to a PHY on RGMII, at 100 Mb/s in full duplex.

    Data take a whole clock at this speed, but the control lines still mean one thing at each
    edge. No choice of edges is therefore free of a race: an inverted TXC would centre the data,
    and put its falling edge on the end of TX_CTL, which marks the last nibble as an error.
    Instead, each clock must lag its data by 2 to 15 ns. That window is so wide that the shell
    can always add the lag, whether or not the PHY adds 2 ns of its own.

    The shell must:

    - drive ``eth_rx`` and ``eth_tx`` from RXC;
    - send ``tx_clk``, ``tx_ctl`` and ``tx_data`` through DDR output registers in ``eth_tx``, so
      that all have the same latency, with ``tx_data`` the same in both halves;
    - delay the TXC pin alone by 2 to 13 ns, for instance with the delay line of its I/O cell;
    - take ``rx_ctl`` and ``rx_data`` through DDR input registers in ``eth_rx``, with ``rx_data``
      from the rising edge;
    - see that ``eth_rx`` reaches those registers 2 to 13 ns later than the data do. The clock
      tree's delay counts towards this, so the data pins must have no input delay.

    Members
    -------
    mac : to the stack's ``phy``, in ``sync``.
    pins : to the shell's DDR registers.
    """

    mac: In(PhySignature)
    pins: Out(RgmiiPins)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        receiver, transmitter = add_line(m, self.mac, symbol_bits=4)

        # The falling edge carries "valid XOR error".
        rx_ctl = Signal(2)
        m.d.eth_rx += [rx_ctl.eq(self.pins.rx_ctl), receiver.symbol.eq(self.pins.rx_data)]
        m.d.comb += [receiver.active.eq(rx_ctl[0]), receiver.error.eq(rx_ctl.xor())]

        m.d.eth_tx += [
            self.pins.tx_ctl.eq(transmitter.active.replicate(2)),
            self.pins.tx_data.eq(transmitter.symbol),
        ]
        m.d.comb += self.pins.tx_clk.eq(0b01)
        return m
