"""From what the user gave to what an engine can play."""

import hashlib
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nervelink_firmware.errors import NervelinkError
from nervelink_sim.scene import BitFile
from nervelink_sim.signals import Signal, demo_signal

from .files import array_signal, open_signal

#: Starts of files that hold numbers in some other way than a byte a frame.
_NOT_BITS = {
    "a WAV file": re.compile(rb"(RIFF|RF64)....WAVE", re.DOTALL),
    "an NPY file": re.compile(rb"\x93NUMPY"),
    "text": re.compile(rb"(?=.*\d\s*[\r\n])(\xef\xbb\xbf)?[\t\r\n -~]{16,}\Z", re.DOTALL),
}


def signal_of(
    source: str | os.PathLike[str] | Signal | ArrayLike | None,
    *,
    rate_hz: float | None,
    scale_uv: float | None,
    start_s: float,
    seconds: float | None,
    seed: int,
    columns: Sequence[int] | None = None,
) -> Signal:
    shared: dict[str, Any] = {"start_s": start_s, "seconds": seconds, "columns": columns}
    if isinstance(source, str | os.PathLike):
        return open_signal(source, rate_hz=rate_hz, scale_uv=scale_uv, **shared)
    if source is None or isinstance(source, Signal):
        given = {
            "--rate": rate_hz is not None,
            "--scale-uv": scale_uv is not None,
            "--start": start_s != 0,
            "--columns": columns is not None,
        }
        for option, is_given in given.items():
            if is_given:
                raise NervelinkError(f"{option} describes a file. Pass a SIGNAL, or leave it out.")
        return demo_signal(seconds, seed) if source is None else source
    if rate_hz is None:
        raise NervelinkError("an array does not say its rate. Pass rate_hz.")
    return array_signal(np.asarray(source), rate_hz, scale_uv=scale_uv, **shared)


def bits_of(path: Path) -> tuple[BitFile, dict[str, Any]]:
    """The file, and a description of it for the recording."""
    if path.exists() and not path.is_file():
        raise NervelinkError(f"{path} is a folder, pipe or device. Pass a file of bits.")
    bits = BitFile(path)
    with path.open("rb") as file:
        head = file.read(4096)
        file.seek(0)
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    for kind, pattern in _NOT_BITS.items():
        if pattern.match(head):
            raise NervelinkError(
                f"{path} is {kind}. Pass raw bytes, one for each frame, with channel n in bit n; "
                "for a signal, use `nervelink simulate`."
            )
    return bits, {"kind": "bits", "file": path.name, "sha256": sha256}
