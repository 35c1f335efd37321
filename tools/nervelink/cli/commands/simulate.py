"""``nervelink simulate``."""

from typing import Annotated

import typer

from nervelink_firmware.chips import load_chip

from ... import simulation
from ...simulation.job import CURRENTS, REPORT
from .. import options
from ..devices import parse_columns, parse_pins
from ..simulating import Vcd, show_result, terminal_watcher


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=options.SIMULATE)(simulate)


def simulate(
    output: options.OutputFolder,
    signal: options.SignalFile = None,
    engine: options.EngineName = "rtl",
    seconds: options.Seconds = None,
    start: options.Start = 0.0,
    rate: options.Rate = None,
    scale_uv: options.ScaleUv = None,
    gain_db: options.GainDb = None,
    electrodes: Annotated[
        str | None,
        typer.Option(metavar="P,P,...", help="Each channel's pin.", show_default="0 to 7"),
    ] = None,
    bypass: Annotated[
        bool, typer.Option("--bypass", help="Drive the modulators directly, with no amplifier.")
    ] = False,
    ideal: options.Ideal = False,
    seed: options.Seed = 0,
    decimation: options.Decimation = None,
    band: options.Band = None,
    stim: options.StimFile = None,
    load_kohm: Annotated[
        float | None,
        typer.Option(metavar="KOHM", help="Stimulate into a resistor, not the electrode's model."),
    ] = None,
    chip: options.ChipFile = None,
    cable_ns: Annotated[
        float, typer.Option(metavar="NS", help="The SPI cable's delay, there and back.")
    ] = 0.0,
    raw_bits: Annotated[
        bool, typer.Option("--raw-bits", help="Keep the modulators' bits too, 2 MB a second.")
    ] = False,
    vcd: Vcd = None,
    columns: options.Columns = None,
) -> None:
    """Play a signal through the chip and the gateware into a recording."""
    with terminal_watcher("simulating") as watcher:
        recording = simulation.simulate(
            signal,
            output,
            engine=engine,
            seconds=seconds,
            start_s=start,
            rate_hz=rate,
            scale_uv=scale_uv,
            columns=parse_columns(columns),
            gain_db=gain_db,
            electrodes=None if electrodes is None else parse_pins(electrodes),
            bypass=bypass,
            band_hz=band,
            decimation=decimation,
            ideal=ideal,
            seed=seed,
            chip=load_chip(chip),
            cable_ns=cable_ns,
            stim=stim,
            load_kohm=load_kohm,
            raw_bits=raw_bits,
            vcd=vcd,
            watcher=watcher,
        )
    show_result(
        recording, report=output / REPORT, currents=stim and output / CURRENTS, waveforms=vcd
    )
