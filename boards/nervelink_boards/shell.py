"""The top of a board's design: clocks, reset and I/O cells around the image."""

from typing import Any

from amaranth import Cat, ClockDomain, Elaboratable, Module, Signal, Value
from amaranth.build import Attrs, Pins, Platform, Resource
from amaranth.lib import io

from nervelink_firmware.clocks import SYSTEM_HZ
from nervelink_firmware.config import CoreConfig

from .board import Board
from .families import make_domain
from .image import LAMPS, Image
from .timing import SYSTEM_CLOCK, Timing, Window
from .wiring import Pin, Wire, Wiring

MII_HZ, RMII_HZ = 25_000_000, 50_000_000
#: Setup and hold at the receiving end, from IEEE 802.3 clause 22 and the RMII specification.
MII_INPUT_NS, MII_OUTPUT_NS, RMII_NS = (10, 10), (15, 0), (4, 2)


class Shell(Elaboratable):
    """Joins an :class:`Image` to a board. Every domain is in reset until the clock has locked.

    Attributes
    ----------
    timing : the constraints, once the design has been elaborated.
    """

    def __init__(self, board: Board, config: CoreConfig, wiring: Wiring) -> None:
        self._board, self._family, self._wiring = board, board.family, wiring
        self._image = Image(config, board.phy)
        self._locked, self._running = Signal(name="locked"), Signal(name="running")
        self.timing = Timing()

    def elaborate(self, platform: Platform) -> Module:
        m = Module()
        m.submodules.image = self._image
        self._clocks(m, platform)
        phy = platform.request(f"eth_{self._board.phy.kind}", dir="-")
        {"mii": self._mii, "rmii": self._rmii, "rgmii": self._rgmii}[self._board.phy.kind](m, phy)
        if self._board.phy.managed:
            self._management(m, phy)
        self._lamps(m, platform)
        for wire, pin in self._wiring.items():
            self._wire(m, platform, wire, pin)
        return m

    def _clocks(self, m: Module, platform: Platform) -> None:
        port = platform.request(platform.default_clk, dir="-")
        self.timing.oscillator = port.io.name
        feeds_phy = ("eth_reference", 0) in platform.resources
        wanted_hz = [SYSTEM_HZ, MII_HZ] if feeds_phy else [SYSTEM_HZ]
        locked, *clocks = self._family.generate(
            m, _input(m, port), round(platform.default_clk_frequency), *wanted_hz
        )
        named = Signal(name=SYSTEM_CLOCK, attrs={"keep": "TRUE"})
        m.d.comb += [self._locked.eq(locked), named.eq(clocks[0])]
        running = self._family.make_system_domain(m, named, self._locked)
        m.d.comb += self._running.eq(self._locked if running is None else running)
        if feeds_phy:
            m.domains.eth_reference = reference = ClockDomain(reset_less=True)
            m.d.comb += reference.clk.eq(clocks[1])
            _ddr_output(m, platform.request("eth_reference", dir="-"), 1, 0, "eth_reference")

    def _phy_clock(self, m: Module, port: io.SingleEndedPort, hz: int, *domains: str) -> None:
        self.timing.phy_clocks[port.io.name] = hz
        clock = self._family.distribute(m, _input(m, port))
        for name in domains:
            make_domain(m, name, clock, self._locked)

    def _mii(self, m: Module, phy: Any) -> None:
        self._phy_clock(m, phy.rx_clk, MII_HZ, "eth_rx")
        self._phy_clock(m, phy.tx_clk, MII_HZ, "eth_tx")
        self._receive(m, phy, ["rx_dv", "rx_er", "rx_data"], phy.rx_clk, MII_INPUT_NS)
        self._transmit(m, phy, phy.tx_clk, MII_OUTPUT_NS)
        if hasattr(phy, "tx_er"):
            _output(m, phy.tx_er, 0)

    def _rmii(self, m: Module, phy: Any) -> None:
        self._phy_clock(m, phy.clk, RMII_HZ, "eth_rx", "eth_tx")
        self._receive(m, phy, ["crs_dv", "rx_data"], phy.clk, RMII_NS)
        self._transmit(m, phy, phy.clk, RMII_NS)

    def _receive(
        self, m: Module, phy: Any, names: list[str], clock: Any, window_ns: tuple[int, int]
    ) -> None:
        for name in names:
            m.submodules += (cell := io.FFBuffer("i", getattr(phy, name), i_domain="eth_rx"))
            m.d.comb += getattr(self._image.ethernet, name).eq(cell.i)
        self.timing.inputs.append(Window(_port_names(phy, names), clock.io.name, *window_ns))

    def _transmit(self, m: Module, phy: Any, clock: Any, window_ns: tuple[int, int]) -> None:
        names = ["tx_en", "tx_data"]
        for name in names:
            m.submodules += (cell := io.FFBuffer("o", getattr(phy, name), o_domain="eth_tx"))
            m.d.comb += cell.o.eq(getattr(self._image.ethernet, name))
        self.timing.outputs.append(Window(_port_names(phy, names), clock.io.name, *window_ns))

    def _rgmii(self, m: Module, phy: Any) -> None:
        """As :class:`RgmiiPhy` asks. The clock tree's own delay makes RXC lag its data."""
        pins = self._image.ethernet
        self._phy_clock(m, phy.rx_clk, MII_HZ, "eth_rx", "eth_tx")
        m.submodules += (control := io.DDRBuffer("i", phy.rx_ctrl, i_domain="eth_rx"))
        m.submodules += (data := io.DDRBuffer("i", phy.rx_data, i_domain="eth_rx"))
        m.d.comb += [pins.rx_ctl.eq(Cat(control.i)), pins.rx_data.eq(data.i[0])]
        _ddr_output(m, phy.tx_ctrl, pins.tx_ctl[0], pins.tx_ctl[1], "eth_tx")
        _ddr_output(m, phy.tx_data, pins.tx_data, pins.tx_data, "eth_tx")
        self._family.drive_late(m, phy.tx_clk, pins.tx_clk, "eth_tx")

    def _management(self, m: Module, phy: Any) -> None:
        pins = self._image.management
        if hasattr(phy, "rst"):
            _output(m, phy.rst, pins.reset)
        _output(m, phy.mdc, pins.mdc)
        m.submodules += (mdio := io.Buffer("io", phy.mdio))
        m.d.comb += [mdio.o.eq(pins.mdio_o), mdio.oe.eq(pins.mdio_oe), pins.mdio_i.eq(mdio.i)]

    def _lamps(self, m: Module, platform: Platform) -> None:
        for number, name in enumerate(LAMPS):
            led, lit = platform.request(self._board.led, number, dir="-"), self._image.lamps
            if isinstance(led, io.PortLike):
                _output(m, led, getattr(lit, name))
                continue
            for colour in "rgb":
                shown = colour == ("r" if name == "armed" else "g")
                _output(m, getattr(led, colour), getattr(lit, name) if shown else 0)

    def _wire(self, m: Module, platform: Platform, wire: Wire, pin: Pin) -> None:
        line, family = wire.line, self._family
        name, active_low = f"{wire.group}_{line.name}", line.name.endswith("_n")
        # A slide switch drives both levels, through a resistor that a pull would fight.
        pull = family.pulls[line.pull] if line.pull and not pin.is_switch else {}
        ball = Pins(pin.ball, dir=line.direction, invert=active_low)
        platform.add_resources([Resource(name, wire.bit, ball, Attrs(**family.standard, **pull))])
        port, group = platform.request(name, wire.bit, dir="-"), getattr(self._image, wire.group)

        if line.direction == "io":
            m.submodules += (drain := io.Buffer("io", port))
            m.d.comb += [drain.o.eq(0), drain.oe.eq(getattr(group, f"{line.name}_low"))]
            if hasattr(group, line.name):
                m.d.comb += getattr(group, line.name).eq(drain.i)
            return
        signal = getattr(group, line.name.removesuffix("_n"))
        if line.name == "miso":
            m.d.comb += signal.eq(family.sample_twice(m, port))
        elif line.name == "stim_enable":
            _output(m, port, signal & self._running)  # a register would hold it without a clock
        elif line.direction == "i" and wire.group == "panel":
            m.d.comb += signal[wire.bit].eq(_input(m, port))  # the core synchronises these
        else:
            m.submodules += (cell := io.FFBuffer(line.direction, port))
            bit = signal[wire.bit]
            m.d.comb += bit.eq(cell.i) if line.direction == "i" else cell.o.eq(bit)


def _input(m: Module, port: io.PortLike) -> Value:
    m.submodules += (buffer := io.Buffer("i", port))
    return buffer.i


def _output(m: Module, port: io.PortLike, value: Value | int) -> None:
    m.submodules += (buffer := io.Buffer("o", port))
    m.d.comb += buffer.o.eq(value)


def _ddr_output(
    m: Module, port: io.PortLike, first: Value | int, second: Value | int, domain: str
) -> None:
    m.submodules += (buffer := io.DDRBuffer("o", port, o_domain=domain))
    m.d.comb += [buffer.o[0].eq(first), buffer.o[1].eq(second)]


def _port_names(phy: Any, names: list[str]) -> list[str]:
    """The top-level name of every bit."""
    ports = [getattr(phy, name).io for name in names]
    return [
        f"{port.name}[{bit}]" if len(port) > 1 else port.name
        for port in ports
        for bit in range(len(port))
    ]
