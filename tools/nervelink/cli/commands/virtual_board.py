"""``nervelink virtual-board``."""

import contextlib
from typing import TYPE_CHECKING, Annotated

import typer

from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.protocol import PORT

from .. import options
from ..devices import parse_columns, parse_ip
from ..interrupts import interrupts_as_exceptions
from ..output import remark

if TYPE_CHECKING:
    from nervelink_sim.engine import Engine


def register(app: typer.Typer) -> None:
    app.command("virtual-board", rich_help_panel=options.SIMULATE)(virtual_board)


def virtual_board(
    signal: options.SignalFile = None,
    engine: options.EngineName = "rtl",
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="The UDP port; 0 picks a free one.")
    ] = PORT,
    tap: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Join the Ethernet pins to this TAP interface."),
    ] = None,
    ip: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="The board's address.",
            show_default="127.0.0.1; with --tap, a real board's",
        ),
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="How much of SIGNAL to loop.")
    ] = None,
    start: options.Start = 0.0,
    rate: options.Rate = None,
    scale_uv: options.ScaleUv = None,
    ideal: options.Ideal = False,
    seed: options.Seed = 0,
    chip: options.ChipFile = None,
    arm_switch: Annotated[
        str, typer.Option(metavar="open|closed", help="An open switch forbids stimulation.")
    ] = "closed",
    columns: options.Columns = None,
) -> None:
    """Be a board on the network, with SIGNAL looping on its electrodes, until Ctrl-C."""
    from nervelink_firmware.chips import load_chip
    from nervelink_sim.choice import check_engine, open_engine, simulated_config
    from nervelink_sim.scene import Scene
    from nervelink_sim.signals import looped
    from nervelink_sim.virtual import VirtualBoard
    from nervelink_sim.virtual.ports import check_tap

    from ...simulation.sources import signal_of

    ip = None if ip is None else str(parse_ip(ip, loopback=tap is None))
    if tap is not None:
        check_tap(tap)
        if port not in (0, PORT):
            raise NervelinkError(f"the gateware listens on port {PORT}. Leave --port out.")
    if arm_switch not in ("open", "closed"):
        raise NervelinkError(f"the arm switch cannot be {arm_switch!r}. Choose open or closed.")
    check_engine(engine)
    source = signal_of(
        signal,
        rate_hz=rate,
        scale_uv=scale_uv,
        start_s=start,
        seconds=seconds,
        seed=seed,
        columns=parse_columns(columns),
    )
    for note in source.notes:
        remark(note)

    with open_engine(
        engine,
        Scene(source=looped(source), seed=seed, ideal=ideal, arm_switch=arm_switch == "closed"),
        simulated_config(engine, load_chip(chip)),
        on_compile=lambda: remark("compiling the gateware; this is needed only once"),
    ) as simulation:
        if tap is not None and ip is not None:
            _move(simulation, ip)
        with (
            contextlib.suppress(KeyboardInterrupt),
            interrupts_as_exceptions(),
            VirtualBoard(simulation, port, ip=ip or "127.0.0.1", tap=tap) as board,
        ):
            print(f"listening on {board.address}", flush=True)
            if engine == "rtl":
                remark("The gateware runs far slower than real time; --engine model keeps up.")
            board.wait()


def _move(engine: "Engine", ip: str) -> None:
    """Set the address as a host would. Building it in would mean compiling again."""
    from nervelink_sim.engine import EngineLink, Peer
    from nervelink_sim.rtl import RtlEngine

    from ...client.device import Device

    if isinstance(engine, RtlEngine):
        with Device(EngineLink(engine), chip=engine.config.chip) as device:
            device.registers["ip"] = int(parse_ip(ip))
        engine.advance(FRAME_HZ // 500)  # it takes hold 1 ms after the lease
        engine.address = Peer(ip, PORT)
