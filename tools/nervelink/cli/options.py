"""Options that several commands take, and the headings under which commands are listed."""

from pathlib import Path
from typing import Annotated

import typer

#: In the order in which a user meets them.
HEADINGS = SIMULATE, HARDWARE, LIVE, DATA, BENCH = (
    "Simulate",
    "Build and flash",
    "Work with a board",
    "Work with recordings",
    "Test a chip",
)

OutputFolder = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="A new or empty folder.")
]
DeviceAddress = Annotated[
    str,
    typer.Option(
        "--device", envvar="NERVELINK_DEVICE", metavar="HOST[:PORT]", help="The board's address."
    ),
]
ChipFile = Annotated[
    Path | None,
    typer.Option("--chip", metavar="FILE", help="A chip description, for the built-in one."),
]
StimFile = Annotated[
    Path | None, typer.Option("--stim", metavar="FILE", help="A stimulation protocol to run.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Report as JSON.")]

GainDb = Annotated[
    float | None, typer.Option(metavar="DB", help="The gain.", show_default="the lowest")
]
Decimation = Annotated[
    int | None,
    typer.Option(metavar="N", help="Keep a frame in 125, 100, 50 or 25.", show_default="125"),
]
Band = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="LOW HIGH", help="The filter's corners, in Hz.", show_default="800 8000"),
]

SignalFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="[SIGNAL]",
        help="A file of signals or a recording, with a column for each pin.",
        show_default="spikes buried in muscle activity",
    ),
]
EngineName = Annotated[
    str,
    typer.Option(
        "--engine", metavar="rtl|model", help="The gateware clock by clock, or its fast twin."
    ),
]
Seconds = Annotated[float | None, typer.Option(metavar="S", help="How long.")]
Start = Annotated[float, typer.Option(metavar="S", help="Where in SIGNAL to begin.")]
Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="SIGNAL's sample rate, if it does not say.")
]
ScaleUv = Annotated[
    float | None, typer.Option(metavar="UV", help="Microvolts for each unit stored in SIGNAL.")
]
Columns = Annotated[
    str | None,
    typer.Option(metavar="N,N,...", help="SIGNAL's columns to play, from 0; 8-11 is a range."),
]
Ideal = Annotated[bool, typer.Option("--ideal", help="Turn the chip's noise off.")]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="Seeds the chip's noise.")]
