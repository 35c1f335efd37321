"""LambdaConcept's ECPIX-5, which open tools take all the way to a bitstream."""

from copy import deepcopy
from functools import partial

from amaranth.build import Platform
from amaranth_boards.ecpix5 import ECPIX545Platform, ECPIX585Platform

from ..board import Board, Part, pins
from ..families import Ecp5
from ..image import Phy
from ..programmers import OpenFpgaLoader
from ..report import Usage


def _platform(base: type[Platform]) -> Platform:
    platform = base()
    # The PHY reads its mode from these pins as its reset ends. All ones is RGMII, as in LiteX.
    platform.resources["eth_rgmii", 0] = phy = deepcopy(platform.lookup("eth_rgmii"))
    next(signal for signal in phy.ios if signal.name == "rx_data").attrs["PULLMODE"] = "UP"
    return platform


# Revision 3 of the board has another USB chip.
_PROGRAMMERS = (OpenFpgaLoader("ecpix5"), OpenFpgaLoader("ecpix5_r03", name="openfpgaloader-r03"))

BOARD = Board(
    name="ecpix5",
    title="LambdaConcept ECPIX-5",
    family=Ecp5(),
    parts=(
        Part(
            name="LFE5UM5G-85F",
            platform=partial(_platform, ECPIX585Platform),
            capacity=Usage(luts=83_640, flip_flops=83_640, multipliers=156, block_rams=208),
            programmers=_PROGRAMMERS,
        ),
        Part(
            name="LFE5UM5G-45F",
            platform=partial(_platform, ECPIX545Platform),
            capacity=Usage(luts=43_848, flip_flops=43_848, multipliers=72, block_rams=108),
            programmers=_PROGRAMMERS,
        ),
    ),
    phy=Phy(kind="rgmii", gigabit=True),
    led="rgb_led",
    headers={f"PMOD{number}": ("pmod", number) for number in range(8)},
    wiring={
        "chip": pins("PMOD0", 1, 2, 3, 4),
        "stimulator": pins("PMOD0", 7, 8, 9, 10),
        "panel": pins("PMOD1"),
        "test_board": [*pins("PMOD4"), *pins("PMOD5"), *pins("PMOD6"), *pins("PMOD7", 1, 2, 3)],
    },
    note="The board has no slide switch: wire the arm switch between its pin and 3.3 V.",
)
