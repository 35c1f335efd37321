"""Digilent's Atlys, with its 88E1111 held to 100 Mb/s, where it speaks MII."""

from functools import partial

from amaranth_boards.atlys import AtlysPlatform

from ..board import Board, Part, pins
from ..families import Spartan6
from ..image import Phy
from ..programmers import Impact, SpiFlash
from ..report import Usage

_PLATFORM = partial(AtlysPlatform, JP12="3V3")
_VHDCI = pins("VHDCI", *_PLATFORM().connectors["vhdci", 0].mapping)

BOARD = Board(
    name="atlys",
    title="Digilent Atlys",
    family=Spartan6(),
    parts=(
        Part(
            name="XC6SLX45",
            platform=_PLATFORM,
            capacity=Usage(luts=27_288, flip_flops=54_576, multipliers=58, block_rams=116),
            programmers=(Impact(SpiFlash("N25Q128", kilobytes=16_384)),),
        ),
    ),
    phy=Phy(kind="mii", address=7, gigabit=True),
    headers={"JB": ("pmod", 0), "VHDCI": ("vhdci", 0)},
    wiring={
        "chip": pins("JB", 1, 2, 3, 4),
        "stimulator": pins("JB", 7, 8, 9, 10),
        "panel": ["SW0", *_VHDCI[:5], *_VHDCI[32:34]],
        "test_board": _VHDCI[5:32],
    },
    note="Set jumper JP12 to 3V3: it powers the pins of both headers.",
)
