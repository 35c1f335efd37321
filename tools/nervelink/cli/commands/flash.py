"""``nervelink flash``."""

from pathlib import Path
from typing import Annotated

import typer

from ...extras import need_extra
from .. import options
from ..building import watch


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.HARDWARE)(flash)


def flash(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="What `nervelink build` made.")],
    persist: Annotated[
        bool, typer.Option("--persist", help="Write the flash memory, which outlasts the power.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the command.")] = False,
    programmer: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="One of the board's.", show_default="the first that works"
        ),
    ] = None,
) -> None:
    """Load a bitstream into its board."""
    need_extra("build", "amaranth_boards")
    from nervelink_boards.flash import Flasher

    flasher = Flasher(folder, persist=persist, programmer=programmer)
    if dry_run:
        print(flasher.commands())
        return
    flasher.flash(watch)
    report = flasher.report
    where = "flash memory; it starts from there at power-up" if persist else "FPGA, until power-off"
    print(
        f"Build {report.build_id} is in the {report.board}'s {where}. Its address is {report.ip}."
    )
