"""Digilent's Arty A7, whose DP83848J takes its clock from the FPGA."""

from functools import partial

from amaranth.build import Platform, Resource
from amaranth_boards.arty_a7 import ArtyA7_35Platform, ArtyA7_100Platform

from ..board import Board, Part, pins
from ..families import Series7
from ..image import Phy
from ..programmers import OpenFpgaLoader
from ..report import Usage


def _platform(base: type[Platform]) -> Platform:
    platform = base()
    # Its own resource would constrain this output as if it were a clock coming in.
    clock = platform.lookup("eth_clk25")
    platform.add_resources([Resource("eth_reference", 0, *clock.ios, clock.attrs)])
    return platform


BOARD = Board(
    name="arty-a7",
    title="Digilent Arty A7",
    family=Series7(),
    parts=(
        Part(
            name="XC7A35T",
            platform=partial(_platform, ArtyA7_35Platform),
            capacity=Usage(luts=20_800, flip_flops=41_600, multipliers=90, block_rams=100),
            programmers=(OpenFpgaLoader("arty_a7_35t"),),
        ),
        Part(
            name="XC7A100T",
            platform=partial(_platform, ArtyA7_100Platform),
            capacity=Usage(luts=63_400, flip_flops=126_800, multipliers=240, block_rams=270),
            programmers=(OpenFpgaLoader("arty_a7_100t"),),
        ),
    ),
    phy=Phy(kind="mii"),
    headers={
        **{f"J{letter}": ("pmod", number) for number, letter in enumerate("ABCD")},
        "CK": ("ck_io", 0),
    },
    wiring={
        # JB has no series resistors, so it suits the 40 MHz clock.
        "chip": pins("JB", 1, 2, 3, 4),
        "stimulator": pins("JB", 7, 8, 9, 10),
        "panel": ["SW0", *pins("JA", 1, 2, 3, 4, 7, 8, 9)],
        "test_board": pins("CK", *(f"IO{n}" for n in (*range(11), *range(26, 42)))),
    },
)
