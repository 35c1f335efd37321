"""What the commands that work with a board have in common."""

import contextlib
import re
from collections.abc import Iterator
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated

import typer

from nervelink_firmware.chips import load_chip
from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.errors import NervelinkError
from nervelink_firmware.filters import DECIMATIONS

from ..client.device import Device, connect
from ..recording import summary
from ..settings import Identity, Settings
from .output import remark
from .remembered import Choices, Memory

Electrodes = Annotated[
    str | None, typer.Option(metavar="PINS", help="Each channel's pin, as in 0,1,2,3,8,9,10,11.")
]
Bypass = Annotated[
    bool | None, typer.Option("--bypass/--no-bypass", help="Leave the amplifier out.")
]
SampleRate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="The sample rate; another way to give --decimation."),
]
PacketSamples = Annotated[
    int | None,
    typer.Option(metavar="N", help="Samples in a packet; 1 for least delay.", show_default="32"),
]


def choices_of(
    *,
    gain_db: float | None,
    electrodes: str | None,
    bypass: bool | None,
    band: tuple[float, float] | None,
    decimation: int | None,
    rate: float | None,
    packet_samples: int | None,
) -> Choices:
    """From the options. Ranges are for the device to check."""
    if rate is not None:
        rates = {FRAME_HZ / n: n for n in DECIMATIONS}
        if rate not in rates:
            offered = ", ".join(f"{hz:g}" for hz in rates)
            raise NervelinkError(f"there is no rate of {rate:g} Hz. Choose one of {offered}.")
        if decimation not in (None, rates[rate]):
            raise NervelinkError("--rate and --decimation disagree. Give one of them.")
        decimation = rates[rate]
    return Choices.model_construct(
        gain_db=gain_db,
        electrodes=None if electrodes is None else parse_pins(electrodes),
        bypass=bypass,
        band_hz=band,
        decimation=decimation,
        packet_samples=packet_samples,
    )


@contextlib.contextmanager
def owned_device(
    address: str, chip: Path | None, *, lease_s: float | None = None, remembered: bool = True
) -> Iterator[Device]:
    """Take the board, and give it the settings that ``nervelink set`` has remembered for it."""
    with connect(address, chip=load_chip(chip), lease_s=lease_s) as device:
        if remembered and (memory := Memory(device).restore()).content:
            remark(f"From `nervelink set`: {memory.content}")
        yield device


def describe_board(identity: Identity) -> str:
    return summary.describe_board(vars(identity))


def settings_rows(settings: Settings) -> dict[str, str]:
    gain = f"{settings.gain_db:.2f} dB (code {settings.gain_code})"
    return {
        "gain": "0 dB: the amplifier is bypassed" if settings.bypass else gain,
        "electrodes": ",".join(map(str, settings.electrodes)),
        "band": "{}–{} Hz".format(*settings.band_hz),
        "rate": f"{settings.rate_hz / 1000:g} kS/s (decimation {settings.decimation})",
    }


def parse_pins(text: str) -> tuple[int, ...]:
    with contextlib.suppress(ValueError):
        if pins := tuple(int(pin) for pin in text.replace(",", " ").split()):
            return pins
    raise NervelinkError(f"{text!r} is no list of pins. Give one like 0,1,2,3,8,9,10,11.")


def parse_columns(text: str | None) -> list[int] | None:
    if text is None:
        return None
    parts = text.replace(",", " ").split()
    spans = [re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", part) for part in parts]
    ranges = [range(int(m[1]), int(m[2] or m[1]) + 1) if m else range(0) for m in spans]
    if not (ranges and all(ranges)):
        raise NervelinkError(f"{text!r} is no list of columns. Give one like 0,1,8-11.")
    return [column for each in ranges for column in each]


def parse_ip(text: str, *, loopback: bool = False) -> IPv4Address:
    """An address that a board can have."""
    try:
        ip = IPv4Address(text.strip())
    except ValueError:
        raise NervelinkError(f"{text!r} is no IPv4 address. Give one like 192.168.77.2.") from None
    if ip.is_multicast or ip.is_reserved or not ip.packed[0] or (ip.is_loopback and not loopback):
        raise NervelinkError(f"a board cannot have the address {ip}. Give one like 192.168.77.2.")
    return ip
