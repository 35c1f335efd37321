"""``nervelink stim check``, ``stim run``, ``stim clear`` and ``stop``."""

import json
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from nervelink_firmware.chips import load_chip
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.stimulation import Limits

from ...client.device import stop_board
from ...data import Block
from ...drafts import drafting
from ...plot import check_picture_name
from ...stim import check_protocol, load_protocol, report
from ...stim.stimulator import why_it_ended
from .. import options
from ..devices import owned_device
from ..interrupts import interrupts_as_exceptions
from ..output import progress, remark, show

ProtocolFile = Annotated[Path, typer.Argument(metavar="FILE", help="A stimulation protocol.")]


def register(app: typer.Typer) -> None:
    stim = typer.Typer(no_args_is_help=True, help="Check and run stimulation protocols.")
    for command in (check, run, clear):
        stim.command()(command)
    app.add_typer(stim, name="stim", rich_help_panel=options.LIVE)
    app.command(rich_help_panel=options.LIVE)(stop)


def check(
    file: ProtocolFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="PICTURE", help="Also draw it as PNG, SVG or PDF."),
    ] = None,
    max_charge_nc: Annotated[
        float, typer.Option(metavar="NC", help="The ceiling that the board was built with.")
    ] = Limits.charge_nc,
    load_kohm: Annotated[
        float | None,
        typer.Option(
            metavar="R", help="Warn for this resistor as the load.", show_default="an electrode"
        ),
    ] = None,
    chip: options.ChipFile = None,
    as_json: options.AsJson = False,
) -> None:
    """Show a protocol's waveform and charge, or why it cannot be made. Needs no board."""
    ceilings = Limits(charge_nc=max_charge_nc)
    plan = check_protocol(load_protocol(file), load_chip(chip), ceilings, load_kohm=load_kohm)
    if output:
        check_picture_name(output)
        with drafting(output) as (draft,):
            report.draw(plan, file.name, draft)
    if as_json:
        trains = [report.facts(each) for each in plan.trains]
        remarks = {"notes": plan.notes, "warnings": plan.warnings}
        print(json.dumps({"stimulator": plan.protocol.stimulator, "trains": trains, **remarks}))
        return
    for slot, each in enumerate(plan.trains):
        label = each.train.label(slot).removeprefix("train ")
        show(
            {"train": f"{label}, on the {plan.protocol.stimulator} stimulator"}
            | report.describe(each)
        )
        print(f"\n{report.sketch(each)}\n")
    for note in plan.adjustments:
        print(f"Note: {note}")
    for warning in plan.warnings:
        print(f"Warning: {warning}")


def run(
    file: ProtocolFile,
    device: options.DeviceAddress,
    seconds: Annotated[
        float | None,
        typer.Option(metavar="S", help="End after this long.", show_default="the last pulse"),
    ] = None,
    chip: options.ChipFile = None,
    as_json: options.AsJson = False,
) -> None:
    """Stimulate without recording. Ctrl-C ends it, in balance."""
    protocol = load_protocol(file)
    counts: Counter[str] = Counter()
    endings: list[str] = []
    with interrupts_as_exceptions(), owned_device(device, chip) as board:
        plan = board.stimulator.check(protocol)
        for note in plan.notes:
            remark(note)
        with progress("Stimulating", seconds or plan.duration_s) as update:

            def tally(block: Block) -> None:
                for event in block.events:
                    counts[event.kind] += 1
                    if event.kind == "pulse":
                        counts["delayed"] += event.delay_us > 0
                        counts["low_voltage"] += not event.voltage_ok
                    elif ending := why_it_ended(event):
                        endings.append(ending)
                if len(block):
                    update(block.time_us[-1] / 1e6, f"{counts['pulse']} pulses")

            try:
                board.stimulate(protocol, seconds, on_block=tally)
            except KeyboardInterrupt:
                remark("Stopped, and disarmed.")
    summary = {
        "pulses": counts["pulse"],
        "delayed": counts["delayed"],
        "dropped": counts["pulse_dropped"],
        "without_full_voltage": counts["low_voltage"],
        "detections": counts["detection"],
    }
    if as_json:
        print(json.dumps(summary))
    else:
        show({name.replace("_", " "): count for name, count in summary.items()})
    if endings:
        raise NervelinkError(f"stimulation ended early: {endings[0]}.")


def clear(device: options.DeviceAddress, chip: options.ChipFile = None) -> None:
    """Clear a latched fault or a stop that is held, so that the board can be armed again."""
    with owned_device(device, chip, remembered=False) as board:
        fault = board.stimulator.status().fault
        board.stimulator.clear_fault()
        if still := board.stimulator.status().fault:
            raise NervelinkError(f"the fault is still there: {still}. Put it right first.")
    print(f"Cleared: {fault}." if fault else "No fault was latched.")


def stop(
    device: options.DeviceAddress,
    hold: Annotated[
        bool, typer.Option("--hold", help="Hold it off even if no program is using the board.")
    ] = False,
) -> None:
    """Stop stimulation and disarm. A program that is using the board cannot arm again until
    `stim clear`. A recording goes on."""
    latched = stop_board(device, hold=hold).fault
    print("Disarmed, and held off until `nervelink stim clear`." if latched else "Disarmed.")
