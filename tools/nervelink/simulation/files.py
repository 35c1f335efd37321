"""From a file to a signal: settle rate and scale, and keep the stretch to play.

The stretch is checked and copied before anything plays. So every error comes at once, and a file
that changes later cannot spoil a run.
"""

import hashlib
import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from nervelink_firmware.clocks import FRAME_HZ
from nervelink_firmware.errors import NervelinkError
from nervelink_sim.signals.base import (
    MAX_RATE_HZ,
    MAX_SECONDS,
    MAX_UV,
    MIN_RATE_HZ,
    Signal,
    frames_in,
)
from nervelink_sim.signals.resample import Resampled, reach_samples

from ..files import Choice, Table, UnusableError, npy, opened
from ..files.opening import MAX_BINARY_BYTES as MAX_BINARY_BYTES
from ..files.opening import MAX_TEXT_BYTES as MAX_TEXT_BYTES
from ..files.table import Spool

_MIN_SCALE_UV = 1e-12


def open_signal(
    path: str | os.PathLike[str],
    *,
    rate_hz: float | None = None,
    scale_uv: float | None = None,
    start_s: float = 0.0,
    seconds: float | None = None,
    columns: Sequence[int] | None = None,
) -> Signal:
    """Opens a file of signals, or a recording's folder. ``columns`` chooses among them, from 0.

    ``rate_hz`` and ``scale_uv`` (microvolts per stored unit) win over what the file says.
    ``start_s`` counts from the file's first sample. Raises :class:`NervelinkError` for anything
    that is wrong with the file or the options; the signal's ``read`` then never does.
    """
    path = Path(path)
    _check_options(rate_hz, scale_uv, start_s, seconds)
    try:
        with opened(path, rate_hz, Choice(columns)) as table:
            signal = _signal_from(table, rate_hz, scale_uv, start_s, seconds)
        source: dict[str, object] = {"kind": "file", "file": path.resolve().name}
        if path.is_file():
            with path.open("rb") as file:
                source |= {
                    "file": path.name,
                    "sha256": hashlib.file_digest(file, "sha256").hexdigest(),
                }
    except UnusableError as error:
        raise NervelinkError(f"{path}: {error}") from error
    except OSError as error:
        raise NervelinkError(
            f"{path}: it cannot be read: {error.strerror}. Check the path and its permissions."
        ) from error
    chosen = {} if columns is None else {"columns": list(map(int, columns))}
    signal.description = source | signal.description | chosen
    return signal


def array_signal(
    values: ArrayLike,
    rate_hz: float,
    *,
    scale_uv: float | None = None,
    start_s: float = 0.0,
    seconds: float | None = None,
    columns: Sequence[int] | None = None,
) -> Signal:
    """Plays a copy of an array: 1-D, or time × pins. Without ``scale_uv`` it is in microvolts."""
    _check_options(rate_hz, scale_uv, start_s, seconds)
    try:
        table = npy.read_array(np.asarray(values), Choice(columns))
        signal = _signal_from(table, rate_hz, scale_uv or 1.0, start_s, seconds)
    except UnusableError as error:
        raise NervelinkError(f"the array: {error}") from error
    signal.description = {"kind": "array", "rate_hz": float(rate_hz)}
    return signal


def _check_options(
    rate_hz: float | None, scale_uv: float | None, start_s: float, seconds: float | None
) -> None:
    if rate_hz is not None and not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise NervelinkError(
            f"a sample rate of {rate_hz:g} Hz is out of range. "
            f"Pass --rate between {MIN_RATE_HZ:g} and {MAX_RATE_HZ:.0f}."
        )
    if scale_uv is not None and not _MIN_SCALE_UV <= scale_uv <= MAX_UV:
        raise NervelinkError(
            f"a scale of {scale_uv:g} µV per stored unit is out of range. "
            f"Pass --scale-uv between {_MIN_SCALE_UV:g} and {MAX_UV:g}."
        )
    if not 0 <= start_s < math.inf:
        raise NervelinkError(f"a start at {start_s:g} s is out of range. Pass --start 0 or more.")
    if seconds is not None:
        frames_in(seconds)


