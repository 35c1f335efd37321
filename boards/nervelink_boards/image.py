"""All of a board's gateware that is the same on every FPGA."""

from dataclasses import dataclass

from amaranth import Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import Out, connect, flipped

from nervelink_firmware.clocks import SYSTEM_HZ
from nervelink_firmware.config import CoreConfig
from nervelink_firmware.gateware import Core
from nervelink_firmware.gateware.chip_emulation import EmulatedStimulator
from nervelink_firmware.gateware.emulator import Emulator
from nervelink_firmware.gateware.pins import PanelPins, TestBoardPins
from nervelink_firmware.registers import Feature
from nervelink_hdl.net import MiiPhy, PhyManager, RgmiiPhy, RmiiPhy
from nervelink_hdl.net.phy.mdio import MDIO_PINS
from nervelink_hdl.spi.framing import Pins

ADAPTERS: dict[str, type[wiring.Component]] = {"mii": MiiPhy, "rmii": RmiiPhy, "rgmii": RgmiiPhy}

Management = wiring.Signature({"reset": Out(1), **MDIO_PINS})
LAMPS = ("link", "chip_found", "streaming", "armed")

#: Without MDIO, the link lamp stays lit this long after each frame that arrives.
ACTIVITY_S = 2


def features(*, emulator: bool, test_board: bool) -> Feature:
    return Feature(emulator * Feature.EMULATED | test_board * Feature.TEST_BOARD)


@dataclass(frozen=True, kw_only=True)
class Phy:
    """A board's Ethernet PHY.

    Attributes
    ----------
    kind : a key of ``ADAPTERS``.
    managed : its MDIO pins reach the FPGA.
    address, gigabit : as for :class:`PhyManager`.
    """

    kind: str
    managed: bool = True
    address: int | None = None
    gigabit: bool = False


class Image(wiring.Component):
    """The core, its PHY adapter and, in an emulator, the chips.

    The parent supplies three clocks: ``sync`` at 80 MHz, and the PHY's ``eth_rx`` and ``eth_tx``.

    Members
    -------
    ethernet : the PHY's data pins.
    management : the PHY's reset, high to reset it, and its MDIO, which needs a pull-up.
    chip, stimulator : SPI. ``cs`` is the inverse of its pin, and ``miso`` is sampled at both
        edges, the earlier in bit 0. An emulator leaves them idle.
    panel : the arm switch, high while closed; the digital inputs; the pulse marker; the
        enable, which the parent must also force low if the clock fails; the heartbeat.
    test_board : idle unless the build has that feature.
    lamps : high to light.
    """

    def __init__(self, config: CoreConfig, phy: Phy) -> None:
        self._config, self._phy = config, phy
        self._adapter = ADAPTERS[phy.kind]()
        super().__init__(
            {
                "ethernet": self._adapter.signature.members["pins"],
                "management": Out(Management),
                "chip": Out(Pins),
                "stimulator": Out(Pins),
                "panel": Out(PanelPins),
                "test_board": Out(TestBoardPins),
                "lamps": Out(wiring.Signature(dict.fromkeys(LAMPS, Out(1)))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip = self._config.chip
        m.submodules.core = core = Core(self._config)
        m.submodules.adapter = adapter = self._adapter
        connect(m, core.phy, adapter.mac)
        connect(m, flipped(self.ethernet), adapter.pins)
        connect(m, flipped(self.panel), core.panel)
        connect(m, flipped(self.test_board), core.test_board)

        if Feature.EMULATED in self._config.features:
            m.submodules.emulator = emulator = Emulator(chip.recording)
            m.submodules.stimulator = stimulator = EmulatedStimulator(chip.stimulator)
            connect(m, core.chip, emulator.pins)
            connect(m, core.stimulator, stimulator.pins)
        else:
            connect(m, flipped(self.chip), core.chip)
            connect(m, flipped(self.stimulator), core.stimulator)

        m.d.sync += [
            self.lamps.link.eq(self._manage(m) if self._phy.managed else self._activity(m)),
            self.lamps.chip_found.eq(core.chip_found),
            self.lamps.streaming.eq(core.timing.streaming),
            self.lamps.armed.eq(core.armed),
        ]
        return m

    def _manage(self, m: Module) -> Value:
        m.submodules.manager = manager = PhyManager(
            clock_hz=SYSTEM_HZ, address=self._phy.address, gigabit=self._phy.gigabit
        )
        for name, member in Management.members.items():
            mine, its = getattr(self.management, name), getattr(manager, name)
            m.d.comb += mine.eq(its) if member.flow == Out else its.eq(mine)
        return manager.link

    def _activity(self, m: Module) -> Value:
        clocks_left = Signal(range(-1, ACTIVITY_S * SYSTEM_HZ), init=-1)
        arriving = self._adapter.mac.rx
        with m.If(arriving.valid & ~arriving.payload.end):
            m.d.sync += clocks_left.eq(ACTIVITY_S * SYSTEM_HZ - 1)
        with m.Elif(~clocks_left[-1]):
            m.d.sync += clocks_left.eq(clocks_left - 1)
        return ~clocks_left[-1]
