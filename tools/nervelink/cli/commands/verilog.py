"""``nervelink verilog``."""

from pathlib import Path
from typing import Annotated

import typer

from nervelink_firmware.errors import NervelinkError

from ...drafts import drafting
from .. import building, options
from ..output import remark


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.HARDWARE)(verilog)


def verilog(
    what: Annotated[
        str, typer.Argument(metavar="[core|decimator]", help="All of it, or the filter alone.")
    ] = "core",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="A new file.", show_default="print it"),
    ] = None,
    phy: Annotated[
        str | None,
        typer.Option(metavar="mii|rmii|rgmii", help="The PHY's interface.", show_default="mii"),
    ] = None,
    gigabit: Annotated[
        bool, typer.Option("--gigabit", help="Hold a gigabit PHY to 100 Mb/s; rgmii always does.")
    ] = False,
    emulator: building.Emulator = False,
    test_board: building.TestBoard = False,
    chip: options.ChipFile = None,
    ip: building.Ip = None,
    mac: building.Mac = None,
    max_current_ua: building.MaxCurrent = None,
    max_charge_nc: building.MaxCharge = None,
    max_phase_us: building.MaxPhase = None,
    max_rate_hz: building.MaxRate = None,
) -> None:
    """Export the core, or only the decimator, as Verilog for any vendor's tools."""
    from nervelink_boards import export
    from nervelink_boards.image import ADAPTERS, Phy, features
    from nervelink_firmware.chips import load_chip
    from nervelink_firmware.config import CoreConfig

    kind = (phy or "mii").lower()
    if what not in ("core", "decimator"):
        raise NervelinkError(f"there is no {what!r} to export. Choose core or decimator.")
    if kind not in ADAPTERS:
        raise NervelinkError(f"there is no PHY interface {phy!r}. Choose {', '.join(ADAPTERS)}.")
    limits = (max_current_ua, max_charge_nc, max_phase_us, max_rate_hz)
    if what == "decimator" and any((phy, gigabit, emulator, test_board, chip, ip, mac, *limits)):
        raise NervelinkError("the decimator takes no option but --output. Leave the others out.")
    if output and (output.exists() or output.is_symlink()):
        raise NervelinkError(f"{output} exists. Name a new file, such as nervelink_{what}.v.")
    config = CoreConfig(
        chip=load_chip(chip),
        ceilings=building.ceilings(*limits),
        **building.addresses(ip, mac),
        features=features(emulator=emulator, test_board=test_board),
    )

    remark(f"Converting the {what}...")
    if what == "core":
        text = export.core_verilog(config, Phy(kind=kind, gigabit=gigabit or kind == "rgmii"))
    else:
        text = export.decimator_verilog(config)
    if not output:
        print(text, end="")
        return
    with drafting(output) as (draft,):
        draft.write_text(text, encoding="utf-8")
    print(f"Wrote the module nervelink_{what} to {output}.")
