"""``nervelink record``."""

import contextlib
import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.stimulation import Cause

from ...client.device import Device
from ...data import Block, Event
from ...drafts import check_new_folder
from ...live import EphysSocket, LslOutlet
from ...live.ephys_socket import DEFAULT_PORT
from ...recording import layout, open_recording
from ...recording.summary import describe_counts, describe_length
from ...stim import load_protocol
from ...stim.plan import Plan
from ...stim.stimulator import why_it_ended
from .. import devices, options
from ..interrupts import interrupts_as_exceptions
from ..output import progress, remark, show

#: Long enough for a cable that is pulled and put back to find its link again.
LEASE_S = 5.0


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.LIVE)(record)


def record(
    device: options.DeviceAddress,
    output: options.OutputFolder,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="How long.", show_default="until Ctrl-C")
    ] = None,
    stim: options.StimFile = None,
    raw_bits: Annotated[
        bool, typer.Option("--raw-bits", help="Keep the modulators' bits too: 2 MB/s more.")
    ] = False,
    gain_db: options.GainDb = None,
    electrodes: devices.Electrodes = None,
    bypass: devices.Bypass = None,
    band: options.Band = None,
    rate: devices.SampleRate = None,
    decimation: options.Decimation = None,
    packet_samples: devices.PacketSamples = None,
    defaults: Annotated[
        bool, typer.Option("--defaults", help="Ignore what `nervelink set` has remembered.")
    ] = False,
    lease: Annotated[
        float, typer.Option(metavar="S", help="The longest outage to survive, up to 60.")
    ] = LEASE_S,
    lsl: Annotated[bool, typer.Option("--lsl", help="Pass it on by Lab Streaming Layer.")] = False,
    ephys_socket: Annotated[
        bool, typer.Option("--ephys-socket", help="Pass it on to the Open Ephys GUI.")
    ] = False,
    ephys_port: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=0, max=65535, help="That GUI's port.", show_default=str(DEFAULT_PORT)
        ),
    ] = None,
    chip: options.ChipFile = None,
    as_json: options.AsJson = False,
) -> None:
    """Record from a board. Ctrl-C ends it cleanly; whatever ends it, what came before is kept."""
    choices = devices.choices_of(
        gain_db=gain_db,
        electrodes=electrodes,
        bypass=bypass,
        band=band,
        decimation=decimation,
        rate=rate,
        packet_samples=packet_samples,
    )
    check_new_folder(output)
    protocol = None if stim is None else load_protocol(stim)
    if ephys_socket and ephys_port is None:
        ephys_port = DEFAULT_PORT
    with (
        interrupts_as_exceptions(),
        devices.owned_device(device, chip, lease_s=lease, remembered=not defaults) as board,
        contextlib.ExitStack() as outlets,
    ):
        board.configure(**choices.given)
        if protocol:
            _announce(board.stimulator.check(protocol), seconds)
        pushes = _open_outlets(outlets, board, lsl=lsl, ephys_port=ephys_port)
        remark(f"Recording from {board.name}: {devices.describe_board(board.identity)}")
        remark(", ".join(f"{k} {v}" for k, v in devices.settings_rows(board.settings).items()))
        fields = {name: board.registers.last(name) for name in board.registers.fields}
        source = {"kind": "board", "address": board.name, "chip_fields": fields}
        try:
            with progress("recording", seconds) as update:

                def on_block(block: Block) -> None:
                    for push in pushes:
                        push(block)
                    for event in block.events:
                        if news := _news_of(event):
                            remark(f"At {event.time_us / 1e6:.3f} s: {news}.")
                    if len(block) and board.run:
                        done_s, lost = block.time_us[-1] / 1e6, board.run.lost_samples
                        update(done_s, f"{done_s:.1f} s, {lost:,} samples lost")

                board.record(
                    output,
                    seconds,
                    raw_bits=raw_bits,
                    stim=protocol,
                    source=source,
                    on_block=on_block,
                )
        except (KeyboardInterrupt, NervelinkError) as error:
            if not (board.run and (output / layout.DESCRIPTION).exists()):
                raise
            if isinstance(error, NervelinkError):
                _tell(output, board, as_json)
                raise
    if (cause := _tell(output, board, as_json)) and protocol:
        raise NervelinkError(
            f"stimulation ended before the recording did: {cause}. The recording is kept."
        )


def _announce(plan: Plan, seconds: float | None) -> None:
    for note in plan.notes:
        remark(note)
    if plan.duration_s is not None and seconds is not None and seconds < plan.duration_s:
        remark(f"The protocol lasts {plan.duration_s:g} s, so the recording's end cuts it short.")


def _news_of(event: Event) -> str | None:
    """What the user should hear of at once."""
    if event.kind == "gap":
        return f"{event.duration_us / 1000:g} ms were lost, and are flagged"
    if event.kind == "disarmed" and (cause := Cause[event.cause.upper()]) is not Cause.RUN_ENDED:
        return f"stimulation stopped: {cause.meaning}"
    return None


def _open_outlets(
    stack: contextlib.ExitStack, board: Device, *, lsl: bool, ephys_port: int | None
) -> list[Callable[[Block], object]]:
    pushes: list[Callable[[Block], object]] = []
    if lsl:
        pushes.append(stack.enter_context(LslOutlet(board.settings, board.identity)).push)
    if ephys_port is not None:
        server = stack.enter_context(EphysSocket(board.settings, port=ephys_port))
        remark(
            f"Ephys Socket on 127.0.0.1:{server.port}. "
            f"In the GUI, enter the frequency {board.settings.rate_hz:g}, scale 1 and offset 0."
        )

        @stack.callback
        def _() -> None:
            if server.skipped_samples:
                remark(
                    f"The GUI fell behind, and got zeros for {server.skipped_samples:,} samples."
                )

        pushes.append(server.push)
    return pushes


def _tell(folder: Path, board: Device, as_json: bool) -> str | None:
    """Report from the events alone, since reading a day's samples again would take minutes.

    Returns why stimulation ended, if nobody asked for that.
    """
    recording = open_recording(folder)
    counts: dict[str, int] = {}
    lost = lost_frames = 0
    mishap = None
    for event in recording.read_events():
        counts[event.kind] = counts.get(event.kind, 0) + 1
        lost += event.samples if event.kind == "gap" else 0
        lost_frames += event.frames if event.kind == "bits_gap" else 0
        # A stop from elsewhere comes with a fault. Without one, it was this program's own.
        if event.details.get("cause") != "commanded":
            mishap = mishap or why_it_ended(event)
    recovered = board.run.recovered_samples if board.run else 0
    report: dict[str, Any] = {
        "folder": str(folder),
        "samples": len(recording),
        "duration_s": recording.duration_s,
        "rate_hz": recording.rate_hz,
        "settings": asdict(board.settings),
        "lost_samples": lost,
        "lost_bit_frames": lost_frames,
        "recovered_samples": recovered,
        "events": counts,
        "ending": recording.ending,
    }
    if as_json:
        print(json.dumps(report, indent=2))
        return mishap
    losses = [
        f"{lost:,} samples, flagged" * bool(lost),
        f"{lost_frames:,} frames of raw bits" * bool(lost_frames),
    ]
    show(
        {
            "recording": folder,
            "length": describe_length(len(recording), recording.channels, recording.rate_hz),
            "lost": "; ".join(filter(None, losses)) or "nothing",
            "recovered": f"{recovered:,} samples",
            "events": describe_counts(counts) or "none",
            "ending": recording.ending or "unknown",
        }
    )
    return mishap
