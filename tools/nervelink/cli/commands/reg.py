"""``nervelink reg``."""

import json
from typing import Annotated

import typer

from nervelink_firmware.chips import load_chip
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.registers import REGISTERS, Access

from ...client.device import Device, connect
from .. import options
from ..devices import parse_ip
from ..output import remark
from ..remembered import Choices, Memory


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.LIVE)(reg)


def reg(
    device: options.DeviceAddress,
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[NAME]", help="A register, or a field of the chip.", show_default="all"
        ),
    ] = None,
    value: Annotated[
        str | None, typer.Argument(metavar="[VALUE]", help="To write: 12, 0x0c or 0b1100.")
    ] = None,
    chip: options.ChipFile = None,
    as_json: options.AsJson = False,
) -> None:
    """Read or write a register or a chip's field. A setting is remembered, as by `set`."""
    name = name and name.strip().lower().replace("-", "_")
    number = None if value is None else _number(name, value)
    with connect(device, chip=load_chip(chip), own=number is not None) as board:
        registers = board.registers
        if registers.known["chip_id"] != board.chip.fingerprint:
            remark("Fields are left out: pass the board's chip description as --chip.")
            registers.fields.clear()
        if name is not None and number is not None:
            _write(board, name, number)
        names = [*REGISTERS, *registers.fields] if name is None else [name]
        values = {each: registers.last(each) for each in names}

    if as_json:
        print(json.dumps(values, indent=2))
        return
    width = max(map(len, values))
    for each, word in values.items():
        field = registers.fields.get(each)
        meaning = f"the chip's register {field}" if field else REGISTERS[each].meaning
        print(f"{each:<{width}}  {word:>10}  {word:>#10x}  {meaning}")


def _write(board: Device, name: str, number: int) -> None:
    memory = Memory(board).restore()
    if memory.can_keep(name):
        memory.change(Choices(), {name: number})
        remark(f"Remembered for later recordings: {memory.content}")
    else:
        board.registers[name] = number
        if REGISTERS[name].access is Access.SETTING:
            remark(f"{name} is not remembered: the board's next owner starts from its default.")
    board.registers.read_all()


def _number(name: str | None, text: str) -> int:
    if name == "ip":
        return int(parse_ip(text))
    try:
        return int(text, 10 if text.isdigit() else 0)
    except ValueError:
        raise NervelinkError(f"{text!r} is no whole number. Give 12, 0x0c or 0b1100.") from None
