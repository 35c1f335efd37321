"""From the PHY to datagrams of words."""

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nervelink_hdl.net import PhySignature, UdpStack
from nervelink_hdl.net.interfaces import Glimpse
from nervelink_hdl.net.words import Word, WordGatherer, WordScatterer

from ..config import CoreConfig
from ..protocol import PORT
from ..registers import NET_COUNTERS
from .register_file import RegisterFile


class Network(wiring.Component):
    """The UDP stack at this board's address, with its counters in ``registers``.

    Members
    -------
    commands : what arrives.
    glimpse, queued : the same, ahead of the queue; a strobe as it joins the queue.
    replies, data : what leaves; a reply goes ahead of data.
    adopt_ip : take the address in the ``ip`` register.
    """

    def __init__(self, config: CoreConfig, registers: RegisterFile) -> None:
        self._config, self._registers = config, registers
        super().__init__(
            {
                "phy": Out(PhySignature),
                "commands": Out(stream.Signature(Word)),
                "glimpse": Out(Glimpse),
                "queued": Out(1),
                "replies": In(stream.Signature(Word)),
                "data": In(stream.Signature(Word)),
                "adopt_ip": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.stack = stack = UdpStack()
        m.submodules.gatherer = gatherer = WordGatherer()
        m.submodules.scatterer = scatterer = WordScatterer(sources=2)
        wiring.connect(m, wiring.flipped(self.phy), stack.phy)
        wiring.connect(m, stack.rx, gatherer.i)
        wiring.connect(m, gatherer.o, wiring.flipped(self.commands))
        wiring.connect(m, wiring.flipped(self.replies), scatterer.i[0])
        wiring.connect(m, wiring.flipped(self.data), scatterer.i[1])
        wiring.connect(m, scatterer.o, stack.tx)

        ip = Signal(32, init=int(self._config.ip))
        with m.If(self.adopt_ip):
            m.d.sync += ip.eq(self._registers.ip)
        m.d.comb += [stack.mac.eq(self._config.mac), stack.ip.eq(ip), stack.port.eq(PORT)]
        m.d.comb += [self.glimpse.eq(stack.glimpse), self.queued.eq(stack.events.accepted)]

        for name in NET_COUNTERS:
            counter = self._registers[f"frames_{name}"]
            with m.If(stack.events[name]):
                m.d.sync += counter.eq(counter + 1)
        return m
