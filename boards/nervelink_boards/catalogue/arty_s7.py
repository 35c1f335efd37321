"""Digilent's Arty S7-50, with a LAN8720 module on JB: the one Pmod with a clock-capable pin."""

from amaranth.build import Attrs, Pins, Platform, Resource, Subsignal
from amaranth_boards.arty_s7 import ArtyS7_50Platform

from ..board import Board, Part, pins
from ..families import Series7
from ..image import Phy
from ..programmers import OpenFpgaLoader
from ..report import Usage


def with_lan8720(platform: Platform) -> Platform:
    jb = ("pmod", 1)
    module = Resource(
        "eth_rmii",
        0,
        Subsignal("clk", Pins("9", dir="i", conn=jb)),
        Subsignal("crs_dv", Pins("3", dir="i", conn=jb)),
        Subsignal("rx_data", Pins("8 2", dir="i", conn=jb)),
        Subsignal("tx_en", Pins("7", dir="o", conn=jb)),
        Subsignal("tx_data", Pins("1 10", dir="o", conn=jb)),
        Attrs(IOSTANDARD="LVCMOS33"),
    )
    platform.add_resources([module])
    return platform


BOARD = Board(
    name="arty-s7",
    title="Digilent Arty S7-50",
    family=Series7(),
    parts=(
        Part(
            name="XC7S50",
            platform=lambda: with_lan8720(ArtyS7_50Platform()),
            capacity=Usage(luts=32_600, flip_flops=65_200, multipliers=120, block_rams=150),
            programmers=(OpenFpgaLoader("arty_s7_50"),),
        ),
    ),
    phy=Phy(kind="rmii", managed=False),
    headers={
        **{f"J{letter}": ("pmod", number) for number, letter in enumerate("ABCD")},
        "CK": ("ck_io", 0),
    },
    wiring={
        "chip": pins("JA", 1, 2, 3, 4),
        "stimulator": pins("JA", 7, 8, 9, 10),
        "panel": ["SW0", *pins("JC", 1, 2, 3, 4, 7), *pins("CK", "A2", "A3")],
        # CK.IO26 to CK.IO41 are the pins of JC and JD again.
        "test_board": [
            *pins("CK", *(f"IO{n}" for n in range(14)), "A0", "A1"),
            *pins("JD"),
            *pins("JC", 8, 9, 10),
        ],
    },
    note="Wire a LAN8720 module to JB: TXD0 to pin 1, RXD1 to 2, CRS_DV to 3, TX_EN to 7, "
    "RXD0 to 8, its 50 MHz clock to 9 and TXD1 to 10. Leave MDIO unconnected.",
)
