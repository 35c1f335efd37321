"""``nervelink build``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...drafts import check_new_folder
from ...extras import need_extra
from .. import building, options
from ..interrupts import interrupts_as_exceptions
from ..output import remark, show

if TYPE_CHECKING:
    from nervelink_boards.report import Report


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.HARDWARE)(build)


def build(
    board: Annotated[str, typer.Option(metavar="NAME", help="One of `nervelink boards`.")],
    output: options.OutputFolder,
    synth_only: Annotated[
        bool, typer.Option("--synth-only", help="Only map the design, with Yosys.")
    ] = False,
    emulator: building.Emulator = False,
    test_board: building.TestBoard = False,
    part: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The FPGA, if the board comes with several: 45F, 100T."),
    ] = None,
    wiring: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Pins, in place of the default ones.")
    ] = None,
    chip: options.ChipFile = None,
    ip: building.Ip = None,
    mac: building.Mac = None,
    max_current_ua: building.MaxCurrent = None,
    max_charge_nc: building.MaxCharge = None,
    max_phase_us: building.MaxPhase = None,
    max_rate_hz: building.MaxRate = None,
    seed: Annotated[
        int, typer.Option(metavar="N", min=1, max=2**31 - 1, help="Seeds the placer.")
    ] = 1,
) -> None:
    """Make a bitstream for a board."""
    need_extra("build", "amaranth_boards")
    from nervelink_boards import build as builder
    from nervelink_boards.catalogue import find_board
    from nervelink_boards.project import Project
    from nervelink_firmware.chips import load_chip

    project = Project(
        board=find_board(board),
        part_name=part,
        emulator=emulator,
        test_board=test_board,
        wiring_file=wiring,
        chip=load_chip(chip),
        ceilings=building.ceilings(max_current_ua, max_charge_nc, max_phase_us, max_rate_hz),
        **building.addresses(ip, mac),
        seed=seed,
    )
    check_new_folder(output)
    flow = project.board.family.flow
    if not project.unwired and not synth_only and not all(tool.find() for tool in flow.tools):
        remark(f"{flow.name} was not found, so this build will stop short of a bitstream.")
    try:
        with interrupts_as_exceptions():
            report = builder.build(project, output, synth_only=synth_only, watch=building.watch)
    except builder.NoBitstream as stop:
        _show(stop.report, output)
        raise
    _show(report, output)
    if project.board.note:
        remark(project.board.note)
    if report.bitstream:
        remark(f"Next: nervelink flash {output}")


def _show(report: "Report", folder: Path) -> None:
    from nervelink_boards.report import NAMES

    rows = {"board": f"{report.board} ({report.part})", "build": report.build_id}
    rows["address"] = f"{report.ip} ({report.mac})"
    rows["ceilings"] = (
        "{current_ua:g} µA, {charge_nc:g} nC, {phase_us:g} µs, {rate_hz:g} Hz".format(
            **report.ceilings
        )
    )
    for name, capacity in report.capacity:
        used = getattr(report, name)
        rows[NAMES[name]] = f"{used:,} of {capacity:,} ({used / capacity:.0%})"
    rows["counted by"] = report.counted_by
    for name, clock in report.clocks.items():
        rows[f"{name} clock"] = f"{clock.needed_mhz:g} MHz; could be {clock.fmax_mhz:.1f}"
    rows["bitstream"] = str(folder / report.bitstream) if report.bitstream else "none"
    show(rows)
