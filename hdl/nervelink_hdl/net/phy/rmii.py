"""The reduced media-independent interface: two bits on one 50 MHz clock."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..interfaces import PhySignature
from .line import add_line

RmiiPins = wiring.Signature({"crs_dv": In(1), "rx_data": In(2), "tx_en": Out(1), "tx_data": Out(2)})


class RmiiPhy(wiring.Component):
    """Adapts the stack to a PHY on RMII, at 100 Mb/s in full duplex.

    The parent drives both ``eth_rx`` and ``eth_tx`` from the 50 MHz reference. RX_ER is not
    needed: an RMII PHY replaces damaged data so that the FCS fails.

    Members
    -------
    mac : to the stack's ``phy``, in ``sync``.
    pins : each goes straight to or from a flip-flop of its own, which can sit in the I/O cell.
    """

    mac: In(PhySignature)
    pins: Out(RmiiPins)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        receiver, transmitter = add_line(m, self.mac, symbol_bits=2)

        # When the carrier ends before the data, CRS_DV is low for the first half of each nibble
        # and high for the second. So a dibit counts if CRS_DV is high with it or with the next.
        crs_dv, earlier_crs_dv, dibit, earlier_dibit = Signal(), Signal(), Signal(2), Signal(2)
        m.d.eth_rx += [
            crs_dv.eq(self.pins.crs_dv),
            dibit.eq(self.pins.rx_data),
            earlier_crs_dv.eq(crs_dv),
            earlier_dibit.eq(dibit),
            # CRS_DV rises asynchronously, so only a register sees this.
            receiver.active.eq(earlier_crs_dv | crs_dv),
            receiver.symbol.eq(earlier_dibit),
        ]
        m.d.eth_tx += [
            self.pins.tx_en.eq(transmitter.active),
            self.pins.tx_data.eq(transmitter.symbol),
        ]
        return m
