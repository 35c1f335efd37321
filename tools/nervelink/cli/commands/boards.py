"""``nervelink boards``."""

import json
import textwrap
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...extras import need_extra
from .. import options
from ..output import show

if TYPE_CHECKING:
    from nervelink_boards.board import Board


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.HARDWARE)(boards)


def boards(
    name: Annotated[
        str | None, typer.Argument(metavar="[BOARD]", help="Show this one, with its pins.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """List the boards, the tools that each needs, and whether those were found."""
    need_extra("build", "amaranth_boards")
    from nervelink_boards.catalogue import all_boards, find_board

    chosen = list(all_boards().values()) if name is None else [find_board(name)]
    facts = [_facts(board) | ({} if name is None else _pins(board)) for board in chosen]
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    for number, each in enumerate(facts):
        print("\n" * bool(number) + f"{each['name']}: {each['title']}")
        rows = {"  FPGA": " or ".join(each["parts"]), "  Ethernet": each["ethernet"].upper()}
        for job in ("synthesis", "bitstream", "flash"):
            states = (f"{tool} ({'' if ok else 'not '}found)" for tool, ok in each[job].items())
            rows[f"  {job}"] = " or ".join(states)
        show(rows)
    if name is not None:
        (only,) = facts
        print("\nDefault wiring")
        show({f"  {wire}": pin for wire, pin in only["wiring"].items()})
        print("\nPins")
        print(
            textwrap.fill(" ".join(only["pins"]), 100, initial_indent="  ", subsequent_indent="  ")
        )
        if only["note"]:
            print("\n" + textwrap.fill(only["note"], 100))


def _facts(board: "Board") -> dict[str, Any]:
    from nervelink_boards.synthesis import YOSYS

    flow = board.family.flow
    loaders = [each.calls(persist=False)[-1].tool for each in board.part().programmers]
    return {
        "name": board.name,
        "title": board.title,
        "parts": [part.name for part in board.parts],
        "ethernet": board.phy.kind,
        "synthesis": {"Yosys": bool(YOSYS.find())},
        "bitstream": {flow.name: all(tool.find() for tool in flow.tools)},
        "flash": {tool.name: bool(tool.find()) for tool in loaders},
    }


def _pins(board: "Board") -> dict[str, Any]:
    from nervelink_boards.wiring import GROUPS, board_pins, resolve

    platform = board.part().platform()
    wiring = resolve(board, platform, list(GROUPS), None)
    return {
        "wiring": {str(wire): str(pin) for wire, pin in wiring.items()},
        "pins": [pin.label for pin in board_pins(board, platform)],
        "note": board.note,
    }
