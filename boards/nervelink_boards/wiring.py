"""Which pin carries which signal: a board's defaults, and the user's changes to them."""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from amaranth.build import Pins, Platform, Subsignal
from amaranth.lib import wiring
from pydantic import create_model

from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.gateware.pins import PanelPins, TestBoardPins
from nervelink_firmware.userfiles import Strict, read_toml, validate

from .board import Board
from .image import LAMPS

VERSION = 1
NO_PIN = "none"


@dataclass(frozen=True)
class Line:
    """A signal that leaves the board. A name that ends in ``_n`` is active low."""

    name: str
    direction: Literal["i", "o", "io"]
    width: int = 1
    pull: Literal["up", "down"] | None = None


def _lines_of(signature: wiring.Signature) -> Iterator[Line]:
    for name, member in signature.members.items():
        if name.endswith("_low"):
            yield Line(name.removesuffix("_low"), "io", pull="up")
        elif member.flow == wiring.Out:
            yield Line(f"{name}_n" if name.endswith("_cs") else name, "o", member.shape)
        elif f"{name}_low" not in signature.members:
            yield Line(name, "i", member.shape, pull="down")


# Digilent's order for a row of a Pmod. An open MISO reads as ones, which the core takes for a
# missing chip, and for a booster that has not reached its voltage.
_SPI = (Line("cs_n", "o"), Line("mosi", "o"), Line("miso", "i", pull="up"), Line("sck", "o"))
GROUPS = {
    "chip": _SPI,
    "stimulator": _SPI,
    "panel": tuple(_lines_of(PanelPins)),
    "test_board": tuple(_lines_of(TestBoardPins)),
}
#: Any other group is of no use unless all its lines have pins.
PIECEMEAL = ("panel",)
#: Boards and wiring files that were written before these lines existed know nothing of them. So a
#: board may leave them out, and their defaults give way to a file that has a use for the pins.
YIELDING = ("stim_enable", "heartbeat")


class Pin(NamedTuple):
    """``label`` is printed on the board, and ``ball`` is the FPGA's name for it."""

    label: str
    ball: str

    @property
    def is_switch(self) -> bool:
        return self.label.startswith("SW")

    def __str__(self) -> str:
        return self.ball if self.label == self.ball else f"{self.label} ({self.ball})"


class Wire(NamedTuple):
    """One bit of a line."""

    group: str
    line: Line
    bit: int

    def __str__(self) -> str:
        return f"{self.group}.{self.line.name}" + (f"[{self.bit}]" if self.line.width > 1 else "")


Wiring = Mapping[Wire, Pin]


def wires(group: str) -> list[Wire]:
    return [Wire(group, line, bit) for line in GROUPS[group] for bit in range(line.width)]


def resolve(board: Board, platform: Platform, groups: Sequence[str], file: Path | None) -> Wiring:
    """The pins of ``groups``: the board's defaults, with the changes in ``file``."""
    names = {
        wire: name
        for group, pins in board.wiring.items()
        for wire, name in zip(wires(group), pins, strict=group not in PIECEMEAL)
    }
    changes = _read(file) if file else {}
    source = file.name if file else board.name
    offered = board_pins(board, platform)
    users = dict(_reserved(board, platform))

    chosen = {}
    # The defaults go first, so that a clash is blamed on the line that the user wrote.
    defaults = [wire for wire in names if wire not in changes]
    yielding = [wire for wire in defaults if wire.line.name in YIELDING]
    for wire in [*(wire for wire in defaults if wire not in yielding), *changes, *yielding]:
        name = {**names, **changes}[wire]
        if _key(name) == _key(NO_PIN):
            continue
        pin = _find(board, offered, name, f"{source}: {wire}")
        if wire.group not in groups or (wire in yielding and pin.ball in users):
            continue
        if pin.ball in users:
            raise NervelinkError(
                f"{source}: {wire} cannot have pin {pin}, which is already {users[pin.ball]}"
            )
        if pin.is_switch and wire.line.direction != "i":
            raise NervelinkError(f"{source}: {wire} cannot drive the switch {pin}. Choose a pin.")
        chosen[wire] = pin
        users[pin.ball] = (
            f"that of {wire}. Give each its own."
            if wire in changes
            else f'the default for {wire}. Move that too, or set it to "{NO_PIN}".'
        )

    for group in groups:
        missing = [wire for wire in wires(group) if wire not in chosen]
        if group not in PIECEMEAL and 0 < len(missing) < len(wires(group)):
            raise NervelinkError(
                f"{source}: {missing[0]} has no pin. Give pins to all of [{group}], or to none."
            )
    return chosen


