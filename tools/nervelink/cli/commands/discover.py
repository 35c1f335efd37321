"""``nervelink discover``."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.protocol import PORT

from ...client import discovery
from ...settings import Found
from .. import options
from ..devices import describe_board


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.LIVE)(discover)


def discover(
    device: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HOST[:PORT]",
            help="Ask only there: a board, or a subnet's broadcast address. May be repeated.",
        ),
    ] = None,
    timeout: Annotated[float, typer.Option(metavar="S", help="How long to listen.")] = 1.0,
    as_json: options.AsJson = False,
) -> None:
    """List the boards on this computer's networks."""
    boards = discovery.discover(device or (), timeout_s=timeout)
    if as_json:
        print(json.dumps([asdict(board) for board in boards], indent=2))
    elif boards:
        print("\n".join(map(_line, boards)))
    if not boards:
        raise NervelinkError(
            "no board answered. Check its power and link lamp, that this computer has an address "
            f"on its subnet, and that the firewall lets in UDP from port {PORT}."
        )


def _line(board: Found) -> str:
    if board.identity is None:
        return f"{board.address:<21}  speaks protocol version {board.protocol}; use its own release"
    state = "in use" if board.owned else "free"
    return (
        f"{board.address:<21}  {board.identity.mac}  {state:<6}  {describe_board(board.identity)}"
    )