def _signal_from(
    table: Table,
    rate_option_hz: float | None,
    scale_option_uv: float | None,
    start_s: float,
    seconds: float | None,
) -> Signal:
    notes: list[str] = []
    rate_hz, scales_uv = _settle_rate_and_scale(table, rate_option_hz, scale_option_uv, notes)
    frames = _frames_to_play(table.rows / rate_hz, start_s, seconds, notes)
    start_sample = start_s * rate_hz
    reach = reach_samples(rate_hz)
    first = max(math.floor(start_sample) - reach, 0)
    stop = math.ceil(start_sample + frames * rate_hz / FRAME_HZ) + reach
    signal = Resampled(
        _keep_microvolts(table, scales_uv, first, stop).read,
        rate_hz=rate_hz,
        pins=table.columns,
        frames=frames,
        start_sample=start_sample - first,
    )
    signal.notes = table.notes + notes
    signal.description = {
        "rate_hz": rate_hz,
        "rate_from": table.rate_from if rate_option_hz is None else "--rate",
        "scale_uv": scales_uv[0] if len(set(scales_uv)) == 1 else scales_uv,
        "scale_from": "header" if scale_option_uv is None else "--scale-uv",
        "start_s": float(start_s),
    }
    return signal


def _settle_rate_and_scale(
    table: Table, rate_option_hz: float | None, scale_option_uv: float | None, notes: list[str]
) -> tuple[float, list[float]]:
    rate_hz = table.rate_hz if rate_option_hz is None else float(rate_option_hz)
    scales_uv = table.scales_uv
    if scale_option_uv is not None:
        scales_uv = [float(scale_option_uv)] * table.columns
    if rate_hz is None or scales_uv is None:
        causes, options = [], []
        if rate_hz is None:
            causes.append(table.rate_hint)
            options.append("--rate HZ (samples a second)")
        if scales_uv is None:
            causes.append(table.scale_hint)
            options.append("--scale-uv UV (microvolts per stored unit)")
        raise UnusableError(f"{', and '.join(causes)}. Pass {' and '.join(options)}.")
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise UnusableError(
            f"its {table.rate_from} gives {rate_hz:g} Hz, outside {MIN_RATE_HZ:g} to "
            f"{MAX_RATE_HZ:.0f} Hz. Pass the right rate with --rate."
        )
    if table.rate_hz is not None and not math.isclose(rate_hz, table.rate_hz, rel_tol=1e-6):
        notes.append(
            f"--rate {rate_hz:.10g} overrides the {table.rate_hz:.10g} Hz of the {table.rate_from}."
        )
    elif rate_option_hz is None and table.rate_from != "WAV header":
        notes.append(f"The rate is {rate_hz:.10g} Hz, from the {table.rate_from}.")
    if table.scales_uv is not None:
        stated = ", ".join(f"{scale:g}" for scale in dict.fromkeys(table.scales_uv))
        if scale_option_uv is None:
            notes.append(f"The scale is {stated} µV per stored unit, from the header.")
        elif scales_uv != table.scales_uv:
            notes.append(
                f"--scale-uv {scale_option_uv:g} overrides the header's {stated} µV per unit."
            )
    return rate_hz, scales_uv


def _frames_to_play(
    length_s: float, start_s: float, seconds: float | None, notes: list[str]
) -> int:
    left = round(max(length_s - start_s, 0) * FRAME_HZ)
    if left < 1:
        raise UnusableError(
            f"it lasts {length_s:g} s, so there is nothing to play from {start_s:g} s. "
            "Pass a smaller --start, or check --rate."
        )
    if seconds is None:
        if left > MAX_SECONDS * FRAME_HZ:
            raise UnusableError(
                f"it lasts {length_s:g} s, more than a week. Pass --seconds, or check --rate."
            )
        return left
    if frames_in(seconds) > left:
        notes.append(f"The file ends after {left / FRAME_HZ:g} s of the {seconds:g} s asked for.")
    return min(frames_in(seconds), left)


def _keep_microvolts(table: Table, scales_uv: list[float], first: int, stop: int) -> Spool:
    """Checks every sample of the table, and keeps rows ``first`` to ``stop`` in microvolts."""
    spool = Spool(table.columns, np.float32)
    limits = MAX_UV / np.array(scales_uv)
    row = 0
    for chunk in table.chunks:
        good = np.abs(chunk) <= limits
        if not good.all():
            bad_row, pin = np.argwhere(~good)[0]
            value = chunk[bad_row, pin]
            place = f"sample {row + bad_row} of pin {pin} is {value:g}"
            if not math.isfinite(value):
                raise UnusableError(f"{place}. Replace it with a number, or cut that stretch out.")
            raise UnusableError(
                f"{place}, which is over {MAX_UV / 1e6:g} V. Check the value and --scale-uv."
            )
        spool.append(chunk[max(first - row, 0) : max(stop - row, 0)] * scales_uv)
        row += len(chunk)
    if row != table.rows:
        raise UnusableError("it changed while it was read. Wait until it is complete.")
    return spool