def board_pins(board: Board, platform: Platform) -> list[Pin]:
    """The pins of the headers, and the slide switches at the headers' voltage."""
    found = [
        Pin(f"{label}.{number.upper()}", ball)
        for label, connector in board.headers.items()
        for number, ball in platform.connectors[connector].mapping.items()
    ]
    # The last switch of some boards is in a bank of a lower voltage.
    for number in range(3):
        if ("switch", number) in platform.resources:
            found += [Pin(f"SW{number}", *_balls(platform, platform.lookup("switch", number)))]
    return found


def _read(file: Path) -> dict[Wire, str]:
    tables = read_toml(file, "wiring file", newest_version=VERSION)
    fields: dict[str, Any] = {"version": (Literal[1], VERSION)}
    for group, lines in GROUPS.items():
        keys: dict[str, Any] = {line.name: (object, None) for line in lines}
        fields[group] = (create_model(group, __base__=Strict, **keys), None)
    validate(create_model("wiring", __base__=Strict, **fields), tables, file.name)

    changes: dict[Wire, str] = {}
    for group, lines in GROUPS.items():
        for line in lines:
            if (value := tables.get(group, {}).get(line.name)) is None:
                continue
            if isinstance(value, str) and _key(value) == _key(NO_PIN):
                value = [value] * line.width
            names = value if isinstance(value, list) else [value]
            if len(names) != line.width or not all(isinstance(name, str) for name in names):
                wanted = f"a list of {line.width} pins" if line.width > 1 else "one pin"
                raise NervelinkError(f"{file.name}: {group}.{line.name} takes {wanted}, in quotes.")
            changes |= {Wire(group, line, bit): name for bit, name in enumerate(names)}
    if not changes:
        raise NervelinkError(f"{file.name} names no pins. Add some, or leave --wiring out.")
    return changes


def _key(name: str) -> str:
    """``JA.1``, ``ja1`` and ``JA-1`` are one pin."""
    return re.sub(r"[\s.:_-]", "", name).upper()


def _find(board: Board, offered: Sequence[Pin], name: str, place: str) -> Pin:
    key = _key(name)
    for pin in offered:
        if key in (_key(pin.label), pin.ball):
            return pin
    if board.balls and re.fullmatch(board.balls, key):
        return Pin(key, key)
    labels = {_key(pin.label): pin.label for pin in offered}
    if board.balls:
        remedy = "Name a ball of the FPGA, from the board's manual."
    elif close := difflib.get_close_matches(key, labels, n=1, cutoff=0.8):
        remedy = f"Did you mean {labels[close[0]]}?"
    else:
        remedy = f"`nervelink boards {board.name}` lists its pins."
    raise NervelinkError(f"{place}: {board.name} has no signal pin {name[:40]!r}. {remedy}")


def _reserved(board: Board, platform: Platform) -> Iterator[tuple[str, str]]:
    """The balls that the shell uses itself, and what to say of each."""
    users = {
        (platform.default_clk, 0): "the clock's",
        (f"eth_{board.phy.kind}", 0): "the Ethernet PHY's",
        **{(board.led, number): "an LED's" for number in range(len(LAMPS))},
    }
    for resource, user in users.items():
        for ball in _balls(platform, platform.lookup(*resource)):
            yield ball, f"{user}. Choose another."


def _balls(platform: Platform, signal: Subsignal) -> Iterator[str]:
    connected = dict(pair for connector in platform.connectors.values() for pair in connector)
    for part in signal.ios:
        if isinstance(part, Pins):
            yield from part.map_names(connected, signal)
        else:
            yield from _balls(platform, part)
