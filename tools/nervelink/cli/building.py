"""What the commands that build, export and flash gateware have in common."""

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import Annotated, Any

import typer

from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.stimulation import Limits

from .devices import parse_ip
from .output import progress, remark

Emulator = Annotated[
    bool, typer.Option("--emulator", help="Put the chips, and a tone on each pin, in the FPGA.")
]
TestBoard = Annotated[bool, typer.Option("--test-board", help="Add the test board's drivers.")]
Ip = Annotated[
    str | None,
    typer.Option("--ip", metavar="ADDRESS", help="The board's.", show_default="192.168.77.2"),
]
Mac = Annotated[
    str | None,
    typer.Option("--mac", metavar="ADDRESS", help="The board's.", show_default="02:4e:4c:00:00:01"),
]


def _ceiling(name: str, metavar: str, what: str) -> Any:
    default = f"{getattr(Limits, name):g}"
    return typer.Option(
        metavar=metavar, help=f"No host can exceed this {what}.", show_default=default
    )


MaxCurrent = Annotated[float | None, _ceiling("current_ua", "UA", "current on an electrode")]
MaxCharge = Annotated[float | None, _ceiling("charge_nc", "NC", "charge in a phase")]
MaxPhase = Annotated[float | None, _ceiling("phase_us", "US", "length of a phase")]
MaxRate = Annotated[float | None, _ceiling("rate_hz", "HZ", "rate of pulses on an electrode")]

MULTICAST_BIT = 1 << 40
NEWS_WIDTH = 60


def ceilings(*values: float | None) -> Limits:
    """From the options, in the order of the limits' fields."""
    given = zip(fields(Limits), values, strict=True)
    return Limits(**{field.name: value for field, value in given if value is not None})


def addresses(ip: str | None, mac: str | None) -> dict[str, Any]:
    """Those that were given, as the gateware takes them."""
    given: dict[str, Any] = {} if ip is None else {"ip": parse_ip(ip)}
    if mac is not None:
        remedy = "Give one like 02:4e:4c:00:00:01."
        digits = re.sub(r"[:.-]", "", mac.strip())
        if not re.fullmatch(r"[0-9A-Fa-f]{12}", digits):
            raise NervelinkError(f"{mac!r} is no MAC address. {remedy}")
        given["mac"] = int(digits, 16)
        if not given["mac"] or given["mac"] & MULTICAST_BIT:
            raise NervelinkError(f"a board cannot have a zero or multicast MAC address. {remedy}")
    return given


@contextlib.contextmanager
def watch(label: str) -> Iterator[Callable[[str], object]]:
    """Names each step as it starts, and shows the tool's latest line while it runs."""
    remark(f"{label}...")
    with progress(label, None) as update:
        yield lambda line: update(0, " ".join(line.removeprefix("Info:").split())[:NEWS_WIDTH])
