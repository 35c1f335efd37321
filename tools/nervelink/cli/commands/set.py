"""``nervelink set``."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from nervelink_firmware.chips import load_chip

from ...client.device import connect
from .. import devices, options
from ..output import remark, show
from ..remembered import Memory


def register(app: typer.Typer) -> None:
    app.command("set", rich_help_panel=options.LIVE)(set_)


def set_(
    device: options.DeviceAddress,
    gain_db: options.GainDb = None,
    electrodes: devices.Electrodes = None,
    bypass: devices.Bypass = None,
    band: options.Band = None,
    rate: devices.SampleRate = None,
    decimation: options.Decimation = None,
    packet_samples: devices.PacketSamples = None,
    address: Annotated[
        str | None,
        typer.Option(
            "--address", "--ip", metavar="IP", help="Move the board, until power is lost."
        ),
    ] = None,
    reset: Annotated[
        bool, typer.Option("--reset", help="First forget what was set before.")
    ] = False,
    chip: options.ChipFile = None,
    as_json: options.AsJson = False,
) -> None:
    """Choose a board's settings. This computer remembers them for its later recordings."""
    choices = devices.choices_of(
        gain_db=gain_db,
        electrodes=electrodes,
        bypass=bypass,
        band=band,
        decimation=decimation,
        rate=rate,
        packet_samples=packet_samples,
    )
    ip = None if address is None else devices.parse_ip(address)
    with connect(device, chip=load_chip(chip)) as board:
        memory = Memory(board) if reset else Memory(board).restore()
        memory.change(choices, {})
        if ip is not None:
            board.registers["ip"] = int(ip)

    settings, known = board.settings, board.registers.known
    if as_json:
        report = {
            **asdict(settings),
            "rate_hz": settings.rate_hz,
            "packet_samples": known["packet_samples"],
            "ip": str(ip or board.identity.ip),
            "remembered": memory.content.model_dump(exclude_none=True),
        }
        print(json.dumps(report, indent=2))
    else:
        kept = f"{memory.content} (in {memory.path})" if memory.content else "nothing"
        packet = f"{known['packet_samples']} samples"
        show(devices.settings_rows(settings) | {"packet": packet, "remembered": kept})
    if ip is not None:
        remark(
            f"The board's Ethernet port now has the address {ip}, until power is lost. "
            "To keep it, build with --ip."
        )
