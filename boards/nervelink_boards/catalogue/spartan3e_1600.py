"""Digilent's Spartan-3E 1600 board. The pins are those of GRLIB's pin file for it.

That file has no header pins, and the Starter Kit's are those of another board. So the chips' pins
come from the user's wiring file.
"""

from amaranth.build import Attrs, Clock, Pins, Resource, Subsignal
from amaranth.vendor import XilinxPlatform
from amaranth_boards.resources import LEDResources, SwitchResources

from ..board import Board, Part
from ..families import Spartan3E
from ..image import Phy
from ..programmers import Impact, PlatformFlash, Xc3sprog
from ..report import Usage

# The PHY's clocks come in on pins with no direct way to a global buffer.
_GENERAL_ROUTING = Attrs(CLOCK_DEDICATED_ROUTE="FALSE")
_PROMS = PlatformFlash("xcf04s", positions=(2, 3))


class Spartan3E1600Platform(XilinxPlatform):
    device, package, speed = "xc3s1600e", "fg320", "4"
    default_clk = "clk50"
    connectors = ()
    resources = (
        Resource("clk50", 0, Pins("C9", dir="i"), Clock(50e6), Attrs(IOSTANDARD="LVCMOS33")),
        *LEDResources(pins="R14 C3 E6 D6 D13 A7 G9 A8", attrs=Attrs(IOSTANDARD="LVTTL")),
        *SwitchResources(pins="L13 L14 H18 N17", attrs=Attrs(IOSTANDARD="LVTTL")),
        Resource(
            "eth_mii",
            0,
            Subsignal("tx_clk", Pins("T7", dir="i"), _GENERAL_ROUTING),
            Subsignal("tx_en", Pins("P16", dir="o")),
            Subsignal("tx_er", Pins("R6", dir="o")),
            Subsignal("tx_data", Pins("R11 T15 R5 T5", dir="o")),
            Subsignal("rx_clk", Pins("V3", dir="i"), _GENERAL_ROUTING),
            Subsignal("rx_dv", Pins("V2", dir="i")),
            Subsignal("rx_er", Pins("U14", dir="i")),
            Subsignal("rx_data", Pins("V8 T11 U11 V14", dir="i")),
            Subsignal("crs", Pins("U13", dir="i")),
            Subsignal("col", Pins("U6", dir="i")),
            Subsignal("mdc", Pins("P9", dir="o")),
            Subsignal("mdio", Pins("U5", dir="io"), Attrs(PULLUP="TRUE")),
            Attrs(IOSTANDARD="LVCMOS33"),
        ),
    )


BOARD = Board(
    name="spartan3e-1600",
    title="Digilent Spartan-3E 1600",
    family=Spartan3E(),
    parts=(
        Part(
            name="XC3S1600E",
            platform=Spartan3E1600Platform,
            capacity=Usage(luts=29_504, flip_flops=29_504, multipliers=36, block_rams=36),
            programmers=(Impact(_PROMS), Xc3sprog("xpc", _PROMS)),
        ),
    ),
    phy=Phy(kind="mii"),
    wiring={"panel": ["SW0", *["none"] * 7]},
    balls=r"[A-HJ-NPRT-V]([1-9]|1[0-8])",
    note="The chips have no default pins here. Take them from the board's manual, Xilinx UG257, "
    "and name the FPGA's balls in a wiring file.",
)
