"""``nervelink view``."""

import contextlib
import functools
import os
from pathlib import Path
from typing import Annotated

import typer

from nervelink_firmware.errors import NervelinkError

from ... import connect, load_chip, load_protocol, open_recording
from ...extras import need_extra
from .. import options
from ..devices import owned_device
from ..output import remark


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.LIVE)(view)


def view(
    recording: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="A recording to look through.")
    ] = None,
    device: Annotated[
        str | None,
        typer.Option(
            metavar="HOST[:PORT]", help="A board to watch.", show_default="$NERVELINK_DEVICE"
        ),
    ] = None,
    demo: Annotated[bool, typer.Option("--demo", help="Watch a virtual board.")] = False,
    stim: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A protocol to load. A button starts it.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="Each recording gets a new folder in here.",
            show_default="recordings",
        ),
    ] = None,
    gain_db: options.GainDb = None,
    band: options.Band = None,
    decimation: options.Decimation = None,
    chip: options.ChipFile = None,
) -> None:
    """See and hear a board or a recording."""
    if not (recording or demo):
        device = device or os.environ.get("NERVELINK_DEVICE")
    if bool(recording) + bool(device) + demo != 1:
        raise NervelinkError("give one thing to view: a recording, --device HOST or --demo.")
    settings = {"gain_db": gain_db, "band_hz": band, "decimation": decimation}
    if recording and any(v is not None for v in (stim, output, chip, *settings.values())):
        raise NervelinkError("a recording is shown as it was made. Leave the board's options out.")
    need_extra("view", "PySide6", "pyqtgraph")

    from ...viewer import app
    from ...viewer.demo import demo_board, demo_protocol

    if recording:
        opened = open_recording(recording)
        app.application()
        from ...viewer.window import RecordingWindow

        app.run(RecordingWindow(opened))
        return

    description = load_chip(chip)
    protocol = load_protocol(stim) if stim else demo_protocol() if demo else None
    app.application()
    from ...viewer.live import LiveWindow
    from ...viewer.messages import Target
    from ...viewer.remote import Remote

    with contextlib.ExitStack() as stack:
        if device:
            target = Target(
                name=device,
                connect=functools.partial(owned_device, device, chip),
                settings=settings,
            )
        else:
            remark("starting a virtual board")
            address = stack.enter_context(demo_board(description))
            opener = functools.partial(connect, address, chip=description)
            target = Target(name="demo", connect=opener, settings=settings)
        remote = stack.enter_context(Remote(target))
        remote.wait_for_board()
        window = LiveWindow(remote, description, output or Path("recordings"))
        if protocol:
            window.stimulation.set_protocol(protocol, stim.name if stim else "Demonstration")
        app.run(window)
